"""What surrounds the data in a table: a title, comments, repeated headings, totals and notes."""

from collections.abc import Sequence

from experiments.scenario.imports.notes import some
from experiments.scenario.imports.sheets.cells import is_nothing, is_quantity
from experiments.scenario.reading.table import Row, Table, is_summary

TITLE_ROWS = 50


def filled(row: Row) -> list[int]:
    return [index for index, cell in enumerate(row.cells) if cell]


def body(table: Table, heading: Row, ends: Sequence[int], notes: list[str]) -> list[Row]:
    """The rows of data. `ends` are the columns that name routers."""
    rows = [row for row in table.rows if row.line > heading.line and row.cells != heading.cells]
    left_out = []
    while len(rows) > 1 and _closes(rows[-1], rows[-2], ends):
        left_out.append(rows.pop().line)
    if left_out:
        notes.append(f"Left out a total or a remark at the end ({_lines(left_out[::-1])}).")
    if comments := [row.line for row in table.comments if row.line > heading.line and row.cell(1)]:
        notes.append(f"Left out what starts with #, as a comment ({_lines(comments)}).")
    return rows


def _closes(row: Row, before: Row, ends: Sequence[int]) -> bool:
    first, *others = filled(row)
    if is_summary(row.cells[first]) and not any(row.cell(end) for end in ends if end != first):
        return True
    apart = row.line > before.line + 1
    return not others and (apart or len(row.cells[first].split()) > 3 or ": " in row.cells[first])


def take_units(rows: list[Row], ends: Sequence[int]) -> dict[int, str]:
    """Remove a row of units from below the heading, if there is one. They go by column."""
    if not rows or not _is_units(rows[0], ends):
        return {}
    units = enumerate(cell.strip("()[]") for cell in rows.pop(0).cells)
    return {index: unit for index, unit in units if not is_nothing(unit)}


def _is_units(row: Row, ends: Sequence[int]) -> bool:
    """A router may be called `x` or `null`, but not `-`."""
    unnamed = all(row.cell(end) in ("", "-") for end in ends)
    return unnamed and not any(map(is_quantity, row.cells))


def check_width(table: Table, row: Row, width: int) -> None:
    if any(row.cells[width:]):
        hint = "; a number or a name with a comma needs quotes" * (table.delimiter == ",")
        raise table.error(row, f"{row.cells[filled(row)[-1]]!r} is under no heading{hint}")
    if table.delimiter == " " and len(row.cells) < width:
        raise table.error(row, "a cell is missing; write - for one that is empty")


def _lines(numbers: Sequence[int]) -> str:
    return some(f"line {number}" for number in numbers)

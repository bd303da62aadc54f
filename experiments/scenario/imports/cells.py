"""Reads the cells of a spreadsheet, and separates its data from titles, totals and remarks.

No unit and no decimal mark is guessed.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal

from experiments.scenario.imports.draft import first_few
from experiments.scenario.imports.values import line_rate, rate_units, unit_bps, unit_km, unit_s
from experiments.scenario.reading.files import fully_decoded
from experiments.scenario.reading.table import (
    DIGITS,
    MARKS,
    CellRow,
    CellTable,
    doubtful_mark,
    evident_mark,
    is_summary,
    number_value,
    plain,
)

Unit = str | int | None
"""A unit as it is written, or its value in bit/s."""

_QUANTITY = re.compile(DIGITS + r" ?(?P<unit>[^\W\d_][\w/]{0,11})?")
_NOTHING = {"", "-", "--", "\N{EM DASH}", "x", "n/a", "na", "nan", "null", "none"}

TITLE_ROWS = 50


def is_nothing(cell: str) -> bool:
    return plain(cell).casefold() in _NOTHING


def is_quantity(cell: str) -> bool:
    return bool(_QUANTITY.fullmatch(plain(cell)))


def title_unit(table: CellTable, heading_line: int) -> str | None:
    """The unit of rates, if the lines above the heading name just one."""
    above = (row for row in (*table.rows, *table.comments) if row.line < heading_line)
    units = {unit for row in above for cell in row.cells for unit in rate_units(cell)}
    return units.pop() if len(units) == 1 else None


def _unit_packets(unit: str) -> Decimal:
    if unit.casefold() not in ("packets", "pkts"):
        raise ValueError(f"it is a plain number, and cannot be in {unit!r}")
    return Decimal(1)


_KINDS: dict[str, tuple[Callable[[str], Decimal], str | None]] = {
    "capacity": (unit_bps, "Mbps"),
    "rate": (unit_bps, "Mbps"),
    "delay": (unit_s, "ms"),
    "length": (unit_km, "km"),
    "metric": (_unit_packets, None),
    "queue": (_unit_packets, None),
}
"""For each quantity, the function that gives a unit's value, and an example if it needs a unit."""


class CellReader:
    """Reads names and quantities.

    `numbers` are all the cells with quantities. A number that can be read in only one way decides
    the decimal mark for the rest.
    """

    def __init__(self, table: CellTable, numbers: Iterable[str], decimal: str | None) -> None:
        self._table = table
        matches = (_QUANTITY.fullmatch(plain(cell)) for cell in numbers)
        self._decimal = decimal or evident_mark(filter(None, matches))
        self._unit_values: dict[tuple[str, str], Decimal] = {}

    def name(self, row: CellRow, index: int, what: str) -> str:
        if not row.cell(index):
            raise self._table.error(row, f"{what} is missing")
        return fully_decoded(row.cell(index), self._table.path, row.line)

    def quantity(self, row: CellRow, index: int, kind: str, unit: Unit) -> float | None:
        """In bit/s, seconds or kilometres. `unit` applies to a cell that has no unit itself."""
        if is_nothing(cell := row.cell(index)):
            return None
        if kind == "capacity" and (rate := line_rate(cell)):
            return rate
        try:
            return float(
                self._quantity(plain(fully_decoded(cell, self._table.path, row.line)), kind, unit)
            )
        except ValueError as error:
            raise self._table.error(row, f"the {kind} {cell!r}: {error}") from None

    def _quantity(self, cell: str, kind: str, usual: Unit) -> Decimal:
        if not (found := _QUANTITY.fullmatch(cell)):
            raise ValueError("it is not a number")
        number, own = self._number(found), found["unit"]
        if number < 0:
            raise ValueError("it is negative")
        if own in list("kKMGT") and isinstance(usual, str) and own.upper() != usual[0].upper():
            raise ValueError(f"the column is in {usual}; write the cell's unit in full, or none")
        unit_value, example = _KINDS[kind]
        if isinstance(unit := own or usual, int):
            return number * unit
        if unit:
            if (kind, unit) not in self._unit_values:
                self._unit_values[kind, unit] = unit_value(unit)
            return number * self._unit_values[kind, unit]
        if number and example:
            option = f", or add ,unit={example} to the file's name" * (unit_value is unit_bps)
            raise ValueError(
                f"it needs a unit; give one in the cell or the heading, "
                f"as in `{kind} ({example})`{option}"
            )
        return number

    def _number(self, found: re.Match[str]) -> Decimal:
        digits, decimal = found["digits"], self._decimal or "."
        mark = None if self._decimal else doubtful_mark(found)
        # Where commas separate the cells, a point is not used for thousands.
        if mark and (mark, self._table.delimiter) != (".", ","):
            small = digits.rstrip("0").rstrip(mark) if digits.endswith("0") else f"{digits}0"
            raise ValueError(
                f"its {MARKS[mark]} may mark decimals or thousands; "
                f"write {small} or {digits.replace(mark, '')}, "
                "or add ,decimal=comma or ,decimal=point to the file's name"
            )
        if (number := number_value(found, decimal)) is None:
            others = ", which this file uses" * bool(self._decimal)
            raise ValueError(f"it is not a number with a decimal {MARKS[decimal]}{others}")
        return number


def filled(row: CellRow) -> list[int]:
    """The indices of the cells that are not empty."""
    return [index for index, cell in enumerate(row.cells) if cell]


def data_rows(
    table: CellTable, heading: CellRow, ends: Sequence[int], notes: list[str]
) -> list[CellRow]:
    """The rows of data, without totals and remarks. `ends` are the columns that name routers."""
    rows = [row for row in table.rows if row.line > heading.line and row.cells != heading.cells]
    left_out = []
    while len(rows) > 1 and _is_footer(rows[-1], rows[-2], ends):
        left_out.append(rows.pop().line)
    if left_out:
        notes.append(f"Left out a total or a remark at the end ({_lines(left_out[::-1])}).")
    if comments := [row.line for row in table.comments if row.line > heading.line and row.cell(1)]:
        notes.append(f"Left out what starts with #, as a comment ({_lines(comments)}).")
    return rows


def _is_footer(row: CellRow, before: CellRow, ends: Sequence[int]) -> bool:
    first, *others = filled(row)
    if is_summary(row.cells[first]) and not any(row.cell(end) for end in ends if end != first):
        return True
    apart = row.line > before.line + 1
    return not others and (apart or len(row.cells[first].split()) > 3 or ": " in row.cells[first])


def take_units(rows: list[CellRow], ends: Sequence[int]) -> dict[int, str]:
    """If the first row holds units, remove it and return the units by column."""
    if not rows or not _is_units(rows[0], ends):
        return {}
    units = enumerate(cell.strip("()[]") for cell in rows.pop(0).cells)
    return {index: unit for index, unit in units if not is_nothing(unit)}


def _is_units(row: CellRow, ends: Sequence[int]) -> bool:
    """The ends of such a row are empty or `-`. `x` and `null` do not count: they may be routers."""
    unnamed = all(row.cell(end) in ("", "-") for end in ends)
    return unnamed and not any(map(is_quantity, row.cells))


def check_width(table: CellTable, row: CellRow, width: int) -> None:
    if any(row.cells[width:]):
        hint = "; a number or a name with a comma needs quotes" * (table.delimiter == ",")
        raise table.error(row, f"{row.cells[filled(row)[-1]]!r} is under no heading{hint}")
    if table.delimiter == " " and len(row.cells) < width:
        raise table.error(row, "a cell is missing; write - for one that is empty")


def _lines(numbers: Sequence[int]) -> str:
    return first_few(f"line {number}" for number in numbers)

"""A traffic matrix with a row for each source and a column for each destination."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from controllers.units import count
from experiments.scenario.imports.draft import Draft, DraftDemand
from experiments.scenario.imports.headings import Heading, rate_units
from experiments.scenario.imports.sheets.cells import (
    Cells,
    Given,
    is_nothing,
    is_quantity,
    title_unit,
)
from experiments.scenario.imports.sheets.margins import (
    TITLE_ROWS,
    body,
    check_width,
    filled,
    take_units,
)
from experiments.scenario.reading.table import Row, Table, is_summary
from experiments.scenario.reading.text import DOUBT

_ENOUGH_ROWS = 2000


@dataclass(frozen=True)
class Square:
    """`top` names the destinations, and the column `side` the sources."""

    top: Row
    side: int


def find_square(table: Table, heading: Row | None, for_demands: bool) -> Square | None:
    """The routers along the top come again down the side, or else there is a corner to show it.

    `heading` is the row that would head a list, as one with routers named A and B seems to.
    """
    cornered = None
    for position, top in enumerate(table.rows[:TITLE_ROWS]):
        if heading and top.line > heading.line:
            break
        below = table.rows[position + 1 : position + _ENOUGH_ROWS]
        below = [row for row in below if len(filled(row)) > 1]
        if len(filled(top)) < 2 or not below:
            continue
        side = filled(below[0])[0]
        if top.cell(side) == below[0].cell(side) and filled(top)[-1] < len(below[0].cells) - 1:
            top = Row(top.line, ["", *top.cells])  # R, for one, writes no corner.
        corner, columns = top.cell(side), [index for index in filled(top) if index > side]
        if len(columns) < 2 or is_quantity(corner) or not _numeric(below, columns[0]):
            continue
        names = {top.cells[index].casefold() for index in columns}
        labels = {row.cell(side).casefold() for row in below}
        if corner.casefold() not in labels and 2 * len(names & labels) > min(
            len(names), len(labels)
        ):
            return Square(top, side)
        if for_demands and not heading and (not corner or _ways(corner) or rate_units(corner)):
            cornered = cornered or Square(top, side)
    return cornered


def _numeric(rows: list[Row], index: int) -> bool:
    cells = [row.cell(index) for row in rows]
    return 2 * sum(is_nothing(cell) or is_quantity(cell) for cell in cells) > len(cells)


def _ways(corner: str) -> list[str]:
    """What the rows and then the columns are, if the corner says so, as `from \\ to` does."""
    roles = [Heading.of(word).role for word in re.findall(r"[^\W_]{2,}", corner)[:10]]
    return [role for role in roles if role in ("from", "to")]


def read_square(table: Table, square: Square, draft: Draft, given: Given) -> None:
    top, side = square.top, square.side
    columns = [index for index in filled(top) if index > side]
    width = columns[-1] + 1
    rows = body(table, top, [side], draft.notes)
    units = take_units(rows, [side])
    while columns[1:] and _is_aside(top, rows, side, columns[-1]):
        draft.notes.append(f"Left out the column {top.cells[columns.pop()].replace(DOUBT, '?')}.")
    corner = " ".join(top.cells[: side + 1])
    unit = next(iter(rate_units(corner)), None) or given.unit or title_unit(table, top.line)
    cells = Cells(table, (row.cell(index) for row in rows for index in columns), given.decimal)
    targets = [cells.name(top, index, "a router") for index in columns]
    sources = [cells.name(row, side, "the router's name") for row in rows]
    _check_distinct(table, ((top, name) for name in targets), "column")
    _check_distinct(table, zip(rows, sources, strict=True), "row")
    if (ways := _ways(corner)) == ["to"]:  # A pivot table names its rows there, a person the top.
        raise table.error(
            top,
            f"the corner {corner.strip()!r} may mean the rows or the columns; write `from \\ to` "
            "if each row is a source, or `to \\ from` if each column is",
        )
    turned = ways == ["to", "from"]
    unheaded = [index for index in range(side + 1, width) if not top.cell(index)]
    empty = 0
    for row, source in zip(rows, sources, strict=True):
        check_width(table, row, width)
        for index in filter(row.cell, unheaded):
            raise table.error(row, f"{row.cell(index)!r} is under no heading")
        for index, target in zip(columns, targets, strict=True):
            if (rate := cells.quantity(row, index, "rate", units.get(index, unit))) is None:
                empty += source != target
            elif rate:
                a, b = (target, source) if turned else (source, target)
                draft.demands.append(DraftDemand(a, b, rate, line=row.line))
    if turned:
        draft.notes.append("The columns are the sources, as the corner says.")
    if not ways:
        draft.notes.append("The rows are read as the sources (or put `to \\ from` in the corner).")
    if empty:
        draft.notes.append(f"Read {count(empty, 'empty cell')} as no traffic.")
    if set(sources) < set(targets):
        missing = len(targets) - len(sources)
        draft.notes.append(f"There is no row for {count(missing, 'router')} along the top.")


def _is_aside(top: Row, rows: list[Row], side: int, index: int) -> bool:
    """Whether a column holds totals or remarks."""
    if any(row.cell(side).casefold() == top.cells[index].casefold() for row in rows):
        return False
    return is_summary(top.cells[index]) or not any(is_quantity(row.cell(index)) for row in rows)


def _check_distinct(table: Table, named: Iterable[tuple[Row, str]], kind: str) -> None:
    seen = set()
    for row, name in named:
        if name in seen:
            raise table.error(row, f"{name!r} has more than one {kind}")
        seen.add(name)

"""Reads CSV files, as people type them and as spreadsheets save them.

A file is either a list, with a row for each link or each demand, or a square traffic matrix, with a
row for each source and a column for each destination.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from controllers.errors import InputError
from controllers.units import count
from experiments.scenario.imports.cells import (
    TITLE_ROWS,
    CellReader,
    Unit,
    check_width,
    data_rows,
    filled,
    is_nothing,
    is_quantity,
    take_units,
    title_unit,
)
from experiments.scenario.imports.draft import (
    BOTH_WAYS,
    Draft,
    DraftDemand,
    DraftLink,
    file_error,
    first_few,
)
from experiments.scenario.imports.source import Source, SourceOptions
from experiments.scenario.imports.values import Heading, is_number, rate_units
from experiments.scenario.reading.files import UNKNOWN_BYTE, decode, read_bytes
from experiments.scenario.reading.limits import MAX_LINKS, too_many
from experiments.scenario.reading.table import (
    DELIMITERS,
    CellRow,
    CellTable,
    is_summary,
    parse_table,
    plain,
)

_SAMPLE_LINES = 2 * TITLE_ROWS
_SAMPLE_CHARACTERS = 1 << 20

_LINK_ROLES = ("capacity", "delay", "metric", "queue", "length")
_ENDS = ("from", "to")
_MOST_COLUMNS = 200
_ENOUGH_ROWS = 2000


def read(source: Source) -> Draft:
    return _read(source, for_demands=False)


def read_demands(source: Source) -> Draft:
    """Like `read`, but a `bandwidth` column holds demands and not capacities."""
    return _read(source, for_demands=True)


def read_table(path: Path, for_demands: bool = True) -> CellTable:
    text = decode(read_bytes(path), path)
    table = parse_table(text, path)
    if not table.rows:
        raise file_error(path, None, "the file is empty")
    heading = find_heading(table)
    if heading or _find_matrix(table, heading, for_demands):
        return table
    return _split_at(mark, text, path) if (mark := _heading_delimiter(text, path)) else table


def read_timed_list(
    table: CellTable, heading: CellRow, times: Sequence[int], options: SourceOptions
) -> Draft:
    """A list of demands in which the columns `times` tell rows with the same ends apart."""
    draft = Draft(table.path, implied_routers=True)
    options = options.model_copy(update={"unit": options.demand_unit or options.unit})
    _read_list(table, heading, draft, options, True, times)
    return draft


def _read(source: Source, for_demands: bool) -> Draft:
    table, options = read_table(source.path, for_demands), source.options()
    draft = Draft(source.path, implied_routers=True)
    heading = find_heading(table)
    matrix = _find_matrix(table, heading, for_demands)
    if options.demand_unit and (matrix or for_demands):
        options = options.model_copy(update={"unit": options.demand_unit})
    if matrix:
        _read_matrix(table, matrix, draft, options)
    else:
        _read_list(table, heading, draft, options, for_demands)
    return draft


def _split_at(mark: str, text: str, path: Path) -> CellTable:
    return parse_table(text, path, lambda _: mark)


def _heading_delimiter(text: str, path: Path) -> str | None:
    """The delimiter under which the table has a heading, if there is one.

    Decimal commas can outnumber the real delimiter, and the heading would then look like a title.
    """
    start = "\n".join(text[:_SAMPLE_CHARACTERS].split("\n")[:_SAMPLE_LINES])
    for mark in DELIMITERS + ": ":
        with suppress(InputError):
            if _has_heading(_split_at(mark, start, path)):
                return mark
    return None


def _has_heading(table: CellTable) -> bool:
    if 2 * sum(len(filled(row)) > 1 for row in table.rows) <= len(table.rows):
        return False
    heading = find_heading(table)
    if _find_matrix(table, heading, for_demands=False):
        return True
    # `A B` may be a link, and `Links from site to site` a title.
    cells = heading.cells if heading else []
    roles = (Heading.of(cell).role if len(cell) > 1 else None for cell in cells)
    return any({*pair} == {"from", "to"} for pair in pairwise(roles))


@dataclass(frozen=True)
class _Column:
    index: int
    unit: str | None


def find_heading(table: CellTable) -> CellRow | None:
    """The first row that names both ends. It may be a comment, if no data comes before it."""
    data = next((row.line for row in table.rows if len(filled(row)) > 1), 0)
    comments = [row for row in table.comments if row.line < data]
    rows = [row for row in (*table.rows[:TITLE_ROWS], *comments[-1:]) if _names_both_ends(row)]
    # In a list without a heading, `A,B` is a link.
    return next((row for row in rows if not _is_data(table, row)), None)


def _names_both_ends(row: CellRow) -> bool:
    return {Heading.of(cell).role for cell in row.cells[:_MOST_COLUMNS]} >= set(_ENDS)


def _is_data(table: CellTable, row: CellRow) -> bool:
    headings = [Heading.of(row.cells[index]) for index in filled(row)[:_MOST_COLUMNS]]
    if any(each.role not in (None, *_ENDS) or each.word in _ENDS for each in headings):
        return False
    names = {cell for other in table.rows if other.cells != row.cells for cell in other.cells}
    ends = [each for each in headings if each.role]
    alone = all(len(each.word) == 1 for each in ends)
    return alone or any(each.text in names or is_quantity(each.text) for each in headings)


def _read_list(
    table: CellTable,
    heading: CellRow | None,
    draft: Draft,
    options: SourceOptions,
    for_demands: bool,
    times: Sequence[int] = (),
) -> None:
    heading = heading or _implied_heading(table, draft)
    demands, columns = _columns(table, heading, draft, for_demands, times)
    ends = [columns[end].index for end in _ENDS]
    rows = data_rows(table, heading, ends, draft.notes)
    units = take_units(rows, ends)
    columns = {role: replace(c, unit=units.get(c.index, c.unit)) for role, c in columns.items()}
    if not rows:
        raise table.error(heading, "there is nothing below the heading")
    for row in rows:
        check_width(table, row, filled(heading)[-1] + 1)
    reader = _ListReader(
        table, rows, columns, options.unit or title_unit(table, heading.line), options.decimal
    )
    if demands:
        _add_demands(reader, rows, draft, times)
    else:
        _add_links(reader, rows, draft)


def _implied_heading(table: CellTable, draft: Draft) -> CellRow:
    first = next((row for row in table.rows if len(filled(row)) > 1), table.rows[0])
    used = filled(first)
    if any(re.search(r"(^| )\{('|}$)", cell) for cell in first.cells):
        raise table.error(
            first, "this is an edge list of NetworkX with its data; save it with write_graphml"
        )
    listed = len(used) in (2, 3) and all(is_quantity(first.cells[i]) for i in used[2:])
    if not listed or _is_bare_matrix(table):
        raise table.error(
            first,
            "expected a heading such as `from,to,capacity` or `from,to,rate`, "
            "or a square matrix with the routers along its top and down its side",
        )
    draft.notes.append(f"There is no heading, so the data starts on line {first.line}.")
    words = dict(zip(used, (*_ENDS, "bandwidth"), strict=False))
    return CellRow(first.line - 1, [words.get(index, "") for index in range(used[-1] + 1)])


def _is_bare_matrix(table: CellTable) -> bool:
    """Three rows of three numbers look like a list, but zeros on the diagonal mean a matrix."""
    return len(table.rows) == 3 and all(
        len(row.cells) == 3 and all(map(is_number, row.cells)) and not float(row.cells[place])
        for place, row in enumerate(table.rows)
    )


def _columns(
    table: CellTable, row: CellRow, draft: Draft, for_demands: bool, times: Sequence[int]
) -> tuple[bool, dict[str, _Column]]:
    """Whether the table lists demands, and the columns to read, by role."""
    headings = {index: Heading.of(row.cells[index]) for index in filled(row)[:_MOST_COLUMNS]}
    headings = {index: each for index, each in headings.items() if index not in times}
    roles = {each.role for each in headings.values()}
    demands = for_demands or ("rate" in roles and not roles & {"bandwidth", *_LINK_ROLES})
    speeds = ("rate", "bandwidth") if demands else ("capacity", "bandwidth", "rate")
    speed = next((role for role in speeds if role in roles), speeds[0])
    wanted = {role: role for role in (*_ENDS, "unit", *(["name"] if demands else _LINK_ROLES[1:]))}
    wanted[speed] = speeds[0]
    lengths = sum(each.role == "length" and bool(each.unit) for each in headings.values())
    if "delay" in roles and lengths != 1:
        wanted.pop("length", None)
    columns = {}
    for role, ours in wanted.items():
        found = [index for index, each in headings.items() if each.role == role]
        found = [index for index in found if headings[index].word == role] or found
        if len(found) > 1:
            both = " and ".join(repr(headings[index].text) for index in found[:2])
            raise table.error(row, f"{both} both head the {ours}; rename or remove one")
        if found:
            columns[ours] = _Column(found[0], headings.pop(found[0]).unit)
    absent = {*_LINK_ROLES, "rate", "bandwidth"} - roles
    for each in headings.values():
        if not each.role and (meant := each.misspelt()) in absent:
            raise table.error(row, f"unknown heading {each.text!r}; did you mean {meant!r}?")
    if demands and "rate" not in columns:
        raise table.error(row, "demands need a column headed `rate`, as in `rate (Mbps)`")
    if headings:
        names = first_few(each.text.replace(UNKNOWN_BYTE, "?") for each in headings.values())
        draft.notes.append(f"Ignored {count(len(headings), 'column')} ({names}).")
    return demands, columns


class _ListReader:
    def __init__(
        self,
        table: CellTable,
        rows: list[CellRow],
        columns: dict[str, _Column],
        unit: Unit,
        decimal: str | None,
    ) -> None:
        """`unit` is that of rates where neither the row nor the heading gives one."""
        self.table = table
        self._columns = columns
        self._unit = unit
        numeric = [
            column.index for role, column in columns.items() if role in (*_LINK_ROLES, "rate")
        ]
        self._cells = CellReader(
            table, (row.cell(index) for row in rows for index in numeric), decimal
        )

    def ends(self, row: CellRow) -> tuple[str, str]:
        a, b = (self._cells.name(row, self._columns[end].index, f"`{end}`") for end in _ENDS)
        return a, b

    def text(self, row: CellRow, role: str) -> str | None:
        column = self._columns.get(role)
        return (
            self._cells.name(row, column.index, role) if column and row.cell(column.index) else None
        )

    def quantity(self, row: CellRow, role: str) -> float | None:
        if (column := self._columns.get(role)) is None:
            return None
        unit: Unit = column.unit
        if role in ("capacity", "rate"):
            unit = self.text(row, "unit") or unit or self._unit
        return self._cells.quantity(row, column.index, role, None if role == "metric" else unit)


def _add_links(reader: _ListReader, rows: list[CellRow], draft: Draft) -> None:
    """If every link is listed both ways, the rows are directions. Otherwise each is a link."""
    if len(rows) > 2 * MAX_LINKS:
        raise draft.error(None, too_many("links", MAX_LINKS))
    ends = [reader.ends(row) for row in rows]
    listed = Counter(ends)
    one_way = all(listed[b, a] == number for (a, b), number in listed.items())
    if one_way:
        draft.notes.append(BOTH_WAYS)
    elif both := [f"{a} - {b}" for a, b in listed if a < b and listed[b, a]]:
        draft.notes.append(
            f"Only some links are listed both ways ({first_few(both)}), so each row is one link."
        )
    if alike := _similar_names(name for pair in ends for name in pair):
        draft.notes.append(
            f"Names that look alike are kept as different routers ({first_few(alike)})."
        )
    for row, (a, b) in zip(rows, ends, strict=True):
        capacity, delay, metric, queue = (reader.quantity(row, role) for role in _LINK_ROLES[:-1])
        length = reader.quantity(row, "length") if delay is None else None
        if queue is not None and not queue.is_integer():
            raise reader.table.error(row, f"a queue is a whole number of packets, not {queue:g}")
        packets = None if queue is None else int(queue)
        draft.links.append(
            DraftLink(a, b, capacity, delay, metric, packets, length, one_way, line=row.line)
        )


def _similar_names(names: Iterable[str]) -> list[str]:
    """The file has no list of routers, so a typing mistake would silently make a new router."""
    groups = defaultdict(list)
    for name in dict.fromkeys(names):
        groups[re.sub(r"[ _-]|\.$", "", plain(name).casefold())].append(name)
    return [" and ".join(group) for group in groups.values() if len(group) > 1]


def _add_demands(
    reader: _ListReader, rows: list[CellRow], draft: Draft, times: Sequence[int]
) -> None:
    for row in rows:
        a, b = reader.ends(row)
        if (rate := reader.quantity(row, "rate")) is None and a != b:
            raise reader.table.error(row, "the rate is missing; write 0 if there is no traffic")
        draft.demands.append(DraftDemand(a, b, rate or 0, reader.text(row, "name"), row.line))
    pairs = Counter(
        f"{each.source} to {each.target}" + "".join(f" {row.cell(index)}" for index in times)
        for row, each in zip(rows, draft.demands, strict=True)
        if not each.name
    )
    if repeated := [pair for pair, number in pairs.items() if number > 1]:
        draft.notes.append(
            f"Several rows have the same ends, and all count ({first_few(repeated)})."
        )


@dataclass(frozen=True)
class _Matrix:
    """The row `top` names the destinations, and the column `side` the sources."""

    top: CellRow
    side: int


def _find_matrix(table: CellTable, heading: CellRow | None, for_demands: bool) -> _Matrix | None:
    """A matrix has the same routers along the top and down the side, or a corner that marks it.

    `heading` is the row that would head a list. A matrix with routers named A and B seems to have
    such a row.
    """
    by_corner = None
    for position, top in enumerate(table.rows[:TITLE_ROWS]):
        if heading and top.line > heading.line:
            break
        below = table.rows[position + 1 : position + _ENOUGH_ROWS]
        below = [row for row in below if len(filled(row)) > 1]
        if len(filled(top)) < 2 or not below:
            continue
        side = filled(below[0])[0]
        if top.cell(side) == below[0].cell(side) and filled(top)[-1] < len(below[0].cells) - 1:
            top = CellRow(top.line, ["", *top.cells])  # Programs such as R write no corner cell.
        corner, columns = top.cell(side), [index for index in filled(top) if index > side]
        if len(columns) < 2 or is_quantity(corner) or not _is_numeric_column(below, columns[0]):
            continue
        names = {top.cells[index].casefold() for index in columns}
        labels = {row.cell(side).casefold() for row in below}
        mostly_same = 2 * len(names & labels) > min(len(names), len(labels))
        if mostly_same and corner.casefold() not in labels:
            return _Matrix(top, side)
        marked = not corner or _corner_roles(corner) or rate_units(corner)
        if marked and for_demands and not heading:
            by_corner = by_corner or _Matrix(top, side)
    return by_corner


def _is_numeric_column(rows: list[CellRow], index: int) -> bool:
    cells = [row.cell(index) for row in rows]
    return 2 * sum(is_nothing(cell) or is_quantity(cell) for cell in cells) > len(cells)


def _corner_roles(corner: str) -> list[str]:
    """The roles of the rows and then the columns, if the corner gives them, as in `from \\ to`."""
    roles = [Heading.of(word).role for word in re.findall(r"[^\W_]{2,}", corner)[:10]]
    return [role for role in roles if role in ("from", "to")]


def _read_matrix(table: CellTable, matrix: _Matrix, draft: Draft, options: SourceOptions) -> None:
    top, side = matrix.top, matrix.side
    columns = [index for index in filled(top) if index > side]
    width = columns[-1] + 1
    rows = data_rows(table, top, [side], draft.notes)
    units = take_units(rows, [side])
    while columns[1:] and _is_extra_column(top, rows, side, columns[-1]):
        draft.notes.append(
            f"Left out the column {top.cells[columns.pop()].replace(UNKNOWN_BYTE, '?')}."
        )
    corner = " ".join(top.cells[: side + 1])
    unit = next(iter(rate_units(corner)), None) or options.unit or title_unit(table, top.line)
    cells = CellReader(
        table, (row.cell(index) for row in rows for index in columns), options.decimal
    )
    targets = [cells.name(top, index, "a router") for index in columns]
    sources = [cells.name(row, side, "the router's name") for row in rows]
    _check_distinct(table, ((top, name) for name in targets), "column")
    _check_distinct(table, zip(rows, sources, strict=True), "row")
    roles = _corner_roles(corner)
    if roles == ["to"]:  # A pivot table means its rows by that, and a person means the columns.
        raise table.error(
            top,
            f"the corner {corner.strip()!r} may mean the rows or the columns; write `from \\ to` "
            "if each row is a source, or `to \\ from` if each column is",
        )
    transposed = roles == ["to", "from"]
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
                a, b = (target, source) if transposed else (source, target)
                draft.demands.append(DraftDemand(a, b, rate, line=row.line))
    if transposed:
        draft.notes.append("The columns are the sources, as the corner says.")
    if not roles:
        draft.notes.append("The rows are read as the sources (or put `to \\ from` in the corner).")
    if empty:
        draft.notes.append(f"Read {count(empty, 'empty cell')} as no traffic.")
    if set(sources) < set(targets):
        missing = len(targets) - len(sources)
        draft.notes.append(f"There is no row for {count(missing, 'router')} along the top.")


def _is_extra_column(top: CellRow, rows: list[CellRow], side: int, index: int) -> bool:
    """Whether a column holds totals or remarks."""
    if any(row.cell(side).casefold() == top.cells[index].casefold() for row in rows):
        return False
    return is_summary(top.cells[index]) or not any(is_quantity(row.cell(index)) for row in rows)


def _check_distinct(table: CellTable, named: Iterable[tuple[CellRow, str]], kind: str) -> None:
    seen = set()
    for row, name in named:
        if name in seen:
            raise table.error(row, f"{name!r} has more than one {kind}")
        seen.add(name)

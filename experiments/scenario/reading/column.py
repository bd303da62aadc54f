"""A column of numbers, from a list that someone typed or a table that a spreadsheet saved."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from controllers.errors import InputError, printable, unknown
from controllers.units import count
from experiments.scenario.reading.files import read_text
from experiments.scenario.reading.names import tidy_name
from experiments.scenario.reading.table import (
    DIGITS,
    MARKS,
    CellRow,
    CellTable,
    doubtful_mark,
    evident_mark,
    is_summary,
    number_value,
    parse_table,
    plain,
)

_NUMBER = re.compile(DIGITS + r" ?(?P<unit>%|[kKMGTmμn]?(?:bps|bit/s|b/s|B/s|B|s))?")
_STANDS_FOR_NUMBER = re.compile(r"(?i)[+-]?(nan|inf|infinity)|#?n/?a|null|#[\w/]+[!?]")
_LARGEST = 1e150  # So that sums and differences of them stay finite.


@dataclass(frozen=True)
class Column:
    """`notes` say what was left out."""

    name: str
    values: list[float]
    notes: list[str]


def read_column(path: Path, column: str | None = None, decimal: str | None = None) -> Column:
    """`column` is a heading or a position from 1. `decimal` is the decimal mark, if known."""
    # Digits are the same in every legacy code page, so only a heading can be misread.
    text = read_text(path, fallback="cp1252")
    mark = decimal or ("." if column not in (None, "1") else None)
    table = parse_table(text, path, partial(_delimiter, path, mark))
    rows = [
        CellRow(row.line, [printable(plain(cell)).strip() for cell in row.cells])
        for row in table.rows
    ]
    first = _first_data(path, rows)
    heading = rows[first - 1] if first else CellRow(0, [])
    if first > 1 and _are_units(heading, rows[first - 2]):
        heading = rows[first - 2]
    data, notes = rows[first:], []
    while len(data) > 1 and any(map(is_summary, data[-1].cells)):
        notes.append(f"Line {data.pop().line} is a summary, and was left out.")
    data = [row for row in data if row.cells != heading.cells]  # A heading may repeat on each page.
    index = _choose(path, heading, data, column)
    while len(data) > 1 and not data[-1].cell(index):  # The other columns may be longer.
        notes.append(f"Line {data.pop().line} has nothing in this column, and was left out.")
    if rows[0].line < heading.line:
        notes.insert(0, f"The lines before line {heading.line} were left out, as a title.")
    if empty := data[-1].line - (heading.line or data[0].line - 1) - len(data):
        notes.append(f"Left out among the values: {count(empty, 'line')} without any.")
    cells = [(row.line, row.cell(index)) for row in data]
    return Column(heading.cell(index), _values(table, cells, decimal, notes), notes)


def _is_value(cell: str) -> bool:
    if match := _NUMBER.fullmatch(cell):
        return any(number_value(match, mark) is not None for mark in MARKS)
    return bool(_STANDS_FOR_NUMBER.fullmatch(cell))


def _delimiter(path: Path, decimal: str | None, lines: Mapping[int, str]) -> str:
    """The mark that splits most lines with digits. For one column, a mark that the file lacks."""
    bare = {number: line.rstrip() for number, line in lines.items()}
    data = {number: bare[number] for number, line in lines.items() if re.search(r"\d", line)}

    def usual(mark: str) -> bool:
        return 2 * sum(mark in line for line in data.values()) > len(data)

    if found := next(filter(usual, ";\t|"), None):
        return found
    single = [number for number, line in data.items() if _NUMBER.fullmatch(plain(tidy_name(line)))]
    if 2 * len(single) <= len(data):
        words = [word for line in data.values() for word in line.split()]
        spaced = usual(" ") and 2 * sum(map(_is_value, words)) > len(data)
        spaced &= not any(word.endswith(",") for word in words)
        if spaced and (decimal == "," or not usual(",")):
            return " "
        return "," if usual(",") else ";"
    above = [number for number in bare if number < single[0]]
    commas = {data[number].count(",") for number in single}
    if decimal == "," or commas == {0} or len(commas) > 1:
        return ";"
    if above:  # The heading has as many commas as the rows only if they separate columns.
        return "," if {bare[above[-1]].count(",")} == commas else ";"
    if decimal is None:
        raise InputError(
            f"{path}:{single[0]}: {data[single[0]].strip()!r} may be one number or several; "
            "give --decimal comma if it is one, and --decimal point if commas part the columns"
        )
    return ","


def _first_data(path: Path, rows: Sequence[CellRow]) -> int:
    """The index of the first row with numbers in the usual columns. The heading is above it."""
    numeric = Counter(i for row in rows for i, cell in enumerate(row.cells) if _is_value(cell))
    if not numeric:
        raise InputError(f"{path}: there is no column of numbers in it")
    usual = [index for index, found in numeric.items() if 2 * found >= max(numeric.values())]
    first = next(n for n, row in enumerate(rows) if any(_is_value(row.cell(i)) for i in usual))

    def is_bad_value(position: int, index: int) -> bool:
        """A value that is mistyped or missing must not pass for the heading."""
        cell = rows[position].cell(index)
        headed = position and len(rows[position - 1].cells) == len(rows[position].cells)
        if headed and rows[position - 1].cell(index) and (not cell or cell[-1].isdigit()):
            return True
        return bool(re.fullmatch(r"[+-]?\d[\w.,]*|.*\d[.,]\d+", cell))

    while first and all(is_bad_value(first - 1, index) for index in usual):
        first -= 1
    return first


def _are_units(row: CellRow, above: CellRow) -> bool:
    """Whether the row only gives the units of the headings above it."""
    units = (_NUMBER.fullmatch(f"1{cell.strip('()[]-')}") for cell in row.cells)
    return len(row.cells) == len(above.cells) and all(units)


def _choose(path: Path, heading: CellRow, data: Sequence[CellRow], column: str | None) -> int:
    width = max(len(row.cells) for row in data)
    if column is None:
        found = [i for i in range(width) if any(_is_value(row.cell(i)) for row in data)]
        if len(found) == 1:
            return found[0]
        choices = ", ".join(f"{i + 1} ({heading.cell(i) or data[0].cell(i)})" for i in found[:15])
        raise InputError(f"{path}: several columns have numbers; choose with --column: {choices}")
    named = [
        i
        for i, name in enumerate(heading.cells)
        if name.casefold() == plain(tidy_name(column)).casefold()
    ]
    if len(named) > 1:
        raise InputError(f"{path}:{heading.line}: {column!r} heads several columns; give a number")
    if named:
        return named[0]
    if not column.isdecimal() or len(column) > 9:
        raise InputError(f"{path}: {unknown('column', column, filter(None, heading.cells))}")
    if not 1 <= int(column) <= width:
        raise InputError(f"{path}: there is no column {column}; they go from 1 to {width}")
    return int(column) - 1


def _values(
    table: CellTable, cells: Sequence[tuple[int, str]], decimal: str | None, notes: list[str]
) -> list[float]:
    path, matches = table.path, []
    for line, cell in cells:
        if not (match := _NUMBER.fullmatch(cell)):
            fault = f"{cell!r} is not a number" if cell else "the value is missing"
            raise InputError(f"{path}:{line}: {fault}")
        matches.append((line, match))
    unit = matches[0][1]["unit"]
    decimal = decimal or _decimal_mark(table, matches, notes)
    values = []
    for line, match in matches:
        if match["unit"] != unit:
            first = matches[0][1][0]
            raise InputError(f"{path}:{line}: {match[0]!r} is not in the same unit as {first!r}")
        if (number := number_value(match, decimal)) is None:
            fault = f"is not a number with a decimal {MARKS[decimal]}"
            raise InputError(f"{path}:{line}: {match[0]!r} {fault}")
        if abs(float(number)) > _LARGEST:
            raise InputError(f"{path}:{line}: {match[0]!r} is too large")
        values.append(float(number))
    return values


def _decimal_mark(
    table: CellTable, matches: Sequence[tuple[int, re.Match[str]]], notes: list[str]
) -> str:
    """The first number that can be read in only one way decides the mark.

    Otherwise a point is a decimal point, unless the file suggests that it is not: the file has
    semicolons, or numbers such as 900 among numbers such as 1.200.
    """
    if mark := evident_mark(match for _, match in matches):
        return mark
    commas = table.delimiter == ","
    semicolons = table.delimiter == ";" and any(len(row.cells) > 1 for row in table.rows)
    mixed = any("." not in match["digits"] for _, match in matches)
    doubts = [(line, match, mark) for line, match in matches if (mark := doubtful_mark(match))]
    for line, match, mark in doubts:
        if mark == "," or semicolons or (mixed and not commas):
            raise InputError(
                f"{table.path}:{line}: in {match[0]!r} the {MARKS[mark]} may mark decimals or "
                "thousands; give --decimal comma or --decimal point"
            )
    if doubts and not commas:
        example = doubts[0][1][0]
        notes.append(f"The point in {example} was read as decimal; if not, give --decimal comma.")
    return "."

"""Turns a CSV file or a typed table into rows of cells, and cells into numbers.

A number may have a decimal point or a decimal comma, and separators between its thousands.
"""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice
from pathlib import Path

from controllers.errors import InputError
from experiments.scenario.reading.limits import MAX_LINES, MAX_VALUES, too_many
from experiments.scenario.reading.names import tidy_name

DELIMITERS = ";\t|,"
"""The likeliest first: a table with semicolons may well have commas in its numbers."""

_SUMMARY = re.compile(
    r"(?i)((grand |sub)?(total|sum|mean|average)s?|total result|summe|gesamt(summe|ergebnis)?):?"
)
_ERROR_VALUE = re.compile(r"(?i)#(n/?a|[\w/]+[!?])")
_DECLARED = re.compile(r'(?i)\s*"?sep=(.)"?[,; \t]*')
_AS_TEXT = re.compile(r'="(.*)"|\'([=+@-].*)')
_QUOTED = re.compile(r'"[^"]*"')
_SAMPLE_LINES, _SAMPLE_LETTERS = 1000, 10_000


@dataclass(frozen=True)
class CellRow:
    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


@dataclass(frozen=True)
class CellTable:
    """`rows` have something in them. `comments` are the lines that start with #, less that."""

    path: Path
    delimiter: str
    rows: list[CellRow]
    comments: list[CellRow]

    def error(self, row: CellRow, message: str) -> InputError:
        return InputError(f"{self.path}:{row.line}: {message}")


def is_summary(cell: str) -> bool:
    return bool(_SUMMARY.fullmatch(cell))


def usual_delimiter(lines: Mapping[int, str]) -> str:
    """The one that parts the most lines into equally many cells."""

    def agreeing(mark: str) -> int:
        counts = Counter(line.count(mark) for line in lines.values() if mark in line)
        return max(counts.values(), default=0)

    best = max(DELIMITERS, key=agreeing)
    return best if 2 * agreeing(best) > agreeing(" ") else " "


def parse_table(
    text: str, path: Path, choose: Callable[[Mapping[int, str]], str] = usual_delimiter
) -> CellTable:
    """Unless the file declares its delimiter, `choose` finds it in the first lines, by number.

    In those, a quoted cell is emptied, or is a 0 if it has digits.
    """
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path}: {too_many('lines', MAX_LINES)}")
    lines = {n: line for n, line in enumerate(text.split("\n"), start=1) if line.strip()}
    if lines and (declared := _DECLARED.fullmatch(lines[min(lines)])) and declared[1] != '"':
        delimiter = declared[1]
        del lines[min(lines)]
    else:
        data = ((n, line[:_SAMPLE_LETTERS]) for n, line in lines.items() if not _is_comment(line))
        sample = islice(data, _SAMPLE_LINES)
        delimiter = choose({n: _QUOTED.sub(_emptied, line) for n, line in sample})
    partings = len(text.split(None, MAX_VALUES)) if delimiter == " " else text.count(delimiter)
    if partings > MAX_VALUES:
        raise InputError(f"{path}: {too_many('cells', MAX_VALUES)}")
    table = CellTable(path, delimiter, [], [])
    for row, comment in _rows(path, lines, delimiter):
        if any(row.cells):
            (table.comments if comment else table.rows).append(row)
    return table


def _emptied(quoted: re.Match[str]) -> str:
    return '"0"' if re.search(r"\d", quoted[0]) else '""'


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#") and not _ERROR_VALUE.match(line.lstrip())


def _rows(path: Path, lines: Mapping[int, str], delimiter: str) -> Iterator[tuple[CellRow, bool]]:
    """A quoted cell may go on over several lines."""
    numbered = iter(lines.items())

    def from_here(first: str, number: int) -> Iterator[str]:
        yield first
        yield from (f" {line}" for _, line in numbered)
        raise InputError(f"{path}:{number}: a quotation mark is not closed")

    for number, line in numbered:
        if comment := _is_comment(line):
            line = line.lstrip("# ")
        line = " ".join(line.split()) if delimiter == " " else line
        source = [line] if comment else from_here(line, number)
        try:
            cells = next(csv.reader(source, delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{path}:{number}: {error}") from None
        yield CellRow(number, [_tidy(cell) for cell in cells]), comment


def _tidy(cell: str) -> str:
    """`="010"` and `'-x` are how a spreadsheet is told that a cell is text."""
    cell = tidy_name(cell)
    if cell.startswith(("=", "'")) and (text := _AS_TEXT.fullmatch(cell)):
        return text[1] or text[2] or ""
    return cell if plain(cell).strip() else ""


DIGITS = (
    r"(?P<digits>[+-]?(?:\d{1,3}(?:[ ']\d{3}){1,20}|\d|(?=[.,]\d))[\d.,]{0,200})"
    r"(?P<power>[eE][+-]?\d{1,4})?"
)
"""A pattern for a number, whose matches the functions here take."""
MARKS = {".": "point", ",": "comma"}

_TYPOGRAPHY = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{RIGHT SINGLE QUOTATION MARK}", "--'")
_WHOLE = re.compile(r"[+-]?(\d*|[1-9]\d{0,2}(([ '.,])\d{3})(\3\d{3})*|[1-9]\d?(,\d\d)+,\d{3})")
_GROUPING = str.maketrans("", "", " '.,")


def plain(cell: str) -> str:
    """Without the typography, such as a true minus or wide digits. It is not for names."""
    if cell.isascii():
        return cell
    cell = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)
    return "".join(letter for letter in cell if unicodedata.category(letter) != "Cf")


def value(number: re.Match[str], decimal: str) -> Decimal | None:
    """None if it cannot be read with this decimal mark."""
    whole, _, fraction = number["digits"].partition(decimal)
    if not _WHOLE.fullmatch(whole) or (fraction and not fraction.isdecimal()):
        return None
    return Decimal(f"{whole.translate(_GROUPING)}.{fraction}{number['power'] or ''}")


def evident_mark(numbers: Iterable[re.Match[str]]) -> str | None:
    """The decimal mark of the first number that reads only one way."""
    for number in numbers:
        if not number["digits"].isdecimal():
            marks = [mark for mark in MARKS if value(number, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None


def doubtful_mark(number: re.Match[str]) -> str | None:
    """Its point or comma, if that may mark decimals or thousands, as in 1,500."""
    mark = next((mark for mark in MARKS if mark in number["digits"]), None)
    return mark if mark and all(value(number, each) is not None for each in MARKS) else None


def round_up(least: int) -> int:
    """To 1, 2 or 5 times a power of ten."""
    decade = 10 ** (len(str(least)) - 1)
    return next(int(step * decade) for step in (1, 2, 5, 10) if step * decade >= least)

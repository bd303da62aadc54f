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
"""In order of preference: a table with semicolons often has commas in its numbers."""

_SUMMARY = re.compile(
    r"(?i)((grand |sub)?(total|sum|mean|average)s?|total result|summe|gesamt(summe|ergebnis)?):?"
)
_ERROR_VALUE = re.compile(r"(?i)#(n/?a|[\w/]+[!?])")
_DECLARED = re.compile(r'(?i)\s*"?sep=(.)"?[,; \t]*')
_AS_TEXT = re.compile(r'="(.*)"|\'([=+@-].*)')
_QUOTED = re.compile(r'"[^"]*"')
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 1000, 10_000

DIGITS = (
    r"(?P<digits>[+-]?(?:\d{1,3}(?:[ ']\d{3}){1,20}|\d|(?=[.,]\d))[\d.,]{0,200})"
    r"(?P<power>[eE][+-]?\d{1,4})?"
)
"""A pattern for a number. The functions for numbers below take its matches."""
MARKS = {".": "point", ",": "comma"}

_TYPOGRAPHY = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{RIGHT SINGLE QUOTATION MARK}", "--'")
_WHOLE = re.compile(r"[+-]?(\d*|[1-9]\d{0,2}(([ '.,])\d{3})(\3\d{3})*|[1-9]\d?(,\d\d)+,\d{3})")
_GROUPING = str.maketrans("", "", " '.,")


@dataclass(frozen=True)
class CellRow:
    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


@dataclass(frozen=True)
class CellTable:
    """`rows` are not empty. `comments` are the lines that start with #, without the #."""

    path: Path
    delimiter: str
    rows: list[CellRow]
    comments: list[CellRow]

    def error(self, row: CellRow, message: str) -> InputError:
        return InputError(f"{self.path}:{row.line}: {message}")


def is_summary(cell: str) -> bool:
    return bool(_SUMMARY.fullmatch(cell))


def usual_delimiter(lines: Mapping[int, str]) -> str:
    """The delimiter that splits the most lines into the same number of cells."""

    def agreeing(mark: str) -> int:
        counts = Counter(line.count(mark) for line in lines.values() if mark in line)
        return max(counts.values(), default=0)

    best = max(DELIMITERS, key=agreeing)
    return best if 2 * agreeing(best) > agreeing(" ") else " "


def parse_table(
    text: str, path: Path, choose: Callable[[Mapping[int, str]], str] = usual_delimiter
) -> CellTable:
    """Unless the file declares its delimiter, `choose` picks it from the first lines.

    `choose` gets the lines by number, with each quoted cell emptied, or 0 if the cell has digits.
    """
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path}: {too_many('lines', MAX_LINES)}")
    lines = {n: line for n, line in enumerate(text.split("\n"), start=1) if line.strip()}
    if lines and (declared := _DECLARED.fullmatch(lines[min(lines)])) and declared[1] != '"':
        delimiter = declared[1]
        del lines[min(lines)]
    else:
        data = (
            (n, line[:_SAMPLE_CHARACTERS]) for n, line in lines.items() if not _is_comment(line)
        )
        sample = islice(data, _SAMPLE_LINES)
        delimiter = choose({n: _QUOTED.sub(_emptied, line) for n, line in sample})
    separators = len(text.split(None, MAX_VALUES)) if delimiter == " " else text.count(delimiter)
    if separators > MAX_VALUES:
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
    """`="010"` and `'-x` tell a spreadsheet that a cell is text. Those marks are removed."""
    cell = tidy_name(cell)
    if cell.startswith(("=", "'")) and (text := _AS_TEXT.fullmatch(cell)):
        return text[1] or text[2] or ""
    return cell if plain(cell).strip() else ""


def plain(cell: str) -> str:
    """The text with typographic minus signs, wide digits and so on made plain. Not for names."""
    if cell.isascii():
        return cell
    cell = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)
    return "".join(letter for letter in cell if unicodedata.category(letter) != "Cf")


def number_value(number: re.Match[str], decimal: str) -> Decimal | None:
    """None if the number cannot be read with this decimal mark."""
    whole, _, fraction = number["digits"].partition(decimal)
    if not _WHOLE.fullmatch(whole) or (fraction and not fraction.isdecimal()):
        return None
    return Decimal(f"{whole.translate(_GROUPING)}.{fraction}{number['power'] or ''}")


def evident_mark(numbers: Iterable[re.Match[str]]) -> str | None:
    """The decimal mark of the first number that can be read in only one way."""
    for number in numbers:
        if not number["digits"].isdecimal():
            marks = [mark for mark in MARKS if number_value(number, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None


def doubtful_mark(number: re.Match[str]) -> str | None:
    """The number's point or comma, if that may mark decimals or thousands, as in 1,500."""
    mark = next((mark for mark in MARKS if mark in number["digits"]), None)
    return mark if mark and all(number_value(number, each) is not None for each in MARKS) else None

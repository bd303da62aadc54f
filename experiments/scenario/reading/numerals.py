"""Numbers as spreadsheets write them: with either decimal mark, and thousands set apart."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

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

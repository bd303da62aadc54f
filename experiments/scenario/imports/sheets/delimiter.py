"""What parts the cells of a table whose commonest mark gives it no heading."""

from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from controllers.errors import InputError
from experiments.scenario.imports.headings import Heading
from experiments.scenario.imports.sheets import lists, squares
from experiments.scenario.imports.sheets.margins import TITLE_ROWS, filled
from experiments.scenario.reading.table import DELIMITERS, Table, parse_table

_LINES = 2 * TITLE_ROWS
_LETTERS = 1 << 20


def parted_at(mark: str, text: str, path: Path) -> Table:
    return parse_table(text, path, lambda _: mark)


def heading_delimiter(text: str, path: Path) -> str | None:
    """Decimal commas can outnumber it, and the heading would then pass for a title."""
    start = "\n".join(text[:_LETTERS].split("\n")[:_LINES])
    for mark in DELIMITERS + ": ":
        with suppress(InputError):
            if _is_headed(parted_at(mark, start, path)):
                return mark
    return None


def _is_headed(table: Table) -> bool:
    if 2 * sum(len(filled(row)) > 1 for row in table.rows) <= len(table.rows):
        return False
    heading = lists.find_heading(table)
    if squares.find_square(table, heading, for_demands=False):
        return True
    # `A B` may be a link, and `Links from site to site` a title.
    cells = heading.cells if heading else []
    roles = (Heading.of(cell).role if len(cell) > 1 else None for cell in cells)
    return any({*pair} == {"from", "to"} for pair in pairwise(roles))

"""The console, the tables and the JSON that all commands print. No text is read as Rich markup.

Rich is slow to import, so each function imports it, and `--help` can import this module.
"""

import json
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from rich.console import Console
    from rich.segment import Segment
    from rich.table import Column, Table
    from rich.text import Text

T = TypeVar("T")

_PIPE_WIDTH = 200
_MOST_FITTED = 200


def print_json(data: object) -> None:
    print(json.dumps(data, indent=1))


def show(as_json: bool, answer: T, as_text: Callable[[T], None]) -> None:
    if as_json:
        print_json(answer)
    else:
        as_text(answer)


def console(stderr: bool = False) -> "Console":
    from rich.console import Console

    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else _PIPE_WIDTH
    return Console(file=stream, width=width, markup=False, emoji=False, highlight=False)


def styled(text: str, style: str) -> "Text":
    from rich.text import Text

    return Text(text, style)


def table(*columns: str) -> "Table":
    """A column whose title starts with `>` holds numbers."""
    from rich import box
    from rich.table import Table

    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for title in columns:
        if title.startswith(">"):
            made.add_column(title[1:], justify="right", no_wrap=True)
        else:
            made.add_column(title, overflow="fold")
    return made


def plain(out: "Console", text: str) -> str:
    """Replace the report's typographic characters with ones that this terminal can show."""
    text = text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{EN DASH}", "-")
    return text if out.encoding.startswith("utf") else text.replace("\N{PLUS-MINUS SIGN}", "+/-")


def print_line(out: "Console", text: str, style: str | None = None) -> None:
    """Wrap the text on a terminal. In a pipe or a file it stays one line, for `grep`."""
    out.print(text, style=style, soft_wrap=not out.is_terminal)


def print_table(out: "Console", rows: "Table") -> None:
    """Print a table that may have thousands of rows.

    Rich takes a millisecond to fit each row to the terminal, so a long table is not fitted: it has
    one line for each row, however narrow the terminal is.
    """
    from rich.segment import Segment, Segments

    if rows.row_count <= _MOST_FITTED:
        out.print(rows)
        return
    lines = zip(*(_padded(out, column) for column in rows.columns), strict=True)
    segments = [segment for line in lines for segment in (*line, Segment.line())]
    out.print(Segments(segments), crop=False)


def _padded(out: "Console", column: "Column") -> list["Segment"]:
    from rich.cells import cell_len
    from rich.segment import Segment
    from rich.text import Text

    cells = [Text(str(column.header), "bold"), *column.cells]
    texts = list(map(str, cells))
    lengths = list(map(cell_len, texts))
    width, padded = max(lengths), []
    for cell, text, length in zip(cells, texts, lengths, strict=True):
        gap = " " * (width - length)
        style = out.get_style(cell.style) if isinstance(cell, Text) and cell.style else None
        padded.append(
            Segment(f"{gap + text if column.justify == 'right' else text + gap}  ", style)
        )
    return padded

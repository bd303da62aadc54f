"""The look that all commands share. Text from users' files is never read as markup."""

import sys

from rich import box
from rich.console import Console
from rich.table import Table

_PIPE_WIDTH = 200


def console(stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else _PIPE_WIDTH
    return Console(file=stream, width=width, markup=False, emoji=False, highlight=False)


def table(*columns: str) -> Table:
    """A column whose title starts with `>` holds numbers."""
    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for title in columns:
        if title.startswith(">"):
            made.add_column(title[1:], justify="right", no_wrap=True)
        else:
            made.add_column(title, overflow="fold")
    return made


def plain(out: Console, text: str) -> str:
    """The page's typography, as far as this terminal has it."""
    text = text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{EN DASH}", "-")
    return text if out.encoding.startswith("utf") else text.replace("\N{PLUS-MINUS SIGN}", "+/-")

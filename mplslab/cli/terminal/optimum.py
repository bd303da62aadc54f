"""Tables that hold policies against the optimum."""

from rich.console import Console
from rich.text import Text

from experiments.report.figures import Table
from mplslab.cli.terminal.console import plain, table


def show_table(out: Console, exhibit: Table | None, names: int = 1) -> None:
    """The first `names` columns hold words, and the others numbers."""
    if exhibit is None:
        return
    titles = (">" * (index >= names) + title for index, title in enumerate(exhibit.columns))
    rows = table(*titles)
    for column in rows.columns[names:]:  # Two lines, so that the table fits 80 columns.
        column.header = "\n".join(str(column.header).rsplit(" ", 1))
    for row in exhibit.rows:
        rows.add_row(*(plain(out, cell) for cell in row))
    out.print(Text(f"\n{exhibit.title}", style="bold"))
    out.print(rows)
    out.print(plain(out, exhibit.note), soft_wrap=not out.is_terminal)

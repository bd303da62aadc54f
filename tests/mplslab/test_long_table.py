"""A table that is too long for Rich to fit."""

import io

from rich.console import Console
from rich.text import Text

from mplslab.cli.terminal.tables import print_table, table


def test_a_long_table_keeps_every_cell_whole_and_in_line():
    rows = table("Name", ">Size", "State")
    for number in range(300):
        rows.add_row(f"[red]{number}", str(number), Text("up"))
    rows.add_row("東京", "1", Text("down", style="red"))
    out = Console(file=(printed := io.StringIO()), width=10)
    print_table(out, rows)
    lines = printed.getvalue().splitlines()
    assert len(lines) == 302
    assert (lines[1], lines[300]) == ("[red]0       0  up     ", "[red]299   299  up     ")
    assert lines[301] == "東京         1  down   "

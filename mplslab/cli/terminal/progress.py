"""Progress on standard error: a live bar on a terminal, and a line for each stage elsewhere."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from experiments.progress import Observer
from mplslab.cli.terminal.tables import console


class _Lines(Observer):
    def __init__(self) -> None:
        self._last: object = None

    def stage(self, text: str, fraction: float | None = None) -> None:
        mark: object = text
        if fraction is not None and re.match(r"[\d,]+ of [\d,]+ ", text):
            mark = int(fraction * 10)  # It counts for itself, and need not be heard every time.
        elif fraction is not None:
            mark = text = f"{text} {int(fraction * 4) * 25} %"
        if mark != self._last:
            self._last = mark
            self.note(text)

    def note(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)


class _Bar(Observer):
    def __init__(self, bar: Progress) -> None:
        self._bar = bar
        self._task = bar.add_task("starting", total=None)

    def stage(self, text: str, fraction: float | None = None) -> None:
        self._bar.tasks[0].total = None if fraction is None else 1.001  # Never quite finished.
        self._bar.update(self._task, description=text, completed=fraction or 0)

    def note(self, text: str) -> None:
        self._bar.console.print(text)


@contextmanager
def showing() -> Iterator[Observer]:
    if not sys.stderr.isatty():
        yield _Lines()
        return
    text = TextColumn("{task.description}", markup=False)
    columns = SpinnerColumn(), text, BarColumn(bar_width=24), TimeElapsedColumn()
    # Seldom redrawn, so that it takes little from the processors that carry the packets.
    with Progress(
        *columns, console=console(stderr=True), transient=True, refresh_per_second=4
    ) as bar:
        yield _Bar(bar)

"""Progress on standard error: live bars on a terminal, and a few plain lines in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.progress import BarColumn, Progress, SpinnerColumn, Task, TextColumn, TimeElapsedColumn
from rich.text import Text

from experiments.progress import JobCount, Observer
from mplslab.cli.terminal.tables import console

_SHORTEST_ESTIMATE_S = 3.0
_LOG_EVERY_S = 60.0
_NEVER_FULL = 1.001
"""A bar's total. Rich would stop the spinner and the clock of a bar that is full."""


@contextmanager
def showing() -> Iterator[Observer]:
    if not sys.stderr.isatty():
        yield _LogLines()
        return
    text = TextColumn("{task.description}", markup=False)
    columns = SpinnerColumn(), text, BarColumn(bar_width=24), _TimeColumn()
    # Seldom redrawn, so that it takes little from the processors that carry the packets.
    with Progress(
        *columns, console=console(stderr=True), transient=True, refresh_per_second=4
    ) as bars:
        yield _LiveBars(bars)


def time_left(seconds: float | None) -> str:
    """The estimate in round numbers, or nothing if there is none or the wait is very short."""
    if seconds is None or seconds < _SHORTEST_ESTIMATE_S:
        return ""
    if seconds < 90:
        return f"about {seconds:.0f} s left"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"about {hours} h {minutes} min left" if hours else f"about {minutes} min left"


class _LogLines(Observer):
    """Prints each new stage, and a count after the first job, each tenth, or a quiet minute."""

    def __init__(self) -> None:
        self._last_stage = ""
        self._last_step: object = None
        self._counted_at = 0.0

    def stage(self, text: str, fraction: float | None = None) -> None:
        if fraction is not None:
            text = f"{text} {int(fraction * 4) * 25} %"
        if text != self._last_stage:
            self._last_stage = text
            self.note(text)

    def count(self, jobs: JobCount) -> None:
        if jobs.total <= 1:
            return
        step, now = (jobs.done > 0, 10 * jobs.done // jobs.total), time.monotonic()
        if step != self._last_step or now - self._counted_at > _LOG_EVERY_S:
            self._last_step, self._counted_at = step, now
            self.note(", ".join(filter(None, [str(jobs), time_left(jobs.left_s)])))

    def note(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)


class _LiveBars(Observer):
    """One bar shows the stage. While jobs run, a second bar counts them."""

    def __init__(self, bars: Progress) -> None:
        self._bars = bars
        self._stage = bars.add_task("starting", total=None)
        self._count = bars.add_task("", total=_NEVER_FULL, visible=False, ends_at=None)

    def stage(self, text: str, fraction: float | None = None) -> None:
        self._bars.tasks[0].total = None if fraction is None else _NEVER_FULL
        self._bars.update(self._stage, description=text, completed=fraction or 0)

    def count(self, jobs: JobCount) -> None:
        self._bars.update(
            self._count,
            description=str(jobs),
            completed=jobs.done / max(1, jobs.total),
            visible=True,
            ends_at=None if jobs.left_s is None else time.monotonic() + jobs.left_s,
        )

    def end_count(self) -> None:
        self._bars.update(self._count, visible=False)

    def note(self, text: str) -> None:
        self._bars.console.print(text)


class _TimeColumn(TimeElapsedColumn):
    """The elapsed time beside the stage, and the time that is left beside the count."""

    def render(self, task: Task) -> Text:
        if "ends_at" not in task.fields:
            return super().render(task)
        ends_at = task.fields["ends_at"]
        return Text(time_left(ends_at and ends_at - time.monotonic()), style="progress.remaining")

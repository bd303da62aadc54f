"""JOINED: What ends a run before its time, and how that is recorded. See docs/reference/results.md.

Ctrl-C and SIGTERM, put off for as long as there are figures to save.
"""

import signal
import threading
import time
from collections.abc import Callable, Sequence
from types import FrameType
from typing import Any

from controllers.errors import DataplaneError, LabError, PolicyError, terminate
from controllers.loading.time_limit import DecisionTimer
from experiments.disk import DiskFull
from experiments.run.results import Fault, FaultKind, Run
from testbed.streams import IperfDied

Keep = Callable[[Run], None]
"""Is given what a failed run had measured, just before the error is raised."""


class Interrupted(LabError):  # noqa: N818
    pass


_KINDS: dict[type[LabError], FaultKind] = {
    PolicyError: "policy",
    DataplaneError: "router",
    IperfDied: "iperf",
    Interrupted: "interrupt",
    DiskFull: "disk",
}


class Abort:
    """A wish that a run end now. Any thread or signal handler may `ask`."""

    def __init__(self) -> None:
        self.error: Interrupted | None = None
        self.timer = DecisionTimer()
        self.pass_on: Callable[[str], None] = lambda cause: None
        """Tells a run that is in another process."""

    def ask(self, cause: str) -> None:
        self.error = Interrupted(cause)
        self.timer.ended = cause
        self.pass_on(cause)

    def check(self) -> None:
        if self.error:
            raise self.error


def fault_of(policy: str, error: LabError, at_s: float | None = None) -> Fault:
    kind = next((name for each, name in _KINDS.items() if isinstance(error, each)), None)
    return Fault(policy, kind or "lab", str(error), at_s)


def joined(errors: Sequence[tuple[str, LabError]]) -> LabError:
    """One error for those of several policies, each given with its label."""
    first = errors[0][1]
    if len({str(error) for _, error in errors}) == 1:
        return first
    kind = type(first) if all(type(error) is type(first) for _, error in errors) else LabError
    lines = (f"\n  {policy}: {error}" for policy, error in errors)
    return kind(f"{len(errors)} things went wrong:{''.join(lines)}")


_NAMES = {signal.SIGINT: "Ctrl-C", signal.SIGTERM: "SIGTERM"}
_ECHO_S = 1.0
"""sudo and timeout can deliver one signal twice."""


class Interruption:
    """While `deferring`, the first signal calls `wind_up(cause)`, and is raised after the block.

    At other times it is raised at once, and so is a later one.
    """

    def __init__(self, wind_up: Callable[[str], None]) -> None:
        self.deferring = False
        self.cause: str | None = None
        self._wind_up = wind_up
        self._earlier: dict[int, Any] = {}
        self._owed: int | None = None
        self._first_at = 0.0

    def __enter__(self) -> "Interruption":
        if threading.current_thread() is threading.main_thread():
            for number in _NAMES:
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._earlier[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._earlier.items():
            signal.signal(number, handler)
        if self._owed:
            self._raise(self._owed)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if self.cause is None:
            self.cause = f"interrupted by {_NAMES[signal.Signals(number)]}"
            self._first_at = time.monotonic()
            if self.deferring:
                self._owed = number
                self._wind_up(self.cause)
                return
        elif time.monotonic() - self._first_at < _ECHO_S:
            return
        self._raise(number)

    def _raise(self, number: int) -> None:
        self._owed = None
        handler = self._earlier[number]
        (handler if callable(handler) else terminate)(number, None)

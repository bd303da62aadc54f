"""End a run early: on an error, on Ctrl-C or on SIGTERM, without losing what it has measured."""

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
"""A callback that gets what a failed run had measured, just before the error is raised."""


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
    """Calling `ask(cause)` stops the run. Any thread or signal handler may call it."""

    def __init__(self) -> None:
        self.error: Interrupted | None = None
        self.timer = DecisionTimer()
        self.pass_on: Callable[[str], None] = lambda cause: None
        """Passes the cause on to a run that is in another process."""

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
    """Combine the errors of several policies into one. Each comes with its policy's label."""
    first = errors[0][1]
    if len({str(error) for _, error in errors}) == 1:
        return first
    kind = type(first) if all(type(error) is type(first) for _, error in errors) else LabError
    lines = (f"\n  {policy}: {error}" for policy, error in errors)
    return kind(f"{len(errors)} things went wrong:{''.join(lines)}")


_NAMES = {signal.SIGINT: "Ctrl-C", signal.SIGTERM: "SIGTERM"}
_DUPLICATE_S = 1.0
"""sudo and timeout can deliver one signal twice."""


class Interruption:
    """Handles Ctrl-C and SIGTERM in a `with` block, so that there is time to save the figures.

    While `deferring` is set, the first signal only calls `wind_up(cause)`, and is raised after the
    block. At other times a signal is raised at once, and so is any second signal.
    """

    def __init__(self, wind_up: Callable[[str], None]) -> None:
        self.deferring = False
        self.cause: str | None = None
        self._wind_up = wind_up
        self._old_handlers: dict[int, Any] = {}
        self._deferred: int | None = None
        self._first_at = 0.0

    def __enter__(self) -> "Interruption":
        if threading.current_thread() is threading.main_thread():
            for number in _NAMES:
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._old_handlers[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._old_handlers.items():
            signal.signal(number, handler)
        if self._deferred:
            self._raise(self._deferred)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if self.cause is None:
            self.cause = f"interrupted by {_NAMES[signal.Signals(number)]}"
            self._first_at = time.monotonic()
            if self.deferring:
                self._deferred = number
                self._wind_up(self.cause)
                return
        elif time.monotonic() - self._first_at < _DUPLICATE_S:
            return
        self._raise(number)

    def _raise(self, number: int) -> None:
        self._deferred = None
        handler = self._old_handlers[number]
        (handler if callable(handler) else terminate)(number, None)

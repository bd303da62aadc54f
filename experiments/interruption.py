"""Ctrl-C and SIGTERM, put off for as long as there are figures to save."""

import signal
import threading
import time
from collections.abc import Callable
from types import FrameType
from typing import Any

from controllers.termination import terminate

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

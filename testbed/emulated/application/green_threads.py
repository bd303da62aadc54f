"""Make os-ken's `hub` behave as Ryu's, as far as threads of the system can.

Ryu's green threads run one at a time, each until it waits, and a wait can be interrupted. In os-ken
5.0 `Event.wait` ignores its time-out, and `Timeout` and `kill` do nothing. Link discovery and the
spanning tree library need all three.
"""

import math
import sys
import threading
import time
from typing import Any

from os_ken.lib import hub

_LONGEST_HOLD_S = 2.0
"""An application may wait for its own thread while it starts."""
_TURN_S = 0.5
"""How long a thread may compute before Python lets another one run."""

_changed = threading.Condition()
_timeouts: list["Timeout"] = []


class Event:
    def __init__(self) -> None:
        self._is_set = False

    def is_set(self) -> bool:
        return self._is_set

    def set(self) -> None:
        with _changed:
            self._is_set = True
            _changed.notify_all()

    def clear(self) -> None:
        self._is_set = False

    def wait(self, timeout: float | None = None) -> bool:
        """This is where a thread gets its `Timeout`, or ends if it was killed."""
        thread = threading.current_thread()
        until = math.inf if timeout is None else time.monotonic() + timeout
        with _changed:
            while not (isinstance(thread, Thread) and thread.killed):
                own, now = [each for each in _timeouts if each.thread is thread], time.monotonic()
                if self._is_set:
                    return True
                for each in own:
                    if each.due <= now:
                        each.cancel()
                        raise each if isinstance(each.exception, bool | None) else each.exception
                if until <= now:
                    return False
                due = min([until, *(each.due for each in own)])
                _changed.wait(min(due - now, threading.TIMEOUT_MAX))
        raise hub.TaskExit


class Timeout(BaseException):
    """It runs from its creation. With `exception=False`, it only leaves its `with` block."""

    def __init__(self, seconds: float | None = None, exception: Any = None) -> None:
        self.seconds, self.exception = seconds, exception
        self.thread = threading.current_thread()
        self.due = math.inf if seconds is None else time.monotonic() + seconds
        with _changed:
            _timeouts.append(self)

    def cancel(self) -> None:
        with _changed:
            _timeouts[:] = [each for each in _timeouts if each is not self]

    def __enter__(self) -> "Timeout":
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> bool:
        self.cancel()
        return error is self and self.exception is False


class Thread(hub.HubThread):  # type: ignore[misc]
    may_run = threading.Event()
    """An application's `__init__` often spawns a thread before it sets that thread's attributes."""
    killed = False

    def run(self) -> None:
        self.may_run.wait(_LONGEST_HOLD_S)
        super().run()

    def cancel(self) -> None:
        with _changed:
            self.killed = True
            _changed.notify_all()

    kill = cancel


def sleep(seconds: float = 0) -> None:
    time.sleep(0)
    Event().wait(seconds)


def install() -> None:
    """Call it before the application loads, and set `Thread.may_run` once it has started."""
    hub.Event, hub.Timeout, hub.HubThread, hub.sleep = Event, Timeout, Thread, sleep
    hub.patch = lambda **modules: None
    sys.setswitchinterval(_TURN_S)

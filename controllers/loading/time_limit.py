"""Stop a user's policy when a decision takes too long. Built-in policies have no time limit.

Time is counted in a timer's ticks and not read from a clock, so a process that was suspended, or a
guest whose clock has jumped, loses one tick at most.
"""

import contextlib
import ctypes
import functools
import inspect
import math
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from types import FrameType, TracebackType
from typing import Any

from controllers.policy import Policy

_DECISIONS = ("place", "select", "watch", "notified")
_LONGEST_TICK_S = 0.5
_FEWEST_TICKS = 10

_deciding = ContextVar("deciding", default=False)
_shared: ContextVar["DecisionTimer | None"] = ContextVar("decision_timer", default=None)


@dataclass
class DecisionTimer:
    """Shared by the decisions of one operation, so that the time limit is waited out only once.

    Any thread may set `ended` to a reason. All the decisions then fail with that reason.
    """

    ended: str | None = None

    @contextlib.contextmanager
    def shared(self) -> Iterator[None]:
        token = _shared.set(self)
        try:
            yield
        finally:
            _shared.reset(token)


class _TimeUp(BaseException):
    """A `BaseException`, so that a policy's `except Exception` does not catch it."""


class _Clock:
    def __init__(self, limit_s: float | None) -> None:
        if limit_s is not None and not (isinstance(limit_s, int | float) and limit_s > 0):
            raise ValueError(f"`time_limit_s` must be above 0, or None, not {limit_s!r}")
        self._limit_s = limit_s or math.inf
        self._ticks = 0
        self.tick_s = min(_LONGEST_TICK_S, self._limit_s / _FEWEST_TICKS)
        self.timer = _shared.get() or DecisionTimer()

    def tick(self) -> bool:
        """Return whether the time is up."""
        self._ticks += 1
        if self._ticks * self.tick_s >= self._limit_s and not self.timer.ended:
            self.timer.ended = f"no decision within {self._limit_s:g} s, its `time_limit_s`"
        return self.timer.ended is not None


def limit_time(kind: type[Policy]) -> None:
    """Wrap the class's decision methods, so that each raises `TimeoutError` at its time limit."""
    for name in _DECISIONS:
        method = inspect.getattr_static(kind, name, None)
        if inspect.isfunction(method) and method is not Policy.notified:
            setattr(kind, name, _limited(_as_list(method) if name == "watch" else method))


def _as_list(method: Callable[..., Any]) -> Callable[..., Any]:
    """Run a generator to its end inside the time limit, since it works only while it is read."""
    return functools.wraps(method)(lambda *given: list(method(*given) or ()))


def _limited(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def limited(policy: Policy, *given: Any, **named: Any) -> Any:
        decide = functools.partial(method, policy, *given, **named)
        if _deciding.get():
            return decide()
        clock = _Clock(policy.time_limit_s)
        if clock.timer.ended:
            raise TimeoutError(clock.timer.ended)
        if threading.current_thread() is threading.main_thread() and hasattr(signal, "setitimer"):
            return _under_alarm(decide, clock)
        return _in_another_thread(decide, clock)

    return limited


def _under_alarm(decide: Callable[[], Any], clock: _Clock) -> Any:
    running = True

    def on_alarm(*_: object) -> None:
        if running and "pdb" not in _tracer() and clock.tick():
            raise _TimeUp

    handler = signal.signal(signal.SIGALRM, on_alarm)
    timer = signal.setitimer(signal.ITIMER_REAL, clock.tick_s, clock.tick_s)
    token = _deciding.set(True)
    try:
        try:
            return decide()
        finally:
            running = False
    except _TimeUp as time_up:
        raise TimeoutError(clock.timer.ended).with_traceback(time_up.__traceback__) from None
    finally:
        _deciding.reset(token)
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, handler)


def _tracer() -> str:
    """The module that traces this thread. Under a debugger there is no time limit."""
    return type(getattr(sys.gettrace(), "__self__", None)).__module__


@dataclass
class _DecisionThread:
    """Runs decisions for a thread that no signal can interrupt, and that can then stop waiting."""

    tasks: SimpleQueue[Callable[[], Any]] = field(default_factory=SimpleQueue)
    answers: SimpleQueue[tuple[Any, BaseException | None]] = field(default_factory=SimpleQueue)

    def __post_init__(self) -> None:
        thread = threading.Thread(target=self._serve, name="policy", daemon=True)
        thread.start()
        self._ident = thread.ident or 0

    def abandon(self) -> TracebackType | None:
        """Stop the thread when it next runs Python code, and return where it is now."""
        where = _traceback(sys._current_frames().get(self._ident))
        ctypes.pythonapi.PyThreadState_SetAsyncExc(
            ctypes.c_ulong(self._ident), ctypes.py_object(_TimeUp)
        )
        return where

    def _serve(self) -> None:
        _deciding.set(True)
        with contextlib.suppress(_TimeUp):
            while True:
                self.answers.put(_outcome(self.tasks.get()))


_idle: list[_DecisionThread] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


def _in_another_thread(decide: Callable[[], Any], clock: _Clock) -> Any:
    try:
        thread = _idle.pop()
    except IndexError:
        thread = _DecisionThread()
    thread.tasks.put(decide)
    while True:
        try:
            decision, error = thread.answers.get(timeout=clock.tick_s)
            break
        except Empty:
            if clock.tick():
                raise TimeoutError(clock.timer.ended).with_traceback(thread.abandon()) from None
    _idle.append(thread)
    if error is not None:
        raise error
    return decision


def _outcome(decide: Callable[[], Any]) -> tuple[Any, BaseException | None]:
    try:
        return decide(), None
    except _TimeUp:
        raise
    except BaseException as error:
        return None, error


def _traceback(innermost: FrameType | None) -> TracebackType | None:
    chain = None
    for frame, line in traceback.walk_stack(innermost) if innermost else ():
        chain = TracebackType(chain, frame, frame.f_lasti, line or 0)
    return chain

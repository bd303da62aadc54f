"""Typed method calls on an object in another process, many at once over one stream of messages.

A caller names a method by reference, as in `caller.call(Backend.apply, install, remove)`, so mypy
checks its arguments and its result. A generator is stepped by its consumer, one item a call, so it
never runs ahead of a slow reader.
"""

import contextlib
import itertools
import pickle
import select
import threading
import traceback
from collections.abc import Callable, Generator
from dataclasses import dataclass
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

from controllers.errors import LabError

T = TypeVar("T")
R = TypeVar("R")
P = ParamSpec("P")


@dataclass(frozen=True)
class _Invoke:
    """Call a method. If it returns a `generator`, keep that and reply with a handle for it."""

    method: str
    arguments: bytes
    """The positional and the keyword arguments, pickled, so that a `Relay` need not read them."""
    generator: bool = False


@dataclass(frozen=True)
class _Next:
    handle: int


@dataclass(frozen=True)
class _Close:
    handle: int


_Action = _Invoke | _Next | _Close


@dataclass(frozen=True)
class Call:
    number: int
    action: _Action


@dataclass(frozen=True)
class Reply:
    number: int
    value: Any = None
    error: LabError | None = None


class Channel:
    """A connection on which any thread may send."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._lock = threading.Lock()

    def send(self, message: object) -> None:
        """A message that cannot be sent is dropped. `read` notices that the other end has gone."""
        with self._lock, contextlib.suppress(OSError):
            self._connection.send_bytes(pickle.dumps(message))

    def read(self, take: Callable[[Any], None]) -> None:
        """Pass on each message until the other end closes."""
        with contextlib.suppress(EOFError, OSError):
            while True:
                take(self._connection.recv())

    def has_hung_up(self) -> bool:
        """Whether the other end has gone, even if `read` has not noticed yet."""
        watch = select.poll()
        try:
            watch.register(self._connection.fileno(), select.POLLHUP)
        except OSError:
            return True
        return bool(watch.poll(0))

    def close(self) -> None:
        with self._lock:
            self._connection.close()


class Caller(Generic[T]):
    """Calls methods of a remote `T`. The thread that reads the stream gives replies to `take`."""

    def __init__(self, send: Callable[[Call], None]) -> None:
        self._send = send
        self._numbers = itertools.count()
        self._waiting: dict[int, SimpleQueue[Reply]] = {}
        self._lost: Callable[[], LabError] | None = None

    def call(
        self, method: Callable[Concatenate[T, P], R], *arguments: P.args, **keywords: P.kwargs
    ) -> R:
        result: R = self.ask(_Invoke(method.__name__, pickle.dumps((arguments, keywords))))
        return result

    def iterate(
        self,
        method: Callable[Concatenate[T, P], Generator[R, None, None]],
        *arguments: P.args,
        **keywords: P.kwargs,
    ) -> Generator[R, None, None]:
        packed = pickle.dumps((arguments, keywords))
        handle = self.ask(_Invoke(method.__name__, packed, generator=True))
        try:
            while items := self.ask(_Next(handle)):
                yield items[0]
        finally:
            with contextlib.suppress(LabError):
                self.ask(_Close(handle))

    def take(self, reply: Reply) -> None:
        if replies := self._waiting.get(reply.number):
            replies.put(reply)

    def hang_up(self, error: Callable[[], LabError]) -> None:
        """Make the waiting calls, and all later calls, raise `error()`."""
        self._lost = self._lost or error
        for number in list(self._waiting):
            self.take(Reply(number, error=self._lost()))

    def ask(self, action: _Action) -> Any:
        number = next(self._numbers)
        replies = self._waiting[number] = SimpleQueue()
        try:
            if self._lost:
                raise self._lost()
            self._send(Call(number, action))
            reply = replies.get()
        finally:
            del self._waiting[number]
        if reply.error:
            raise reply.error
        return reply.value


class Relay(Generic[T]):
    """A target that stands for a remote `T`. A `CallServer` passes calls on to it unread.

    Only a generator is called on the relay itself, since the server must be able to close it.
    """

    def __init__(self, caller: Caller[T]) -> None:
        self.caller = caller


class CallServer(Generic[T]):
    """Runs each call on `target` at once, in a thread that is free or else in a new one."""

    def __init__(self, target: T, send: Callable[[Reply], None]) -> None:
        self._target = target
        self._send = send
        self._calls: SimpleQueue[Call | None] = SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._free = threading.Semaphore(0)
        self._handles = itertools.count()
        self._generators: dict[int, tuple[Generator[Any, None, None], threading.Lock]] = {}

    def take(self, call: Call) -> None:
        self._calls.put(call)
        if not self._free.acquire(blocking=False):
            self._threads.append(thread := threading.Thread(target=self._work, daemon=True))
            thread.start()

    def finish(self) -> None:
        """Wait for the calls in progress, and close the generators that the caller left open."""
        for _ in self._threads:
            self._calls.put(None)
        for thread in self._threads:
            thread.join()
        for handle in list(self._generators):
            self._close(handle)

    def _work(self) -> None:
        while call := self._calls.get():
            self._answer(call)
            del call  # A call may hold all of a network's tables.
            self._free.release()

    def _answer(self, call: Call) -> None:
        try:
            self._send(Reply(call.number, self._perform(call.action)))
        except LabError as error:
            self._send(Reply(call.number, error=error))
        except Exception:
            failure = LabError(f"the lab failed unexpectedly:\n{traceback.format_exc()}")
            self._send(Reply(call.number, error=failure))

    def _perform(self, action: _Action) -> object:
        if isinstance(action, _Next):
            return self._next(action.handle)
        if isinstance(action, _Close):
            self._close(action.handle)
            return None
        if isinstance(self._target, Relay) and not action.generator:
            return self._target.caller.ask(action)
        arguments, keywords = pickle.loads(action.arguments)
        result = getattr(self._target, action.method)(*arguments, **keywords)
        if not action.generator:
            return result
        handle = next(self._handles)
        self._generators[handle] = result, threading.Lock()
        return handle

    def _next(self, handle: int) -> list[Any]:
        generator, lock = self._generators[handle]
        with lock:
            return list(itertools.islice(generator, 1))

    def _close(self, handle: int) -> None:
        generator, lock = self._generators.pop(handle)
        with lock:
            generator.close()

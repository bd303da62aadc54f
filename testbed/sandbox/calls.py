"""Method calls on an object in another process, any number at once over one stream of messages.

A generator is stepped by its consumer, one item a call, so it never runs ahead of a slow reader.
"""

import contextlib
import itertools
import select
import threading
import traceback
from collections.abc import Callable, Generator
from dataclasses import dataclass
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Any

from controllers.errors import LabError

_OPEN, _NEXT, _CLOSE = "<open>", "<next>", "<close>"


@dataclass(frozen=True)
class Call:
    number: int
    method: str
    arguments: tuple[Any, ...]


@dataclass(frozen=True)
class Reply:
    number: int
    value: Any = None
    error: LabError | None = None


class Channel:
    """A connection on which any thread may send."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._turn = threading.Lock()

    def send(self, message: object) -> None:
        """What cannot be sent is dropped: the reader then finds that the other end has gone."""
        with self._turn, contextlib.suppress(OSError):
            self._connection.send(message)

    def read(self, take: Callable[[Any], None]) -> None:
        """Pass on each message until the other end goes."""
        with contextlib.suppress(EOFError, OSError):
            while True:
                take(self._connection.recv())

    def has_hung_up(self) -> bool:
        """Whether the other end has gone, even if the reader has yet to find that."""
        watch = select.poll()
        try:
            watch.register(self._connection.fileno(), select.POLLHUP)
        except OSError:
            return True
        return bool(watch.poll(0))

    def close(self) -> None:
        with self._turn:
            self._connection.close()


class Caller:
    """Sends calls with `send`. Whoever reads the stream gives it the replies."""

    def __init__(self, send: Callable[[Call], None]) -> None:
        self._send = send
        self._numbers = itertools.count()
        self._waiting: dict[int, SimpleQueue[Reply]] = {}
        self._lost: Callable[[], LabError] | None = None

    def call(self, method: str, *arguments: object) -> Any:
        number = next(self._numbers)
        replies = self._waiting[number] = SimpleQueue()
        try:
            if self._lost:
                raise self._lost()
            self._send(Call(number, method, arguments))
            reply = replies.get()
        finally:
            del self._waiting[number]
        if reply.error:
            raise reply.error
        return reply.value

    def iterate(self, method: str, *arguments: object) -> Generator[Any, None, None]:
        handle = self.call(_OPEN, method, *arguments)
        try:
            while items := self.call(_NEXT, handle):
                yield items[0]
        finally:
            with contextlib.suppress(LabError):
                self.call(_CLOSE, handle)

    def take(self, reply: Reply) -> None:
        if replies := self._waiting.get(reply.number):
            replies.put(reply)

    def hang_up(self, error: Callable[[], LabError]) -> None:
        """Fail the calls that wait, and all later ones."""
        self._lost = self._lost or error
        for number in list(self._waiting):
            self.take(Reply(number, error=self._lost()))


class CallServer:
    """Runs each call on `target` at once, in a thread that is free or else in a new one."""

    def __init__(self, target: object, send: Callable[[Reply], None]) -> None:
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
            del call  # It may hold all of a network's tables.
            self._free.release()

    def _answer(self, call: Call) -> None:
        own: dict[str, Callable[..., Any]]
        own = {_OPEN: self._open, _NEXT: self._next, _CLOSE: self._close}
        try:
            method = own.get(call.method) or getattr(self._target, call.method)
            self._send(Reply(call.number, method(*call.arguments)))
        except LabError as error:
            self._send(Reply(call.number, error=error))
        except Exception:
            failure = LabError(f"the lab failed unexpectedly:\n{traceback.format_exc()}")
            self._send(Reply(call.number, error=failure))

    def _open(self, method: str, *arguments: object) -> int:
        handle = next(self._handles)
        self._generators[handle] = getattr(self._target, method)(*arguments), threading.Lock()
        return handle

    def _next(self, handle: int) -> list[Any]:
        generator, turn = self._generators[handle]
        with turn:
            return list(itertools.islice(generator, 1))

    def _close(self, handle: int) -> None:
        generator, turn = self._generators.pop(handle)
        with turn:
            generator.close()

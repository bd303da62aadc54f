"""Send a `path`, repeat it until it is answered, and then let the task that waits for it go on."""

import itertools
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import TypeVar

from controllers.signalling.agents.messages import Message
from controllers.signalling.agents.node import Node

T = TypeVar("T")


@dataclass(frozen=True)
class Reply:
    """A grant is good from `asked_at`, since every router's lease began later than that."""

    message: Message
    asked_at: float

    @property
    def granted(self) -> bool:
        return self.message.kind == "resv"


Task = Generator[Message, Reply | None, T]
"""Yields each `path` that it wants sent, and is given the reply, or None if none came."""

TRIES = 4
FIRST_PATIENCE_S = 0.2
"""Beyond twice the round trip. It doubles with each try."""

_SERIALS_A_BOOT = 10**9


@dataclass
class _Exchange:
    task: Task[None]
    message: Message
    tries: int = 0
    sent_at: float = 0.0


class Exchanges:
    """One at a time for each route: a new one ends the one before."""

    def __init__(self, node: Node, send: Callable[[Message], None]) -> None:
        self.serials = itertools.count(node.boot * _SERIALS_A_BOOT + 1)
        self._node = node
        self._send = send
        self._open: dict[int, _Exchange] = {}

    def __contains__(self, way: int) -> bool:
        return way in self._open

    def start(self, task: Task[None]) -> None:
        self._node.soon(lambda: self._resume(task, None))

    def answered(self, answer: Message) -> None:
        """An answer to an earlier try is ignored: the later one may yet undo what it says."""
        exchange = self._open.get(answer.way)
        if exchange and exchange.message.serial == answer.serial:
            del self._open[answer.way]
            self._resume(exchange.task, Reply(answer, exchange.sent_at))

    def cancel(self, way: int) -> None:
        if exchange := self._open.pop(way, None):
            self.start(exchange.task)

    def _resume(self, task: Task[None], reply: Reply | None) -> None:
        try:
            message = task.send(reply)
        except StopIteration:
            return
        self.cancel(message.way)
        exchange = self._open[message.way] = _Exchange(task, message)
        self._try(exchange)

    def _try(self, exchange: _Exchange) -> None:
        node, message = self._node, exchange.message
        if self._open.get(message.way) is not exchange:
            return
        if exchange.tries == TRIES:
            self.cancel(message.way)
            return
        purpose = "retry" if exchange.tries else message.purpose
        exchange.message = message._replace(serial=next(self.serials), purpose=purpose)
        timer = FIRST_PATIENCE_S + 4 * sum(node.arcs[arc].delay_s for arc in message.route)
        node.at(node.now + timer * 2**exchange.tries, lambda: self._try(exchange))
        exchange.tries, exchange.sent_at = exchange.tries + 1, node.now
        self._send(exchange.message)

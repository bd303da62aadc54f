"""What the engine waits for, under a signalling that answers later.

If the engine plans the paths, it reserves the bandwidth at once, so that the next decision sees it.
The change is announced, and the caller gets its answer, only when the routers have confirmed it.
If the routers choose the paths, the caller waits for the answer to its question.
"""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from controllers.policy import Notification, Reject
from controllers.signalling.orders import Configure, Question
from controllers.tables import Fec

Finish = Callable[[Reject | None], None]
"""Completes an operation. It is given the refusal, or None for success."""


@dataclass(frozen=True)
class OpenQuestion:
    """`fec` is the FEC of the request or the LSP, if the question is to admit one."""

    router: str
    fec: Fec | None
    finish: Finish


@dataclass(frozen=True)
class _Waiter:
    lsps: set[str]
    finish: Finish


class PendingAnswers:
    def __init__(self) -> None:
        self.questions: dict[Question, OpenQuestion] = {}
        self.unconfirmed: dict[str, list[Notification]] = {}
        """The LSPs whose latest order awaits a report, each with what to announce then."""
        self.ready: deque[tuple[Finish, Reject | None]] = deque()
        """The operations whose outcome is known. Admission control completes them."""
        self._waiters: dict[str, list[_Waiter]] = {}

    @property
    def waiting(self) -> bool:
        return bool(self.questions or self.unconfirmed)

    def configuring(self, name: str) -> OpenQuestion | None:
        """The open question that is to set up this LSP, if there is one."""
        for question, details in self.questions.items():
            if isinstance(question, Configure) and question.request.name == name:
                return details
        return None

    def expect(self, name: str, change: Notification | None = None) -> None:
        """Note an order. An LSP that has never been announced stays "placed" when it moves."""
        changes = self.unconfirmed.setdefault(name, [])
        if change and changes and changes[0].what == "placed":
            changes[0] = replace(change, what="placed", why="")
        elif change:
            changes.append(change)

    def when_confirmed(self, lsps: Iterable[str], finish: Finish) -> None:
        """Call `finish` once the routers have confirmed all these LSPs, or one has failed."""
        if self.unconfirmed and (names := self.unconfirmed.keys() & lsps):
            waiter = _Waiter(names, finish)
            for name in names:
                self._waiters.setdefault(name, []).append(waiter)
        else:
            finish(None)

    def confirm(self, name: str) -> list[Notification]:
        for waiter in self._waiters.pop(name, ()):
            if waiter.lsps == {name}:
                self.ready.append((waiter.finish, None))
            waiter.lsps.discard(name)
        return self.unconfirmed.pop(name)

    def fail(self, name: str, why: str) -> None:
        """End the wait for an LSP, if there is one, with a refusal."""
        self.unconfirmed.pop(name, None)
        for waiter in self._waiters.pop(name, ()):
            if waiter.lsps:
                waiter.lsps.clear()
                # The latest is undone first: a request must leave before its LSP does.
                self.ready.appendleft((waiter.finish, Reject(why)))

"""Pass on what the engine and the routers have done, to the table of requests and the listener.

The engine notifies in the middle of an operation, when the table of requests may not agree with it
yet. So its notifications wait in a queue until admission control calls `settle`.
"""

from collections import deque
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from controllers.policy import Notification, Reject
from controllers.signalling.orders import Admit, Answered, Configure, LspReport
from controllers.tables import Fec
from controllers.te.engine import Engine
from controllers.te.notifications import Listener
from controllers.te.requests import CarriedRequest, RequestTable
from controllers.te.reviews import Reviews
from controllers.te.trunks import Trunks

_VISIBLE = ("configured", "shared")
"""The roles of the LSPs that users see. Any other LSP is known only by its one request."""


class Dispatcher:
    """`configured` has the FEC of each configured LSP, and is shared with admission control."""

    def __init__(
        self,
        engine: Engine,
        requests: RequestTable,
        configured: dict[str, Fec],
        listener: Listener,
        trunks: Trunks | None,
        reviews: Reviews | None,
    ) -> None:
        self._engine = engine
        self._requests = requests
        self._configured = configured
        self._listener = listener
        self._trunks = trunks
        self._reviews = reviews
        self._queued: deque[tuple[Notification, bool]] = deque()
        self._visible: set[str] = set()

    def restore(self) -> None:
        """Learn the LSPs of an engine that has been restored."""
        records = self._engine.admitted
        self._visible = {name for name, record in records.items() if record.role in _VISIBLE}

    def hide(self, lsps: Collection[str]) -> None:
        """Keep from the listener what is queued on these LSPs, and their release."""
        self._visible.difference_update(lsps)
        for index, (notification, _) in enumerate(list(self._queued)):
            if notification.name in lsps:
                self._queued[index] = notification, False

    def take_lsp(self, report: LspReport) -> None:
        name, fecs = report.request.name, []
        if report.configured and name not in self._configured:
            question = self._engine.pending.configuring(name)
            assert question and question.fec, "a new configured LSP answers a `Configure`"
            self._configured[name] = question.fec
            fecs.append(question.fec)
        self._engine.take_report(report, *fecs)

    def take_answer(self, answer: Answered) -> None:
        question, counters = answer.question, self._engine.counters
        asked = self._engine.pending.questions.pop(question)
        if isinstance(question, Admit) and not answer.refusal:
            assert asked.fec
            self._engine.map_fec(asked.fec, (answer.lsp,))
            self._requests.enter(CarriedRequest(question.request, asked.fec, (answer.lsp,)))
            counters.routed += answer.signalled
            counters.signalling += answer.signalled
        elif isinstance(question, Configure) and answer.refusal:
            self._listener.lsp(Notification("rejected", question.request.name, why=answer.refusal))
        asked.finish(Reject(answer.refusal) if answer.refusal else None)

    def queue(self, notification: Notification) -> None:
        name = notification.name
        if notification.what == "rejected":
            return
        record = self._engine.admitted.get(name)
        if record and record.role in _VISIBLE:
            self._visible.add(name)
        self._queued.append((notification, name in self._visible))
        if notification.what == "released":
            self._visible.discard(name)

    @contextmanager
    def settling(self) -> Iterator[None]:
        try:
            yield
        finally:
            self.settle()

    def settle(self) -> None:
        """Complete the operations that have their answer, and pass the notifications on."""
        engine, ready = self._engine, self._engine.pending.ready
        while ready or self._queued:
            if ready:
                finish, refusal = ready.popleft()
                finish(refusal)
                continue
            notification, visible = self._queued.popleft()
            self._listener.touched("lsp", notification.name)
            if visible:
                self._listener.lsp(notification)
            if notification.what in ("placed", "released"):
                continue
            if (record := engine.admitted.get(notification.name)) is None:
                continue
            lost = not notification.path and notification.name not in engine.ted.lsps
            if lost and self._trunks and record.role == "shared":
                self._trunks.split_up(notification)
            else:
                self._requests.pass_on(notification, visible)
        if self._reviews:
            self._reviews.schedule()

"""What one operation on a live lab did."""

import time
from dataclasses import dataclass, field
from typing import Literal

from controllers.bookings import Listener
from controllers.broker import Broker
from controllers.notices import Notice
from controllers.reasons import Reasons
from controllers.topology import Arc
from experiments.live import explanations

Kind = Literal["lsp", "request", "link", "router", "lab"]


@dataclass(frozen=True)
class Event:
    kind: Kind
    what: str
    name: str | None = None
    path: tuple[str, ...] | None = None
    why: str = ""
    time: float = field(default_factory=time.time)


class Changes(Listener):
    """The events, and the names of what has to be stored again, in the order first touched.

    Give it the `broker` that it listens to, and have decisions explained into `reasons`.
    """

    broker: Broker | None = None

    def __init__(self) -> None:
        self.events: list[Event] = []
        self.lsps: dict[str, None] = {}
        self.requests: dict[str, None] = {}
        self.reasons: Reasons = {}

    def request(self, notice: Notice) -> None:
        self._keep("request", notice)

    def lsp(self, notice: Notice) -> None:
        self._keep("lsp", notice)

    def agent_restarted(self, router: str) -> None:
        self.events.append(Event("router", "agent restarted", router))

    def signal(self, arc: Arc, why: str) -> None:
        self.events.append(Event("link", "signal", arc.name, why=why))

    def touched(self, kind: Literal["lsp", "request"], name: str) -> None:
        (self.lsps if kind == "lsp" else self.requests)[name] = None

    @property
    def empty(self) -> bool:
        return not (self.events or self.lsps or self.requests)

    def clear(self) -> None:
        self.events, self.lsps, self.requests = [], {}, {}
        self.reasons.clear()

    def _keep(self, kind: Kind, notice: Notice) -> None:
        if notice.what != "relabelled":
            path = notice.path.routers if notice.path else None
            explain = explanations.for_lsp if kind == "lsp" else explanations.for_request
            why = explain(self.broker, self.reasons, notice) if self.broker else notice.why
            self.events.append(Event(kind, notice.what, notice.name, path, why))

"""What one operation on a live lab changed: its events, each with a reason, and what to store."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from controllers.equal_cost import equal_cost_routes
from controllers.policy import Notification
from controllers.signalling.orders import Sent
from controllers.te.admission import AdmissionControl
from controllers.te.notifications import Listener
from controllers.te.protection import assess, sentences
from controllers.te.reasons import Reasons
from controllers.topology import Arc
from controllers.units import format_rate
from experiments.run.message_log import Message
from mplslab.server.message_events import MessageTeller, Told

Kind = Literal["lsp", "request", "link", "router", "lab"]


@dataclass(frozen=True)
class LabEvent:
    kind: Kind
    what: str
    name: str | None = None
    path: tuple[str, ...] | None = None
    why: str = ""
    time: float = field(default_factory=time.time)


class Changes(Listener):
    """Collects events, and the names of the changed LSPs and requests in order of first change.

    For events with reasons, set `admission` and make decisions inside `explaining(reasons)`.
    """

    admission: AdmissionControl | None = None
    epoch = 0.0
    """When the engine's clock started, in seconds since 1970."""

    def __init__(self) -> None:
        self.messages: list[Message] = []
        """The new rows of the table of messages."""
        self._teller = MessageTeller()
        self.events: list[LabEvent] = []
        self.lsps: dict[str, None] = {}
        self.requests: dict[str, None] = {}
        self.reasons: Reasons = {}
        self._shortfalls: dict[tuple[Kind, str], list[str]] = {}
        """What the log last said of the protection of each LSP or request that lacks any."""

    def for_what_if(self) -> "Changes":
        """An empty collection, which does not repeat the warnings that this one has given."""
        trial = Changes()
        trial._shortfalls = dict(self._shortfalls)
        return trial

    def request(self, notification: Notification) -> None:
        self._add_event("request", notification)
        self._report_protection("request", notification.name)

    def lsp(self, notification: Notification) -> None:
        self._add_event("lsp", notification)
        self._report_protection("lsp", notification.name)

    def agent_restarted(self, router: str) -> None:
        self.events.append(LabEvent("router", "agent restarted", router))

    def signal(self, arc: Arc, why: str) -> None:
        self.events.append(LabEvent("link", "signal", arc.name, why=why))

    def message(self, sent: Sent) -> None:
        self.messages.append(Message.of(sent, self.epoch))
        self._teller.add(self.messages[-1])

    def signalled(self, lsp: str, setup_s: float) -> None:
        self.messages.append(Message(time.time(), "up", "", "", lsp, 0, "", 1000 * setup_s))
        is_bypass = self.admission is not None and lsp not in self.admission.engine.admitted
        self._tell(self._teller.signalled(lsp, setup_s, brief=is_bypass))

    def tell_messages(self) -> None:
        """Add the events for messages that brought no LSP up, once the routers have paused."""
        self._tell(self._teller.ended())

    def _tell(self, told: Iterable[Told]) -> None:
        for what, lsp, why in told:
            self.events.append(LabEvent("lsp" if lsp else "lab", what, lsp, why=why))

    def touched(self, kind: Literal["lsp", "request"], name: str) -> None:
        (self.lsps if kind == "lsp" else self.requests)[name] = None

    @property
    def empty(self) -> bool:
        return not (self.events or self.lsps or self.requests or self.messages)

    def clear(self) -> None:
        self.events, self.lsps, self.requests, self.messages = [], {}, {}, []
        self.reasons.clear()

    def _add_event(self, kind: Kind, notification: Notification) -> None:
        if notification.what == "relabelled":
            return
        why = notification.why
        if self.admission and notification.what in ("placed", "moved"):
            explain = _lsp_reason if kind == "lsp" else _request_reason
            why = explain(self.admission, self.reasons, notification)
        path = notification.path.routers if notification.path else None
        self.events.append(LabEvent(kind, notification.what, notification.name, path, why))

    def _report_protection(self, kind: Kind, name: str) -> None:
        """Log each new way in which protection falls short, and when none is left."""
        before = self._shortfalls.pop((kind, name), [])
        found = _shortfalls(self.admission, kind, name) if self.admission else None
        if found:
            self._shortfalls[kind, name] = found
            for sentence in found:
                if sentence not in before:
                    self.events.append(LabEvent(kind, "not fully protected", name, why=sentence))
        elif before and found is not None:
            self.events.append(
                LabEvent(kind, "protected", name, why="its backups lack nothing now")
            )


def _shortfalls(admission: AdmissionControl, kind: Kind, name: str) -> list[str] | None:
    """None if the LSP or request has no path, asks for no protection, or is being repaired."""
    engine, requests = admission.engine, admission.requests
    if kind == "lsp":
        lsp = engine.ted.lsps.get(name)
        hops = assess(engine.signalling, lsp, lsp.request) if lsp and lsp.request.protect else []
    else:
        is_asked = name in requests and requests[name].request.protect
        hops = requests.protection(name) if is_asked else []
    found = [f"it {sentence}" for sentence in sentences(hops)]
    is_repairing = any(hop.is_pending or hop.arc.link in engine.ted.failed_links for hop in hops)
    return found if found or (hops and not is_repairing) else None


def _lsp_reason(admission: AdmissionControl, reasons: Reasons, notification: Notification) -> str:
    path_reason = _path_reason(admission, reasons, notification.name, notification)
    return _join(notification.why, path_reason)


def _request_reason(
    admission: AdmissionControl, reasons: Reasons, notification: Notification
) -> str:
    if notification.name not in admission.requests:
        return notification.why
    lsps = admission.requests[notification.name].lsps
    record = admission.engine.admitted.get(lsps[0])
    if record is None:  # The shared LSP is lost, and the request is not yet placed again.
        return notification.why
    if admission.requests.is_parallel(lsps):
        shares = (
            f"{100 * s:.3g} % on {path}" for path, s in admission.requests.paths(notification.name)
        )
        return _join(notification.why, f"the LSPs {', '.join(lsps)} share it: {', '.join(shares)}")
    if (routes := equal_cost_routes(admission.engine.ted)) and (main := notification.path):
        links = routes.shares(record.request.source, record.request.destination)
        if len(links) > main.hops:
            divided = "the routers divide it over this path and the others of equal cost"
            return _join(notification.why, divided)
    if record.role in ("own", "hop_by_hop"):
        alone = record.role == "hop_by_hop" and notification.what == "placed"
        how = "it goes hop by hop, without an LSP of its own" if alone else ""
        return _join(notification.why, how, _path_reason(admission, reasons, lsps[0], notification))
    if notification.what == "moved":  # The LSP's own event has the reason.
        return notification.why
    if len(lsps) > 1:
        return f"the chain of LSPs {', '.join(lsps)} has room for it"
    size = record.request.bandwidth_bps
    left = format_rate(max(0, size - admission.requests.used_bps(lsps[0])))
    return f"it rides LSP {lsps[0]}, and leaves {left} of its {format_rate(size)} unused"


def _path_reason(
    admission: AdmissionControl, reasons: Reasons, lsp: str, notification: Notification
) -> str:
    record = admission.engine.admitted.get(lsp)
    if record and record.request.returning and notification.what == "placed":
        return f"the way back of {record.request.partner}"
    if (routes := equal_cost_routes(admission.engine.ted)) and routes.held is not None:
        return ""  # The routers chose it, and it need not be the shortest.
    path, why = reasons.get(lsp, (None, ""))
    return why if path == notification.path else ""


def _join(*parts: str) -> str:
    return "; ".join(filter(None, parts))

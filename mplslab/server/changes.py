"""JOINED: Complete the engine's notices with the reason for each path.

What one operation on a live lab did.
"""

import time
from dataclasses import dataclass, field
from typing import Literal

from controllers.te.admission import AdmissionControl
from controllers.te.notifications import Notification
from controllers.te.reasons import Reasons
from controllers.te.requests import Listener
from controllers.topology import Arc
from controllers.units import format_rate


def for_lsp(admission: AdmissionControl, reasons: Reasons, notice: Notification) -> str:
    if notice.what not in ("placed", "moved"):
        return notice.why
    return _join(notice.why, _chosen(admission, reasons, notice.name, notice))


def for_request(admission: AdmissionControl, reasons: Reasons, notice: Notification) -> str:
    if notice.what not in ("placed", "moved") or notice.name not in admission.requests:
        return notice.why
    legs = admission.requests[notice.name].lsps
    record = admission.engine.admitted.get(legs[0])
    if record is None:  # Its shared LSP is lost, and it has yet to be placed again.
        return notice.why
    if record.role in ("own", "hop_by_hop"):
        alone = record.role == "hop_by_hop" and notice.what == "placed"
        how = "it goes hop by hop, without an LSP of its own" if alone else ""
        return _join(notice.why, how, _chosen(admission, reasons, legs[0], notice))
    if notice.what == "moved":  # The LSP's own event says why it went where it did.
        return notice.why
    if len(legs) > 1:
        return f"the chain of LSPs {', '.join(legs)} has room for it"
    size = record.request.bandwidth_bps
    left = format_rate(max(0, size - admission.requests.used_bps(legs[0])))
    return f"it rides LSP {legs[0]}, and leaves {left} of its {format_rate(size)} unused"


def _chosen(admission: AdmissionControl, reasons: Reasons, lsp: str, notice: Notification) -> str:
    record = admission.engine.admitted.get(lsp)
    if record and record.request.returning and notice.what == "placed":
        return f"the way back of {record.request.partner}"
    path, why = reasons.get(lsp, (None, ""))
    return why if path == notice.path else ""


def _join(*parts: str) -> str:
    return "; ".join(filter(None, parts))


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
    """The events, and the names of what has to be stored again, in the order first touched.

    Give it the `admission` that it listens to, and have decisions explained into `reasons`.
    """

    admission: AdmissionControl | None = None

    def __init__(self) -> None:
        self.events: list[LabEvent] = []
        self.lsps: dict[str, None] = {}
        self.requests: dict[str, None] = {}
        self.reasons: Reasons = {}

    def request(self, notice: Notification) -> None:
        self._keep("request", notice)

    def lsp(self, notice: Notification) -> None:
        self._keep("lsp", notice)

    def agent_restarted(self, router: str) -> None:
        self.events.append(LabEvent("router", "agent restarted", router))

    def signal(self, arc: Arc, why: str) -> None:
        self.events.append(LabEvent("link", "signal", arc.name, why=why))

    def touched(self, kind: Literal["lsp", "request"], name: str) -> None:
        (self.lsps if kind == "lsp" else self.requests)[name] = None

    @property
    def empty(self) -> bool:
        return not (self.events or self.lsps or self.requests)

    def clear(self) -> None:
        self.events, self.lsps, self.requests = [], {}, {}
        self.reasons.clear()

    def _keep(self, kind: Kind, notice: Notification) -> None:
        if notice.what != "relabelled":
            path = notice.path.routers if notice.path else None
            explain = for_lsp if kind == "lsp" else for_request
            why = explain(self.admission, self.reasons, notice) if self.admission else notice.why
            self.events.append(LabEvent(kind, notice.what, notice.name, path, why))

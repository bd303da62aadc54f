"""Complete the engine's notices with the reason for each path."""

from controllers.broker import Broker
from controllers.notices import Notice
from controllers.reasons import Reasons
from controllers.units import format_rate


def for_lsp(broker: Broker, reasons: Reasons, notice: Notice) -> str:
    if notice.what not in ("placed", "moved"):
        return notice.why
    return _join(notice.why, _chosen(broker, reasons, notice.name, notice))


def for_request(broker: Broker, reasons: Reasons, notice: Notice) -> str:
    if notice.what not in ("placed", "moved") or notice.name not in broker.bookings:
        return notice.why
    legs = broker.bookings[notice.name].legs
    record = broker.engine.admitted.get(legs[0])
    if record is None:  # Its shared LSP is lost, and it has yet to be placed again.
        return notice.why
    if record.role in ("own", "hop_by_hop"):
        alone = record.role == "hop_by_hop" and notice.what == "placed"
        how = "it goes hop by hop, without an LSP of its own" if alone else ""
        return _join(notice.why, how, _chosen(broker, reasons, legs[0], notice))
    if notice.what == "moved":  # The LSP's own event says why it went where it did.
        return notice.why
    if len(legs) > 1:
        return f"the chain of LSPs {', '.join(legs)} has room for it"
    size = record.request.bandwidth_bps
    left = format_rate(max(0, size - broker.bookings.used_bps(legs[0])))
    return f"it rides LSP {legs[0]}, and leaves {left} of its {format_rate(size)} unused"


def _chosen(broker: Broker, reasons: Reasons, lsp: str, notice: Notice) -> str:
    record = broker.engine.admitted.get(lsp)
    if record and record.request.returning and notice.what == "placed":
        return f"the way back of {record.request.partner}"
    path, why = reasons.get(lsp, (None, ""))
    return why if path == notice.path else ""


def _join(*parts: str) -> str:
    return "; ".join(filter(None, parts))

"""The LSP and request databases, which TEAM's simulation tool can print when it ends."""

from dataclasses import dataclass

from controllers.bookings import Booking
from controllers.broker import Broker
from controllers.routes import labels_of


@dataclass(frozen=True)
class LspRow:
    """`labels` are those that the routers after the ingress receive."""

    name: str
    role: str
    source: str
    destination: str
    traffic_class: str
    priority: int
    bandwidth_bps: int
    used_bps: int
    state: str
    path: list[str] | None
    labels: list[int]


@dataclass(frozen=True)
class RequestRow:
    name: str
    source: str
    destination: str
    traffic_class: str
    priority: int
    bandwidth_bps: int
    state: str
    path: list[str] | None
    lsps: list[str]


@dataclass(frozen=True)
class Databases:
    lsps: list[LspRow]
    requests: list[RequestRow]


def databases(broker: Broker) -> Databases:
    engine = broker.engine
    signalled = [name for name, record in engine.admitted.items() if engine.is_signalled(record)]
    return Databases(
        [_lsp(broker, name) for name in signalled],
        [_request(broker, booking) for booking in broker.bookings],
    )


def _lsp(broker: Broker, name: str) -> LspRow:
    record, held = broker.engine.admitted[name], broker.engine.ledger.lsps.get(name)
    return LspRow(
        name=name,
        role=record.role,
        source=record.request.source,
        destination=record.request.destination,
        traffic_class=record.request.traffic_class.value,
        priority=record.request.priority,
        bandwidth_bps=record.request.bandwidth_bps,
        used_bps=broker.bookings.used_bps(name),
        state=broker.bookings.state((name,)),
        path=list(held.path.routers) if held else None,
        labels=list(labels_of(broker.engine.signalling.transit(name))),
    )


def _request(broker: Broker, booking: Booking) -> RequestRow:
    request = booking.request
    path = broker.bookings.path(request.name)
    return RequestRow(
        name=request.name,
        source=request.source,
        destination=request.destination,
        traffic_class=request.traffic_class.value,
        priority=request.priority,
        bandwidth_bps=request.bandwidth_bps,
        state=broker.bookings.state(booking.legs),
        path=list(path.routers) if path else None,
        lsps=broker.lsps_of(request.name),
    )

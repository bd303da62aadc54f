"""The routes for test traffic."""

import itertools
from collections.abc import Sequence

from fastapi import APIRouter

from controllers.addressing import Addressing
from controllers.broker import Broker
from controllers.errors import InputError, unknown
from controllers.lsp import Request
from controllers.tables import Fec
from experiments.files.demands import check_ends
from experiments.files.flows import FIRST_PORT, SHORTEST_FLOW_S, phase_of, udp_payload
from experiments.live.controller import Controller
from experiments.live.rig import TrafficReport
from mplslab.api import bodies, replies, views
from mplslab.api.context import TheController, known
from testbed.streams import TCP_PAYLOAD, Stream

router = APIRouter(tags=["Traffic"])


@router.get("/traffic")
def list_traffic(controller: TheController) -> list[replies.Traffic]:
    """The running streams, with their figures so far, and the latest that have finished."""
    return [views.traffic(report, controller.settings) for report in controller.rig.traffic()]


@router.post("/traffic", status_code=201)
def start_traffic(controller: TheController, body: bodies.NewTraffic) -> replies.Traffic:
    """Start iperf. On an LSP or a request, the rate is its bandwidth unless one is given."""
    if body.duration < SHORTEST_FLOW_S:
        raise InputError(f"`duration` must be at least {SHORTEST_FLOW_S} s")
    with controller.looking() as broker:
        carrier, fec = _carrier(broker, body)
        reports = controller.rig.traffic()
        running = {report.name for report in reports if report.running}
        names = (carrier.name + f".{n}" * (n > 1) for n in itertools.count(1))
        name = body.name or next(name for name in names if name not in running)
        stream = _stream(controller, body, carrier, fec, reports)
        controller.rig.start_traffic(name, stream, fec, body.duration)
    return show_traffic(controller, name)


@router.get("/traffic/{name:path}")
def show_traffic(controller: TheController, name: str) -> replies.Traffic:
    reports = {report.name: report for report in controller.rig.traffic()}
    return views.traffic(reports[known("stream", name, reports)], controller.settings)


@router.delete("/traffic/{name:path}")
def stop_traffic(controller: TheController, name: str) -> replies.Traffic:
    """Stop a stream early, and give its figures."""
    controller.rig.stop_traffic(show_traffic(controller, name).name)
    return show_traffic(controller, name)


def _carrier(broker: Broker, body: bodies.NewTraffic) -> tuple[Request, Fec]:
    """What the traffic is sent on, and its address. Unreserved traffic has a request of nothing."""
    name, source, destination = body.on, body.source, body.destination
    if name is None and source and destination:
        carrier = Request(f"{source}-{destination}", source, destination, 0, body.traffic_class)
        fec = Fec(destination, 0)
    elif name is None or source or destination:
        raise InputError("name an LSP or a request to send on, or give both `from` and `to`")
    elif "traffic_class" in body.model_fields_set:
        raise InputError(f"traffic on {name} has the class of {name}")
    elif name in broker.bookings:
        carrier, fec = broker.bookings[name].request, broker.bookings[name].fec
    elif name in broker.configured:
        carrier, fec = broker.engine.admitted[name].request, broker.configured[name]
    elif name in broker.engine.admitted:
        raise InputError(f"LSP {name} is shared; send on one of its requests")
    else:
        names = [*broker.configured, *broker.bookings.names]
        raise InputError(unknown("LSP or request", name, names))
    check_ends(broker.engine.topology, carrier.source, carrier.destination)
    return carrier, fec


def _stream(
    controller: Controller,
    body: bodies.NewTraffic,
    carrier: Request,
    fec: Fec,
    others: Sequence[TrafficReport],
) -> Stream:
    settings, tcp = controller.settings, body.protocol == "tcp"
    rate = body.rate if body.rate or tcp else carrier.needed_bps or None
    taken = {report.stream.port for report in others}
    port = next(port for port in itertools.count(FIRST_PORT) if port not in taken)
    if not tcp:
        phase = phase_of(port - FIRST_PORT)
        payload = udp_payload(rate, body.payload, phase, settings.scale, body.duration)
    elif body.payload:
        raise InputError("`payload` is for UDP; TCP fills its segments")
    else:
        payload = TCP_PAYLOAD
    return Stream(
        source=carrier.source,
        destination=carrier.destination,
        address=Addressing(settings.topology).fec_address(fec),
        port=port,
        rate_bps=rate and rate / settings.scale,
        payload=payload,
        tcp=tcp,
        traffic_class=carrier.traffic_class,
    )

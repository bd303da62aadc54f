"""The route that sends a probe."""

import re

from fastapi import APIRouter
from pydantic import Field

from controllers.addressing import Addressing
from controllers.errors import InputError, unknown
from controllers.lsp import Request
from controllers.tables import Fec
from controllers.te.admission import AdmissionControl
from controllers.topology import Topology
from experiments.scenario.reading.fields import Name
from mplslab.server import tracing
from mplslab.server.api import views
from mplslab.server.api.bodies import Body
from mplslab.server.api.context import TheController
from mplslab.server.api.replies import Reply
from testbed import backend
from testbed.backend import Crossing

router = APIRouter(tags=["Traffic"])

_ADDRESS = re.compile(r"10\.(\d{1,3})\.(\d{1,3})\.(\d{1,3})", re.ASCII)
_HOST = 1 - 256
"""FECs are counted from 10.n.1.0, and a host is 10.n.0.1."""


class Probe(Body):
    """Along the LSP or request with this `name`, or `from` a router `to` a host or an address."""

    name: Name | None = None
    source: Name | None = Field(None, alias="from")
    destination: Name | None = Field(None, alias="to")


class Hop(Reply):
    """A router, and the probe as seen on the links before and after. Stacks are top first."""

    router: str
    labels_in: list[int]
    labels_out: list[int]
    ttls_in: list[int] | None = Field(description="Of the labels; null if it is simulated")
    ttls_out: list[int] | None
    ip_ttl_out: int | None
    next_hop: str | None = Field(description="Null at the last router")
    link: int | None
    bypass: bool = Field(description="Whether that link was crossed as part of a bypass")


class Trace(Reply):
    hops: list[Hop]
    name: str | None
    source: str
    destination: str
    address: str
    simulated: bool
    probes: int = Field(description="How many were sent, until one arrived")
    arrived: bool
    host: str | None = Field(description="The host that got it, rightly or not")
    died_at: str | None = Field(description="The last router that it reached")
    cause: str | None
    as_planned: bool = Field(description="Whether links and labels were the controller's")


@router.post("/trace")
def trace(controller: TheController, body: Probe) -> Trace:
    """Send a probe, and give the label stack that was captured on each link."""
    topology = controller.settings.topology
    with controller.looking() as admission:
        carrier, fec, state = _carrier(admission, body)
    found = tracing.trace(controller, carrier.source, fec, carrier.traffic_class)
    journey, simulated = found.journey, controller.settings.dataplane == "sim"
    crossings = journey.crossings
    routers = [carrier.source, *(crossing.arc.target for crossing in crossings)]
    ways = zip(
        routers, (None, *crossings), (*crossings, None), (*found.bypassed, False), strict=True
    )
    cause = found.cause
    if cause and state in ("down", "preempted"):
        cause += f": {carrier.name} is {state}, and has no path"
    return Trace(
        hops=[_hop(*way, simulated) for way in ways],
        name=body.name,
        source=carrier.source,
        destination=fec.egress,
        address=Addressing(topology).fec_address(fec),
        simulated=simulated,
        probes=journey.probes,
        arrived=cause is None,
        host=journey.host and f"h-{journey.host}",
        died_at=routers[-1] if cause else None,
        cause=cause,
        as_planned=found.as_planned,
    )


def _hop(
    name: str, before: Crossing | None, after: Crossing | None, bypass: bool, simulated: bool
) -> Hop:
    return Hop(
        router=name,
        labels_in=list(before.labels if before else ()),
        labels_out=list(after.labels if after else ()),
        ttls_in=None if simulated else list(before.ttls if before else ()),
        ttls_out=None if simulated else list(after.ttls if after else ()),
        ip_ttl_out=after.ip_ttl if after else None,
        next_hop=after.arc.target if after else None,
        link=after.arc.link + 1 if after else None,
        bypass=bypass,
    )


def _carrier(admission: AdmissionControl, body: Probe) -> tuple[Request, Fec, str | None]:
    """What the probe is sent on, its address, and the state of that."""
    name, bookings, topology = body.name, admission.requests, admission.engine.topology
    if name is None and body.source and body.destination:
        source = _router(topology, body.source)
        fec = _addressed(topology, body.destination)
        if source == fec.egress:
            raise InputError(f"the probe would start and end at {source}")
        return Request("probe", source, fec.egress, 0), fec, None
    if name is None or body.source or body.destination:
        raise InputError("name an LSP or a request to trace, or give both `from` and `to`")
    if name in admission.configured:
        request = admission.engine.admitted[name].request
        return request, admission.configured[name], bookings.state((name,))
    if name not in bookings:
        record = admission.engine.admitted.get(name)
        if not (record and admission.engine.is_signalled(record)):
            names = dict.fromkeys([*views.lsp_names(admission), *bookings.names])
            raise InputError(unknown("LSP or request", name, names))
        if not (riders := bookings.on_lsp(name)):
            raise InputError(f"LSP {name} carries no request just now, so no packet can enter it")
        name = riders[0].name
    return bookings[name].request, bookings[name].fec, bookings.state(bookings[name].lsps)


def _router(topology: Topology, node: str) -> str:
    name = node if node in topology.routers else node.removeprefix("h-")
    backend.check_node(topology, name, on_host=name != node)
    return name


def _addressed(topology: Topology, text: str) -> Fec:
    """An address in the lab, or that of a router's host."""
    if text in topology.routers or not re.fullmatch(r"[\d.]+", text):
        egress = _router(topology, text)
        if not topology.routers[egress].edge:
            raise InputError(f"{egress} is a core router, and has no host; trace an LSP to it")
        return Fec(egress, _HOST)
    number, high, low = map(int, found.groups()) if (found := _ADDRESS.fullmatch(text)) else [0] * 3
    if not 0 < number <= len(topology.routers) or max(high, low) > 255:
        raise InputError(f"{text} is not an address in this lab; router n has 10.n.0.0/16")
    return Fec(list(topology.routers)[number - 1], 256 * (high - 1) + low)

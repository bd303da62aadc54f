"""The routes that read the routers' label tables and neighbours, and that trace a probe."""

import re
from ipaddress import IPv4Network
from typing import Annotated, Literal

from fastapi import APIRouter, Query
from pydantic import Field

from controllers.addressing import Addressing
from controllers.dataplanes.sim import Walk
from controllers.errors import InputError, unknown
from controllers.lsp import Request
from controllers.signalling.base import SharedEntry
from controllers.tables import Fec, Packet, in_network
from controllers.te.admission import AdmissionControl
from controllers.topology import Topology
from experiments.scenario.lsp_options import Dscp, Port, Protocol
from experiments.scenario.reading.fields import Name
from mplslab.server import table_comparison, tracing
from mplslab.server.api import views
from mplslab.server.api.bodies import Body
from mplslab.server.api.context import ControllerParam, known
from mplslab.server.api.replies import ReplyModel
from mplslab.server.api.table_replies import ListingReply, RouterTablesReply, entry_reply
from mplslab.server.table_comparison import Purpose
from testbed import backend
from testbed.backend import Crossing

router = APIRouter()

_ADDRESS = re.compile(r"(\d\d)\.(\d{1,3})\.(\d{1,3})\.(\d{1,3})", re.ASCII)
_HOST = 1 - 256
"""The FEC number of a host's address: FECs are counted from 10.n.1.0, and a host is 10.n.0.1."""


@router.get("/tables", tags=["Routers"])
def tables(
    controller: ControllerParam,
    name: Annotated[str | None, Query(alias="router", description="All if not given")] = None,
    raw: Annotated[bool, Query(description="Add the routers' own listings")] = False,
) -> list[RouterTablesReply]:
    """What the routers really hold, and how that differs from the controller's tables."""
    routers = controller.settings.topology.routers
    names = list(routers) if name is None else [known("router", name, routers)]
    snapshot, found = table_comparison.read(controller, names)
    local_repair = not controller.settings.dataplane_kind.fast_failover
    answers = []
    for each, table in zip(names, found, strict=True):
        rows = table_comparison.compare(controller, snapshot, each, table)
        host = f"h-{each}" if routers[each].edge else None
        entries = [entry_reply(host, row, snapshot.failed_links, local_repair) for row in rows]
        listings = [ListingReply(command=command, output=output) for command, output in table.raw]
        answers.append(
            RouterTablesReply(
                router=each,
                simulated=controller.settings.dataplane_kind.simulated,
                readable=table.readable,
                ftn=[entry for entry in entries if entry.in_label is None],
                ilm=[entry for entry in entries if entry.in_label is not None],
                notes=list(table.notes),
                other_rules=list(table.other_rules),
                differences=len(table.notes) + sum(bool(row.fault) for row in rows),
                raw=listings if raw else None,
            )
        )
    return answers


class NeighbourReply(ReplyModel):
    """An adjacency, as `router` sees it."""

    router: str
    protocol: Literal["ospf", "ldp"]
    neighbour: str = Field(description="Its name, or its router ID if that is not the lab's")
    address: str = Field(description="For OSPF its address on the link; for LDP, of the session")
    interface: str | None = Field(description="Null for LDP, whose session belongs to no link")
    state: str = Field(description="In FRRouting's words")
    up: bool = Field(description="Whether the state is Full or OPERATIONAL")
    up_s: float | None = Field(description="How long it has been up")


@router.get("/neighbours", tags=["Routers"])
def neighbours(
    controller: ControllerParam,
    name: Annotated[str | None, Query(alias="router", description="All if not given")] = None,
) -> list[NeighbourReply]:
    """Each router's OSPF and LDP neighbours, under the policies `ospf` and `ldp`."""
    settings, routers = controller.settings, controller.settings.topology.routers
    names = list(routers) if name is None else [known("router", name, routers)]
    if not settings.frr:
        raise InputError(
            f"under the policy {settings.spec.label} the routers run neither OSPF nor LDP, so they "
            "have no neighbours. Start a lab with `--policy ospf --dataplane kernel`, or with ldp"
        )
    return [
        NeighbourReply(**vars(each), up=each.state in ("Full", "OPERATIONAL"))
        for each in controller.backend.neighbours(names)
    ]


class ProbeBody(Body):
    """Trace the LSP or request with this `name`, or `from` a router `to` a host or an address."""

    name: Name | None = None
    source: Name | None = Field(None, alias="from")
    destination: Name | None = Field(None, alias="to")
    match: bool = Field(False, description="Send a packet that the LSP's `match` takes")
    protocol: Protocol | None = Field(None, description="The default is udp")
    port: Port | None = Field(None, description="The destination port")
    dscp: Dscp | None = Field(None, description="A number or a name; the default is the class's")


class HopReply(ReplyModel):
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
    sid: Purpose | None = Field(description="The kind of SID by which the router sent it on")
    leads_to: str | None = Field(description="The router to which that SID takes the packet")


class BranchReply(ReplyModel):
    """One way through the controller's tables. No probe is sent along it unless it is `taken`."""

    share: float = Field(description="Its part of the flows, by the weights of the next hops")
    path: list[str]
    links: list[int]
    labels: list[list[int]] = Field(description="The stack on each link")
    dropped: str | None = Field(description="Why its packets would be lost")
    taken: bool


class TraceReply(ReplyModel):
    hops: list[HopReply]
    name: str | None
    source: str
    destination: str
    address: str
    simulated: bool
    probes: int = Field(description="How many probes were sent until one arrived")
    arrived: bool
    host: str | None = Field(description="The host that received it, even if the wrong one")
    died_at: str | None = Field(description="The last router that it reached")
    cause: str | None
    as_planned: bool = Field(description="Whether links and labels were as the controller expects")
    protocol: str
    port: int | None = Field(description="Null unless a destination port was asked for")
    dscp: int
    branches: list[BranchReply] = Field(description="More than one if the traffic is divided")
    more_branches: bool = Field(description=f"Whether there are over {tracing.MOST_BRANCHES}")


@router.post("/trace", tags=["Traffic"])
def trace(controller: ControllerParam, body: ProbeBody) -> TraceReply:
    """Send a probe, and give the label stack that was captured on each link."""
    topology = controller.settings.topology
    with controller.locked() as admission:
        carrier, fec, state = _carrier(admission, body)
    fec, packet = _header(topology, body, carrier, fec)
    found = tracing.trace(controller, carrier.source, fec, carrier.traffic_class, packet)
    probe, simulated = found.probe, controller.settings.dataplane_kind.simulated
    crossings = probe.crossings
    routers = [carrier.source, *(crossing.arc.target for crossing in crossings)]
    ends = (None, *crossings), (*crossings, None)
    hops = zip(routers, *ends, (*found.bypassed, False), (*found.sids, None), strict=True)
    branches = found.branches[: tracing.MOST_BRANCHES]
    cause = found.cause
    if cause and state in ("down", "preempted"):
        cause += f": {carrier.name} is {state}, and has no path"
    return TraceReply(
        hops=[_hop(*hop, simulated) for hop in hops],
        name=body.name,
        source=carrier.source,
        destination=fec.egress,
        address=packet.address,
        simulated=simulated,
        probes=probe.probes,
        arrived=cause is None,
        host=probe.host and f"h-{probe.host}",
        died_at=routers[-1] if cause else None,
        cause=cause,
        as_planned=found.as_planned,
        protocol=packet.protocol or "udp",
        port=packet.port,
        dscp=packet.dscp,
        branches=[_branch(carrier.source, walk, crossings) for walk in branches],
        more_branches=len(found.branches) > len(branches),
    )


def _hop(
    name: str,
    before: Crossing | None,
    after: Crossing | None,
    bypass: bool,
    sid: SharedEntry | None,
    simulated: bool,
) -> HopReply:
    return HopReply(
        router=name,
        labels_in=list(before.labels if before else ()),
        labels_out=list(after.labels if after else ()),
        ttls_in=None if simulated else list(before.ttls if before else ()),
        ttls_out=None if simulated else list(after.ttls if after else ()),
        ip_ttl_out=after.ip_ttl if after else None,
        next_hop=after.arc.target if after else None,
        link=after.arc.link + 1 if after else None,
        bypass=bypass,
        sid=sid.purpose if sid else None,
        leads_to=sid.leads_to if sid else None,
    )


def _branch(source: str, walk: Walk, crossings: tuple[Crossing, ...]) -> BranchReply:
    steps = [(hop.arc, hop.labels) for hop in walk.hops]
    return BranchReply(
        share=walk.share,
        path=[source, *(arc.target for arc, _ in steps)],
        links=[arc.link + 1 for arc, _ in steps],
        labels=[list(labels) for _, labels in steps],
        dropped=walk.dropped,
        taken=steps == [(each.arc, each.labels) for each in crossings],
    )


def _header(topology: Topology, body: ProbeBody, carrier: Request, fec: Fec) -> tuple[Fec, Packet]:
    """The probe's address, as a FEC, and its header. The body overrides the LSP's match."""
    addresses = Addressing(topology)
    protocol, port, dscp = None, None, carrier.traffic_class.dscp
    if body.match:
        if (match := carrier.constraints.match) is None or carrier.returning:
            has = f"{body.name} has none" if body.name else "no LSP is named"
            raise InputError(f"`match` sends the traffic that an LSP's match takes, and {has}")
        protocol, port, dscp = match.protocol, match.port, match.dscp or 0
        fec = Fec(fec.egress, _HOST)
        if not in_network(addresses.fec_address(fec), match.network):
            network = IPv4Network(match.network)  # Its first addresses may be those of LSPs.
            fec = _addressed(topology, str(network[-2 if network.num_addresses > 2 else -1]))
    protocol = body.protocol or protocol or "udp"
    if body.port and protocol == "icmp":
        raise InputError("`port` needs the protocol tcp or udp")
    port = None if protocol == "icmp" else body.port or port
    dscp = dscp if body.dscp is None else body.dscp
    return fec, Packet(addresses.fec_address(fec), protocol, port, dscp)


def _carrier(admission: AdmissionControl, body: ProbeBody) -> tuple[Request, Fec, str | None]:
    """The request that the probe follows, its FEC, and its state."""
    name, requests, topology = body.name, admission.requests, admission.engine.topology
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
        return request, admission.configured[name], requests.state((name,))
    if name not in requests:
        record = admission.engine.admitted.get(name)
        if not (record and admission.engine.is_signalled(record)):
            names = dict.fromkeys([*views.lsp_names(admission), *requests.names])
            raise InputError(unknown("LSP or request", name, names))
        if not (on_lsp := requests.on_lsp(name)):
            raise InputError(f"LSP {name} carries no request just now, so no packet can enter it")
        name = on_lsp[0].name
    return requests[name].request, requests[name].fec, requests.state(requests[name].lsps)


def _router(topology: Topology, node: str) -> str:
    name = node if node in topology.routers else node.removeprefix("h-")
    backend.check_node(topology, name, on_host=name != node)
    return name


def _addressed(topology: Topology, text: str) -> Fec:
    """The FEC for `text`: an address in the lab, or the name of a host or of its router."""
    if text in topology.routers or not re.fullmatch(r"[\d.]+", text):
        egress = _router(topology, text)
        if not topology.routers[egress].edge:
            raise InputError(f"{egress} is a core router, and has no host; trace an LSP to it")
        return Fec(egress, _HOST)
    parts = [*map(int, found.groups())] if (found := _ADDRESS.fullmatch(text)) else [0] * 4
    if max(parts) > 255 or not (owner := Addressing(topology).egress_of(bytes(parts))):
        raise InputError(f"{text} is not an address in this lab; router n has 10.n.0.0/16")
    return Fec(owner, 256 * (parts[2] - 1) + parts[3])

"""The read-only view of the network that a policy decides on, and the check of a chosen path."""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice, pairwise
from typing import TYPE_CHECKING

from controllers import routing
from controllers.errors import InputError, unknown
from controllers.lsp import Lsp, Request, TrafficClass
from controllers.ted import Scope, TeDatabase, UnreservedBandwidth
from controllers.topology import Arc, Path, Topology
from controllers.units import format_rate

if TYPE_CHECKING:
    import networkx

_ANY_WIDTH = -(1 << 62)
"""Less than is free on the most overbooked arc, but more than the width of an arc that is down."""


class BlockedError(InputError):
    """A path exists, but is down or full."""


class Network:
    """Links, reservations and LSPs as they are now, or as they would be after `with_lsp`.

    Each view is for one traffic class: the available bandwidth is what that class may still take.
    """

    _cached: UnreservedBandwidth | None = None

    def __init__(
        self,
        ledger: TeDatabase,  # The argument keeps its released name.
        generator: random.Random,
        supposed: Mapping[str, Lsp | None] | None = None,
        scope: Scope | None = None,
    ) -> None:
        self._topology = ledger.topology
        self._ted = ledger
        self._random = generator
        self._supposed = dict(supposed or {})
        self._scope = scope or Scope()

    @property
    def random(self) -> random.Random:
        """A generator seeded from the run's seed, so that a run can be repeated."""
        return self._random

    @property
    def routers(self) -> list[str]:
        return list(self._topology.routers)

    @property
    def edge_routers(self) -> list[str]:
        return self._topology.edge_routers

    @property
    def arcs(self) -> list[Arc]:
        """Both directions of every working link."""
        return [arc for arc in self._topology.arcs if self.is_up(arc)]

    @property
    def shared_capacity(self) -> bool:
        """Whether both directions of a link draw on one capacity."""
        return self._topology.shared

    def is_up(self, arc: Arc) -> bool:
        return arc.link not in self._ted.failed_links

    def reserved(self, arc: Arc) -> int:
        return self._ted.capacities[arc.index] - self._unreserved().under[-1][arc.index]

    def available(self, arc: Arc) -> int:
        """What may still be reserved, in bit/s: negative where a policy has overbooked."""
        cached = self._cached  # `_unreserved` is inlined, as this is called for every arc.
        if cached is None or cached.version != self._ted.version:
            cached = self._unreserved()
        return cached.free[arc.index]

    def utilization(self, arc: Arc) -> float:
        return self.reserved(arc) / arc.capacity_bps

    def fits(self, arc: Arc, bandwidth_bps: int) -> bool:
        """Whether the arc works and has this much free. Zero fits even an overbooked arc."""
        return self.is_up(arc) and (not bandwidth_bps or self.available(arc) >= bandwidth_bps)

    def lsps(self, arc: Arc | None = None) -> list[Lsp]:
        """All LSPs, or those that cross an arc, in the order in which they took their paths."""
        held = self._ted.lsps if arc is None else self._ted.crossing(arc)
        found = [lsp for name, lsp in held.items() if name not in self._supposed] + [
            lsp
            for lsp in self._supposed.values()
            if lsp and (arc is None or arc in self._topology.occupied(lsp.path))
        ]
        return [lsp for lsp in found if lsp.request.holding <= self._scope.level]

    def without(self, name: str) -> Network:
        """The network as it would be with that LSP released."""
        if name in self._supposed and self._supposed[name] is None:
            return self
        return Network(self._ted, self._random, {**self._supposed, name: None}, self._scope)

    def with_lsp(self, request: Request, path: Path) -> Network:
        """The network as it would be with the request placed on, or moved to, this path."""
        supposed = {**self._supposed, request.name: Lsp(request, path)}
        return Network(self._ted, self._random, supposed, self._scope)

    def for_class(self, kind: TrafficClass) -> Network:
        """The virtual network of another class, in which to find a path for one of its LSPs."""
        if kind is self._scope.kind:
            return self
        return Network(self._ted, self._random, self._supposed, replace(self._scope, kind=kind))

    def shortest_path(
        self, source: str, destination: str, bandwidth_bps: int = 0, avoid: Collection[Arc] = ()
    ) -> Path | None:
        """The path of least metric over working arcs that have the bandwidth free."""
        self._require(source, destination)
        free = self._widths(avoid) if avoid or self._ted.failed_links else self._unreserved().free
        return self._ted.shortest.find(source, destination, free, bandwidth_bps or _ANY_WIDTH)

    def shortest_paths(
        self, source: str, destination: str, count: int, bandwidth_bps: int = 0
    ) -> list[Path]:
        """Up to `count` loop-free paths that have the bandwidth free, the shortest first."""
        self._require(source, destination)
        costs = self._metrics(self._widths(), bandwidth_bps or _ANY_WIDTH)
        return list(islice(routing.in_order(self._topology, source, destination, costs), count))

    def cheapest_path(
        self, source: str, destination: str, cost: Callable[[Arc], float], bandwidth_bps: int = 0
    ) -> Path | None:
        """As `shortest_path`, with `cost(arc)` in place of the metric."""
        least, widths = bandwidth_bps or _ANY_WIDTH, self._widths()
        costs = [cost(arc) if widths[arc.index] >= least else None for arc in self._topology.arcs]
        if [each for each in costs if each is not None and not each >= 0]:
            raise InputError("the cost of an arc must be a number, and not negative")
        self._require(source, destination)
        return routing.cheapest_path(self._topology, source, destination, costs)

    def widest_path(self, source: str, destination: str) -> Path | None:
        """The shortest of the paths whose tightest arc has the most bandwidth free."""
        self._require(source, destination)
        widths = self._widths()
        widest = max(
            _ANY_WIDTH, routing.greatest_width(self._topology, source, destination, widths)
        )
        costs = self._metrics(widths, widest)
        return routing.cheapest_path(self._topology, source, destination, costs)

    def path_through(self, routers: Sequence[str], bandwidth_bps: int = 0) -> Path:
        """The path through these routers. Among parallel links, one that fits is preferred."""
        ends = (routers[0], routers[-1]) if routers else ("the ingress", "the egress")
        if fault := self._topology.route_fault(routers, *ends):
            raise InputError(fault)

        def rank(arc: Arc) -> tuple[bool, bool, int]:
            return not self.is_up(arc), not self.fits(arc, bandwidth_bps), arc.metric

        hops = pairwise(routers)
        return Path(tuple(min(self._topology.arcs_between(a, b), key=rank) for a, b in hops))

    def obstacle(self, path: Path, bandwidth_bps: int = 0) -> str | None:
        """Why the path cannot take the bandwidth, or None if it can."""
        if (skew := self._scope.skew_bps) is not None:
            scope = replace(self._scope, skew_bps=None)
            one_way = Network(self._ted, self._random, self._supposed, scope)
            back = self._topology.way_back(path), bandwidth_bps and bandwidth_bps - skew
            return one_way.obstacle(path, bandwidth_bps) or one_way.obstacle(*back)
        failed = self._ted.failed_links
        unreserved = self._unreserved().free if bandwidth_bps else ()
        for arc in path.arcs:
            if failed and arc.link in failed:
                return f"link {arc.name} is down"
            if bandwidth_bps and unreserved[arc.index] < bandwidth_bps:
                free = max(0, unreserved[arc.index])
                limit = self._unreserved().binding(arc)
                within = f" within the limit of {limit}" if limit else ""
                return (
                    f"link {arc.name} has {format_rate(free)} free{within}, and "
                    f"{format_rate(bandwidth_bps)} is needed: "
                    f"{format_rate(bandwidth_bps - free)} is missing"
                )
        return None

    def why_no_path(self, request: Request) -> str:
        """The reason to give when no path fits a request."""
        widest = self.widest_path(request.source, request.destination)
        if widest is None:
            return f"no working links connect {request.source} to {request.destination}"
        tightest = Path((min(widest, key=self.available),))
        if obstacle := self.obstacle(tightest, request.bandwidth_bps):
            return f"no path has room; on the widest, {widest}, {obstacle}"
        return f"the policy found no path that it accepts, though {widest} has room"

    def graph(self) -> networkx.MultiDiGraph[str]:
        """A NetworkX copy of the working arcs, with `arc`, `metric` and `available` on each."""
        import networkx

        graph: networkx.MultiDiGraph[str] = networkx.MultiDiGraph()
        graph.add_nodes_from(self._topology.routers)
        for arc in self.arcs:
            data = {"arc": arc, "metric": arc.metric, "available": self.available(arc)}
            graph.add_edge(arc.source, arc.target, key=arc.index, **data)
        return graph

    def _unreserved(self) -> UnreservedBandwidth:
        cached = self._cached
        if cached is None or cached.version != self._ted.version:
            cached = self._cached = UnreservedBandwidth(self._ted, self._supposed, self._scope)
        return cached

    def _widths(self, avoid: Collection[Arc] = ()) -> list[float]:
        """The free bandwidth of each arc, or minus infinity if the arc may not be used."""
        widths: list[float] = list(self._unreserved().free)
        for link in self._ted.failed_links:
            widths[2 * link] = widths[2 * link + 1] = -math.inf
        for arc in avoid:
            widths[arc.index] = -math.inf
        return widths

    def _metrics(self, widths: Sequence[float], least: float) -> list[float | None]:
        return [arc.metric if widths[arc.index] >= least else None for arc in self._topology.arcs]

    def _require(self, source: str, destination: str) -> None:
        routers = self._topology.routers
        if source not in routers or destination not in routers:
            raise InputError(
                unknown("router", destination if source in routers else source, routers)
            )


def checked(
    topology: Topology, network: Network, request: Request, proposal: object, overbook: bool
) -> Lsp:
    """The request on the proposed path. Raises `InputError` unless the path is sound and fits.

    What the request holds now counts as free, so its new path can share links with the old one.
    """
    network = network.without(request.name).for_class(request.traffic_class)
    if isinstance(proposal, Path) and topology.leads(proposal, request.source, request.destination):
        path = proposal
    else:
        path = _as_path(topology, network, request, proposal)
    if obstacle := network.obstacle(path, 0 if overbook else request.bandwidth_bps):
        raise BlockedError(f"on {path}, {obstacle}")
    return Lsp(request, path)


def _as_path(topology: Topology, network: Network, request: Request, proposal: object) -> Path:
    if isinstance(proposal, Path):
        path = _own_arcs(topology, proposal)
        routers = path.routers
    elif isinstance(proposal, Sequence) and not isinstance(proposal, str):
        path, routers = None, tuple(map(str, proposal))
    else:
        raise InputError(f"{proposal!r} is neither a path nor a list of routers")
    if fault := topology.route_fault(routers, request.source, request.destination):
        raise InputError(fault)
    return path or network.path_through(routers, request.bandwidth_bps)


def _own_arcs(topology: Topology, path: Path) -> Path:
    """The same path made of the topology's own arcs, in case a policy has altered its copies."""
    if not isinstance(path.arcs, Iterable):
        raise InputError(f"a path is made of a tuple of arcs, not of {path.arcs!r}")
    arcs: list[Arc] = []
    for arc in path.arcs:
        if not isinstance(arc, Arc) or not 0 <= arc.index < len(topology.arcs):
            raise InputError(f"{arc!r} is not an arc of this network")
        arc = topology.arcs[arc.index]
        if arcs and arcs[-1].target != arc.source:
            raise InputError(f"the path has a gap between {arcs[-1]} and {arc}")
        arcs.append(arc)
    if not arcs:
        raise InputError("the path is empty")
    return Path(tuple(arcs))

"""The read-only view of the network that a policy decides on, and the check of a chosen path."""

from __future__ import annotations

import math
import random
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice, pairwise
from typing import TYPE_CHECKING

from controllers import routing
from controllers.errors import InputError, unknown
from controllers.lsp import LOWEST_PRIORITY, Lsp, Request, TrafficClass
from controllers.path_constraints import PathConstraints, constraints_of, is_constrained
from controllers.ted import LinkMeasurement, Scope, TeDatabase, UnreservedBandwidth
from controllers.topology import Arc, Path, Topology
from controllers.units import format_rate

if TYPE_CHECKING:
    import networkx

_ANY_WIDTH = -(1 << 62)
"""Less than is free on the most overbooked arc, but more than the width of an arc that is down."""


class BlockedError(InputError):
    """A path exists, but is down or full."""


class ConstraintError(BlockedError):
    """A path crosses a link of the wrong colour, or misses a loose hop."""


class Network:
    """Links, reservations and LSPs as they are now, or as they would be after `with_lsp`.

    Each view is for one traffic class: the available bandwidth is what that class may still take.
    It also applies the colours and loose hops of one request, and an arc's `metric` is its present
    TE metric.
    """

    _cached: UnreservedBandwidth | None = None

    def __init__(
        self,
        ledger: TeDatabase,  # The argument keeps its released name.
        generator: random.Random,
        supposed: Mapping[str, Lsp | None] | None = None,
        scope: Scope | None = None,
    ) -> None:
        self._ted = ledger
        self._random = generator
        self._supposed = dict(supposed or {})
        self._scope = scope or Scope()

    @property
    def _topology(self) -> Topology:
        return self._ted.te_topology

    @property
    def random(self) -> random.Random:
        """A generator seeded from the run's seed, so that a run can be repeated."""
        return self._random

    @property
    def now(self) -> float:
        """The seconds since the run or the lab began."""
        return self._ted.now

    @property
    def routers(self) -> list[str]:
        return list(self._topology.routers)

    @property
    def edge_routers(self) -> list[str]:
        return self._topology.edge_routers

    @property
    def arcs(self) -> list[Arc]:
        """Both directions of every working link, except those that the colours rule out."""
        forbidden = self._forbidden()
        return [a for a in self._topology.arcs if self.is_up(a) and a.index not in forbidden]

    @property
    def shared_capacity(self) -> bool:
        """Whether both directions of a link draw on one capacity."""
        return self._topology.shared

    def is_up(self, arc: Arc) -> bool:
        return arc.link not in self._ted.failed_links

    def reservable(self, arc: Arc) -> int:
        """The most that LSPs may reserve on the arc, in bit/s."""
        return self._ted.capacities[arc.index]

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

    def measured(self, arc: Arc) -> LinkMeasurement | None:
        """The arc's load, and this class's delay, jitter, queue length and drops on it.

        It is None until the arc has been polled, which needs the option `measurement`.
        """
        return self._ted.measured(arc, self._scope.kind) if self._ted.measured else None

    def fits(self, arc: Arc, bandwidth_bps: int) -> bool:
        """Whether the arc may be used and has this much free. Zero fits even an overbooked arc."""
        if not bandwidth_bps:
            return self.is_up(arc) and arc.index not in self._forbidden()
        return self.is_up(arc) and self.available(arc) >= bandwidth_bps

    def lsps(self, arc: Arc | None = None) -> list[Lsp]:
        """All LSPs, or those that cross an arc, in the order in which they took their paths."""
        held = self._ted.lsps if arc is None else self._ted.crossing(arc)
        held, level = held.copy(), self._scope.level
        for name in self._supposed:
            held.pop(name, None)
        found = [*held.values()] + [
            lsp
            for lsp in self._supposed.values()
            if lsp and (arc is None or arc in self._topology.occupied(lsp.path))
        ]
        return (
            found if level >= LOWEST_PRIORITY else [x for x in found if x.request.holding <= level]
        )

    def requests(self) -> list[tuple[Request, list[Lsp]]]:
        """Each request that has LSPs of its own and may be divided, with those that are up."""
        held = {**self._ted.lsps, **self._supposed} if self._supposed else self._ted.lsps
        return [
            (request, list(filter(None, map(held.get, names))))
            for request, names in self._ted.requests.values()
        ]

    def without(self, name: str) -> Network:
        """The network as it would be with that LSP released.

        It is the view in which to find another path for that LSP, so it applies that LSP's colours
        and loose hops.
        """
        if name in self._supposed and self._supposed[name] is None:
            return self
        scope, lsp = self._scope, self._supposed.get(name) or self._ted.lsps.get(name)
        if lsp and (scope.constraints or scope.moving or self._constrains(lsp.request)):
            scope = replace(scope, moving=(*scope.moving, constraints_of(lsp.request)))
        return Network(self._ted, self._random, {**self._supposed, name: None}, scope)

    def with_lsp(self, request: Request, path: Path) -> Network:
        """The network as it would be with the request placed on, or moved to, this path."""
        supposed, scope = {**self._supposed, request.name: Lsp(request, path)}, self._scope
        if scope.moving:
            scope = replace(scope, moving=tuple(c for c in scope.moving if c.name != request.name))
        return Network(self._ted, self._random, supposed, scope)

    def for_class(self, kind: TrafficClass) -> Network:
        """The virtual network of another class, in which to find a path for one of its LSPs."""
        if kind is self._scope.kind:
            return self
        return Network(self._ted, self._random, self._supposed, replace(self._scope, kind=kind))

    def for_request(self, request: Request) -> Network:
        """The view in which to find a path for a request: with its class, colours and hops."""
        view, scope = self.for_class(request.traffic_class), self._scope
        if self._constrains(request):
            return view._under(constraints_of(request))
        return view._under(None) if scope.constraints or scope.moving else view

    def shortest_path(
        self, source: str, destination: str, bandwidth_bps: int = 0, avoid: Collection[Arc] = ()
    ) -> Path | None:
        """The path of least metric over working arcs that have the bandwidth free."""
        self._require(source, destination)
        if self._scope.constraints or self._scope.moving:
            view, via = self._between(source, destination)
            costs = view._metrics(view._widths(avoid), bandwidth_bps or _ANY_WIDTH)
            return routing.cheapest_path(self._topology, source, destination, costs, via)
        free = self._widths(avoid) if avoid or self._ted.failed_links else self._unreserved().free
        return self._ted.shortest.find(source, destination, free, bandwidth_bps or _ANY_WIDTH)

    def shortest_paths(
        self, source: str, destination: str, count: int, bandwidth_bps: int = 0
    ) -> list[Path]:
        """Up to `count` loop-free paths that have the bandwidth free, the shortest first."""
        self._require(source, destination)
        view, via = self._between(source, destination)
        costs = view._metrics(view._widths(), bandwidth_bps or _ANY_WIDTH)
        paths = routing.in_order(self._topology, source, destination, costs, via)
        return list(islice(paths, count))

    def cheapest_path(
        self, source: str, destination: str, cost: Callable[[Arc], float], bandwidth_bps: int = 0
    ) -> Path | None:
        """As `shortest_path`, with `cost(arc)` in place of the metric."""
        view, via = self._between(source, destination)
        least, widths = bandwidth_bps or _ANY_WIDTH, view._widths()
        costs = [cost(arc) if widths[arc.index] >= least else None for arc in self._topology.arcs]
        if [each for each in costs if each is not None and not each >= 0]:
            raise InputError("the cost of an arc must be a number, and not negative")
        self._require(source, destination)
        return routing.cheapest_path(self._topology, source, destination, costs, via)

    def widest_path(self, source: str, destination: str) -> Path | None:
        """The shortest of the paths whose tightest arc has the most bandwidth free."""
        self._require(source, destination)
        view, via = self._between(source, destination)
        widths = view._widths()

        def at_least(width: float) -> Path | None:
            costs = self._metrics(widths, width)
            return routing.cheapest_path(self._topology, source, destination, costs, via)

        widest = routing.greatest_width(self._topology, source, destination, widths)
        if via:  # With loose hops, the widest path can only be narrower.
            levels = sorted({width for width in widths if _ANY_WIDTH <= width <= widest})
            possible = bisect_left(levels, True, key=lambda width: at_least(width) is None)
            return at_least(levels[possible - 1]) if possible else None
        return at_least(max(_ANY_WIDTH, widest))

    def path_through(self, routers: Sequence[str], bandwidth_bps: int = 0) -> Path:
        """The path through these routers. Among parallel links, one that fits is preferred."""
        ends = (routers[0], routers[-1]) if routers else ("the ingress", "the egress")
        if fault := self._topology.route_fault(routers, *ends):
            raise InputError(fault)

        view, _ = self._between(*ends)

        def rank(arc: Arc) -> tuple[bool, bool, bool, int]:
            forbidden = arc.index in view._forbidden()
            return forbidden, not view.is_up(arc), not view.fits(arc, bandwidth_bps), arc.metric

        hops = pairwise(routers)
        return Path(tuple(min(self._topology.arcs_between(a, b), key=rank) for a, b in hops))

    def obstacle(self, path: Path, bandwidth_bps: int = 0) -> str | None:
        """Why the path may not be used or cannot take the bandwidth, or None if it can."""
        if self._scope.constraints or self._scope.moving:
            return self._violation(path) or self._under(None).obstacle(path, bandwidth_bps)
        if (skew := self._scope.skew_bps) is not None:
            scope = replace(self._scope, skew_bps=None)
            one_way = Network(self._ted, self._random, self._supposed, scope)
            back = self._topology.way_back(path), bandwidth_bps and bandwidth_bps - skew
            if self._topology.shared:  # Both directions draw on one capacity.
                return one_way.obstacle(path, bandwidth_bps + back[1])
            return one_way.obstacle(path, bandwidth_bps) or one_way.obstacle(*back)
        failed = self._ted.failed_links
        unreserved = self._unreserved().free if bandwidth_bps else ()
        for arc in path.arcs:
            if failed and arc.link in failed:
                return f"link {arc.name} is down"
            if bandwidth_bps and unreserved[arc.index] < bandwidth_bps:
                free = max(0, unreserved[arc.index])
                within = self._within(arc)
                return (
                    f"link {arc.name} has {format_rate(free)} free{within}, and "
                    f"{format_rate(bandwidth_bps)} is needed: "
                    f"{format_rate(bandwidth_bps - free)} is missing"
                )
        return None

    def why_no_path(self, request: Request) -> str:
        """The reason to give when no path fits a request. It names the constraints that bind."""
        ends = source, destination = request.source, request.destination
        if self._under(None).shortest_path(*ends) is None:
            return f"no working links connect {source} to {destination}"
        view, that = self._under(None), ""
        if self._constrains(request):
            binding = constraints_of(request)
            if self._under(binding).shortest_path(*ends) is None:
                binding = binding.binding(lambda each: self._under(each).shortest_path(*ends))
                return f"no working path from {source} to {destination} {binding}"
            needed = request.bandwidth_bps
            if self._under(binding).shortest_path(*ends, needed) is None:
                binding = binding.binding(lambda c: self._under(c).shortest_path(*ends, needed))
            view, that = self._under(binding), f" that {binding}" if binding else ""
        widest = view.widest_path(*ends) or view.shortest_path(*ends)
        assert widest
        tightest = Path((min(widest, key=view.available),))
        if obstacle := view.obstacle(tightest, request.bandwidth_bps):
            return f"no path{that} has room; on the widest, {widest}, {obstacle}"
        return f"the policy found no path that it accepts, though {widest} has room"

    def graph(self) -> networkx.MultiDiGraph[str]:
        """A NetworkX copy of `arcs`, with `arc`, `metric` and `available` on each."""
        import networkx

        graph: networkx.MultiDiGraph[str] = networkx.MultiDiGraph()
        graph.add_nodes_from(self._topology.routers)
        for arc in self.arcs:
            data = {"arc": arc, "metric": arc.metric, "available": self.available(arc)}
            graph.add_edge(arc.source, arc.target, key=arc.index, **data)
        return graph

    def _constrains(self, request: Request) -> bool:
        return is_constrained(request) and not self._ted.plain_ip

    def _under(self, constraints: PathConstraints | None) -> Network:
        """The same view with these constraints, and no others."""
        scope = self._scope
        if not scope.moving and scope.constraints == (constraints or None):
            return self
        scope = replace(scope, constraints=constraints or None, moving=())
        return Network(self._ted, self._random, self._supposed, scope)

    def _between(self, source: str, destination: str) -> tuple[Network, tuple[str, ...]]:
        """The view and the loose hops for a path between two routers.

        A search does not say which LSP it is for, so the ends tell: it is for the last LSP with
        these ends that was taken out of the view, or else for the request.
        """
        scope, ends = self._scope, (source, destination)
        found = next((c for c in reversed(scope.moving) if c.ends == ends), scope.constraints)
        return self._under(found), found.via if found and found.ends == ends else ()

    def _violation(self, path: Path) -> str | None:
        if not path.arcs:
            return None
        view, _ = self._between(path.arcs[0].source, path.arcs[-1].target)
        constraints = view._scope.constraints
        return constraints.violation(self._topology, path) if constraints else None

    def _forbidden(self) -> frozenset[int]:
        constrained = self._scope.constraints or self._scope.moving
        return self._unreserved().forbidden if constrained else frozenset()

    def _within(self, arc: Arc) -> str:
        """Words for the limit that leaves less free on an arc than its capacity would."""
        if limit := self._unreserved().binding(arc):
            return f" within the limit of {limit}"
        share = self._ted.topology.settings(arc).reservable
        return "" if share == 1 else f" within its reservable share of {100 * share:g}%"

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
        for index in self._forbidden():
            widths[index] = -math.inf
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


def lsp_named(network: Network, name: str) -> Lsp | None:
    """One of `network.lsps()`."""
    lsp = network._supposed.get(name, network._ted.lsps.get(name))
    return lsp if lsp and lsp.request.holding <= network._scope.level else None


def topology_of(network: Network) -> Topology:
    """The topology as it was written, without later changes to its metrics."""
    return network._ted.topology


def unconstrained(network: Network) -> Network:
    """The same view with all its working arcs, and no loose hops."""
    return network._under(None)


def confined(network: Network, request: Request, path: Path) -> Network:
    """The view for a request, in which the arcs of one path are all that it may use."""
    return network._under(replace(constraints_of(request), only=path))


def checked(network: Network, request: Request, proposal: object, overbook: bool) -> Lsp:
    """The request on the proposed path. Raises `InputError` unless the path is sound and fits.

    What the request holds now counts as free, so its new path can share links with the old one.
    """
    topology = network._ted.te_topology
    network = network.without(request.name).for_request(request)
    if isinstance(proposal, Path) and topology.leads(proposal, request.source, request.destination):
        path = proposal
    else:
        path = _as_path(topology, network, request, proposal)
    if obstacle := network.obstacle(path, 0 if overbook else request.bandwidth_bps):
        kind = ConstraintError if network._violation(path) else BlockedError
        raise kind(f"on {path}, {obstacle}")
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

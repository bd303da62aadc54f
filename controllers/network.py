"""The read-only view of the network that a policy decides on."""

from __future__ import annotations

import math
import random
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

from controllers import routing
from controllers.errors import InputError, unknown
from controllers.ledger import Ledger
from controllers.lsp import Lsp, Request
from controllers.topology import Arc, Path, Topology
from controllers.units import format_rate

if TYPE_CHECKING:
    import networkx


class Network:
    """Links, reservations and LSPs as they are now, or as they would be after `with_lsp`."""

    def __init__(
        self,
        topology: Topology,
        ledger: Ledger,
        generator: random.Random,
        supposed: Mapping[str, Lsp | None] | None = None,
    ) -> None:
        self._topology = topology
        self._ledger = ledger
        self._random = generator
        self._supposed = supposed or {}
        self._shift: dict[int, int] = {}
        for name, lsp in self._supposed.items():
            for sign, version in ((-1, ledger.lsps.get(name)), (1, lsp)):
                if version:
                    for arc in version.path:
                        change = sign * version.bandwidth_bps
                        self._shift[arc.index] = self._shift.get(arc.index, 0) + change

    @property
    def random(self) -> random.Random:
        """A generator seeded from the run's seed, so that a run can be repeated."""
        return self._random

    @property
    def routers(self) -> list[str]:
        return list(self._topology.routers)

    @property
    def arcs(self) -> list[Arc]:
        """Both directions of every working link."""
        return [arc for arc in self._topology.arcs if self.is_up(arc)]

    def is_up(self, arc: Arc) -> bool:
        return arc.link not in self._ledger.failed_links

    def reserved(self, arc: Arc) -> int:
        return self._ledger.reserved[arc.index] + self._shift.get(arc.index, 0)

    def available(self, arc: Arc) -> int:
        """Capacity less reservations, in bit/s: negative where a policy has overbooked."""
        return arc.capacity_bps - self.reserved(arc)

    def utilization(self, arc: Arc) -> float:
        return self.reserved(arc) / arc.capacity_bps

    def fits(self, arc: Arc, bandwidth_bps: int) -> bool:
        """Whether the arc works and has this much free. Zero fits even an overbooked arc."""
        return self.is_up(arc) and (not bandwidth_bps or self.available(arc) >= bandwidth_bps)

    def lsps(self, arc: Arc | None = None) -> list[Lsp]:
        """All LSPs, or those that cross an arc, in the order in which they took their paths."""
        held = self._ledger.lsps if arc is None else self._ledger.crossing[arc.index]
        return [lsp for name, lsp in held.items() if name not in self._supposed] + [
            lsp for lsp in self._supposed.values() if lsp and (arc is None or arc in lsp.path)
        ]

    def without(self, name: str) -> Network:
        """The network as it would be with that LSP released."""
        return Network(self._topology, self._ledger, self._random, {**self._supposed, name: None})

    def with_lsp(self, request: Request, path: Path) -> Network:
        """The network as it would be with the request placed on, or moved to, this path."""
        supposed = {**self._supposed, request.name: Lsp(request, path)}
        return Network(self._topology, self._ledger, self._random, supposed)

    def shortest_path(
        self, source: str, destination: str, bandwidth_bps: int = 0, avoid: Collection[Arc] = ()
    ) -> Path | None:
        """The path of least metric over working arcs that have the bandwidth free."""
        self._require(source, destination)
        return routing.shortest_path(
            self._topology,
            source,
            destination,
            lambda arc: self.fits(arc, bandwidth_bps) and arc not in avoid,
        )

    def widest_path(self, source: str, destination: str) -> Path | None:
        """The shortest of the paths whose tightest arc has the most bandwidth free."""
        self._require(source, destination)

        def width(arc: Arc) -> float:
            return self.available(arc) if self.is_up(arc) else -math.inf

        widest = routing.greatest_width(self._topology, source, destination, width)
        return routing.shortest_path(
            self._topology,
            source,
            destination,
            lambda arc: self.is_up(arc) and width(arc) >= widest,
        )

    def path_through(self, routers: Sequence[str], bandwidth_bps: int = 0) -> Path:
        """The path through these routers. Of parallel links it prefers one with room."""
        ends = (routers[0], routers[-1]) if routers else ("the ingress", "the egress")
        if fault := self._topology.route_fault(routers, *ends):
            raise InputError(fault)

        def rank(arc: Arc) -> tuple[bool, bool, int]:
            return not self.is_up(arc), not self.fits(arc, bandwidth_bps), arc.metric

        hops = pairwise(routers)
        return Path(tuple(min(self._topology.arcs_between(a, b), key=rank) for a, b in hops))

    def obstacle(self, path: Path, bandwidth_bps: int = 0) -> str | None:
        """Why the path cannot take the bandwidth, or None if it can."""
        for arc in path:
            if not self.is_up(arc):
                return f"link {arc} is down"
            if not self.fits(arc, bandwidth_bps):
                free = format_rate(max(0, self.available(arc)))
                return f"link {arc} has {free} free, and {format_rate(bandwidth_bps)} is needed"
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

    def _require(self, *routers: str) -> None:
        for name in routers:
            if name not in self._topology.routers:
                raise InputError(unknown("router", name, self._topology.routers))

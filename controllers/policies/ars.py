"""The Adaptive Routing Scheme of Oliveira, Ravetti and Mateus, section 5.

Take the shortest path with enough free bandwidth. If there is none, or it is more than D hops
longer than the plain shortest path, try to move one larger LSP off the busiest link of the plain
shortest path. If no LSP can move, `long_route` says what the request gets: the long route, the
shortest path however full it is, or nothing.
"""

from dataclasses import dataclass, field
from typing import Literal

from controllers.lsp import Request
from controllers.network import Network
from controllers.policies.base import Accept, Decision, Policy, Reject
from controllers.te.cuts import able_to_help
from controllers.topology import Path


@dataclass
class AdaptiveRouting(Policy):
    max_extra_hops: int = 2  # D in the paper
    long_route: Literal["take", "shortest", "reject"] = field(default="take", kw_only=True)

    def __post_init__(self) -> None:
        if self.max_extra_hops < 0:
            raise ValueError("max_extra_hops cannot be negative")
        if self.long_route == "shortest":
            self.overbook = True

    def place(self, network: Network, request: Request) -> Decision:
        ends = request.source, request.destination
        shortest = network.shortest_path(*ends)
        route = network.shortest_path(*ends, request.bandwidth_bps)
        if route and shortest and route.hops <= shortest.hops + self.max_extra_hops:
            return Accept(route)
        if shortest and (improved := self._move_one(network, request, shortest, route)):
            return improved
        if route is None:
            return Reject(network.why_no_path(request))
        if self.long_route == "take" or shortest is None:
            return Accept(route, why="the detour is long, but no move of a larger LSP shortens it")
        extra = route.hops - shortest.hops
        why = f"the detour {route} adds {extra} hops, and at most {self.max_extra_hops} are allowed"
        return Accept(shortest, why=why) if self.long_route == "shortest" else Reject(why)

    def _move_one(
        self, network: Network, request: Request, shortest: Path, long_route: Path | None
    ) -> Accept | None:
        """Find the first move that gives the request a route, or a shorter route."""
        busiest = max(shortest, key=network.utilization)
        larger = [
            x for x in network.lsps(busiest) if x.request.bandwidth_bps > request.bandwidth_bps
        ]
        for lsp in larger if long_route else able_to_help(network, request, larger):
            if lsp.request.pinned:
                continue
            freed = network.without(lsp.name).for_class(lsp.request.traffic_class)
            detour = freed.shortest_path(
                lsp.request.source, lsp.request.destination, lsp.bandwidth_bps, avoid=[busiest]
            )
            if detour is None or detour.hops > lsp.path.hops + self.max_extra_hops:
                continue
            route = network.with_lsp(lsp.request, detour).shortest_path(
                request.source, request.destination, request.bandwidth_bps
            )
            if route and (long_route is None or route.hops < long_route.hops):
                return Accept(route, moves={lsp.name: detour})
        return None

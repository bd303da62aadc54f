"""Cheapest and widest paths with one rule for ties.

The lowest total cost wins, then the fewest hops, then at each router the link that the topology
lists first. So every tail of a best path is itself a best path, and hop-by-hop IP forwarding takes
the very route that a shortest-path LSP takes. NetworkX's searches promise neither.
"""

import heapq
import math
from collections.abc import Iterable, Sequence

from controllers.topology import Arc, Path, Topology

Costs = Sequence[float | None]
"""For each arc, by index, the cost of crossing it, or None if it may not be used."""


def metrics(topology: Topology, barred_links: Iterable[int] = ()) -> list[float | None]:
    """The IGP's costs."""
    costs: list[float | None] = [arc.metric for arc in topology.arcs]
    for link in barred_links:
        costs[2 * link] = costs[2 * link + 1] = None
    return costs


def next_hops(
    topology: Topology, destination: str, costs: Costs, until: str | None = None
) -> dict[str, Arc]:
    """Each router's first arc towards `destination`; the search may stop at router `until`."""
    best: dict[str, tuple[float, int, int]] = {destination: (0, 0, -1)}
    toward: dict[str, Arc] = {}
    settled: set[str] = set()
    frontier: list[tuple[float, int, str]] = [(0, 0, destination)]
    while frontier:
        total, hops, router = heapq.heappop(frontier)
        if router == until:
            break
        if router in settled:
            continue
        settled.add(router)
        for arc in topology.arcs_into[router]:
            source = arc.source
            if source in settled or (cost := costs[arc.index]) is None:
                continue
            rank = (total + cost, hops + 1, arc.index)
            if source not in best or rank < best[source]:
                best[source] = rank
                toward[source] = arc
                heapq.heappush(frontier, (rank[0], rank[1], source))
    return toward


def cheapest_path(topology: Topology, source: str, destination: str, costs: Costs) -> Path | None:
    toward = next_hops(topology, destination, costs, until=source)
    if source not in toward:
        return None
    arcs = [toward[source]]
    while arcs[-1].target != destination:
        arcs.append(toward[arcs[-1].target])
    return Path(tuple(arcs))


def greatest_width(
    topology: Topology, source: str, destination: str, widths: Sequence[float]
) -> float:
    """The largest width that all arcs of some path have; minus infinity if there is no path."""
    settled: set[str] = set()
    frontier = [(-math.inf, source)]
    while frontier:
        negated, router = heapq.heappop(frontier)
        if router == destination:
            return -negated
        if router not in settled:
            settled.add(router)
            for arc in topology.arcs_from[router]:
                if arc.target not in settled:
                    narrowed = -widths[arc.index]
                    heapq.heappush(frontier, (max(negated, narrowed), arc.target))
    return -math.inf

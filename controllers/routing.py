"""Shortest and widest paths with one rule for ties.

The lowest total metric wins, then the fewest hops, then at each router the link that the topology
lists first. So every tail of a best path is itself a best path, and hop-by-hop IP forwarding takes
the very route that a shortest-path LSP takes. NetworkX's searches promise neither.
"""

import heapq
from collections.abc import Callable

from controllers.topology import Arc, Path, Topology


def next_hops(
    topology: Topology, destination: str, usable: Callable[[Arc], bool], until: str | None = None
) -> dict[str, Arc]:
    """Each router's first arc towards `destination`; the search may stop at router `until`."""
    best = {destination: (0, 0, -1)}
    toward: dict[str, Arc] = {}
    settled: set[str] = set()
    frontier = [(0, 0, destination)]
    while frontier:
        metric, hops, router = heapq.heappop(frontier)
        if router == until:
            break
        if router in settled:
            continue
        settled.add(router)
        for arc in topology.arcs_into[router]:
            if arc.source in settled or not usable(arc):
                continue
            rank = (metric + arc.metric, hops + 1, arc.index)
            if arc.source not in best or rank < best[arc.source]:
                best[arc.source] = rank
                toward[arc.source] = arc
                heapq.heappush(frontier, (rank[0], rank[1], arc.source))
    return toward


def shortest_path(
    topology: Topology, source: str, destination: str, usable: Callable[[Arc], bool]
) -> Path | None:
    toward = next_hops(topology, destination, usable, until=source)
    if source not in toward:
        return None
    arcs = [toward[source]]
    while arcs[-1].target != destination:
        arcs.append(toward[arcs[-1].target])
    return Path(tuple(arcs))


def greatest_width(
    topology: Topology, source: str, destination: str, width: Callable[[Arc], float]
) -> float:
    """The largest `width` that all arcs of some path have; minus infinity if there is no path."""
    settled: set[str] = set()
    frontier = [(-float("inf"), source)]
    while frontier:
        negated, router = heapq.heappop(frontier)
        if router == destination:
            return -negated
        if router not in settled:
            settled.add(router)
            for arc in topology.arcs_from[router]:
                heapq.heappush(frontier, (max(negated, -width(arc)), arc.target))
    return -float("inf")

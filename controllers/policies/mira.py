"""MIRA, the minimum interference routing of Kodialam and Lakshman.

A link is critical for a pair of routers if less free bandwidth on it would lower the pair's maximum
flow. A link's weight is the number of other pairs for which it is critical. Take the path of least
weight that has enough free bandwidth.
"""

import itertools
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import networkx
from networkx.algorithms.flow import build_residual_network, edmonds_karp

from controllers.errors import unknown
from controllers.lsp import Request
from controllers.network import Network
from controllers.policies.base import Accept, Decision, Policy, Reject
from controllers.topology import Arc

Pair = tuple[str, str]


@dataclass
class Mira(Policy):
    pairs: list[Pair] | None = None  # The ingress-egress pairs to protect.
    # Without `pairs`, protect all pairs of edge routers, or this many of the busiest.
    max_pairs: int = 50
    refresh: float = 0.05  # Update the weights when a link's free bandwidth changes by this share.

    def __post_init__(self) -> None:
        if self.max_pairs < 1 or not 0 <= self.refresh <= 1:
            raise ValueError("`max_pairs` must be at least 1, and `refresh` from 0 to 1")
        if any(source == destination for source, destination in self.pairs or ()):
            raise ValueError("each of `pairs` needs two different routers")
        self._free: dict[Arc, int] = {}
        self._critical: dict[Pair, set[Pair]] = {}
        self._weights: Counter[Pair] = Counter()

    def place(self, network: Network, request: Request) -> Decision:
        self._update_weights(network)
        ends = request.source, request.destination
        own = self._critical.get(ends, set())
        longest = 1 + sum(arc.metric for arc in self._free)  # So the metric only breaks ties.

        def cost(arc: Arc) -> int:
            hop = arc.source, arc.target
            return (self._weights[hop] - (hop in own)) * longest + arc.metric

        path = network.cheapest_path(*ends, cost, request.bandwidth_bps)
        if path is None:
            return Reject(network.why_no_path(request))
        return Accept(path, why="it interferes least with the other pairs of routers")

    def _update_weights(self, network: Network) -> None:
        free_now = {arc: max(0, network.available(arc)) for arc in network.arcs}
        if free_now.keys() == self._free.keys() and all(
            abs(free - self._free[arc]) < self.refresh * arc.capacity_bps
            for arc, free in free_now.items()
        ):
            return
        self._critical = critical_links(network, self._protected(network))
        self._weights = Counter(hop for hops in self._critical.values() for hop in hops)
        self._free = free_now

    def _protected(self, network: Network) -> Iterable[Pair]:
        if self.pairs is not None:
            for name in itertools.chain.from_iterable(self.pairs):
                if name not in network.routers:
                    raise ValueError(f"`pairs` has an {unknown('router', name, network.routers)}")
            return self.pairs
        edges = network.edge_routers
        if len(edges) * (len(edges) - 1) <= self.max_pairs:
            return itertools.permutations(edges, 2)
        held: Counter[Pair] = Counter()
        for lsp in network.lsps():
            held[lsp.request.source, lsp.request.destination] += lsp.bandwidth_bps
        return [pair for pair, _ in held.most_common(self.max_pairs)]


def critical_links(network: Network, pairs: Iterable[Pair]) -> dict[Pair, set[Pair]]:
    """For each pair, the hops in any of its minimum cuts. Parallel links count as one hop.

    Those are the hops that a maximum flow fills, and whose ends the residual graph does not
    connect.
    """
    graph: networkx.DiGraph[str] = networkx.DiGraph()
    graph.add_nodes_from(network.routers)
    for arc in network.arcs:
        beside = graph.get_edge_data(arc.source, arc.target, {"capacity": 0})["capacity"]
        graph.add_edge(arc.source, arc.target, capacity=beside + max(0, network.available(arc)))
    residual = build_residual_network(graph, "capacity")
    critical = {}
    for pair in pairs:
        edmonds_karp(graph, *pair, residual=residual)
        left: networkx.DiGraph[str] = networkx.DiGraph()
        left.add_nodes_from(graph)
        filled = []
        for a, b, edge in residual.edges(data=True):
            if edge["flow"] < edge["capacity"]:
                left.add_edge(a, b)
            elif edge["flow"] > 0:
                filled.append((a, b))
        parts = networkx.strongly_connected_components(left)
        part_of = {router: index for index, part in enumerate(parts) for router in part}
        critical[pair] = {(a, b) for a, b in filled if part_of[a] != part_of[b]}
    return critical

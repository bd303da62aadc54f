"""The networks and requests of the benchmarks."""

import random
from typing import Any

from controllers import routing
from controllers.lsp import Request
from controllers.topology import Link, Router, Topology

_MEAN_UTILISATION = 1 / 3
_CAPACITY_BPS = 10_000_000_000


def gabriel(routers: int) -> Topology:
    """TopoHub's first Gabriel graph of this size, a usual model of a backbone, at 10 Gb/s."""
    import topohub  # type: ignore[import-untyped]

    graph = topohub.get(f"gabriel/{routers}/0")
    names = {node["id"]: node["name"] for node in graph["nodes"]}
    links = (Link((names[e["source"]], names[e["target"]]), _CAPACITY_BPS) for e in graph["edges"])
    return Topology(f"gabriel{routers}", map(Router, names.values()), links)


def scale_free(routers: int, links: int) -> Topology:
    """A Barabási-Albert graph at 10 Gb/s, with random links added to make up their number."""
    import networkx

    graph, rng = networkx.barabasi_albert_graph(routers, links // routers, seed=1), random.Random(1)
    while graph.number_of_edges() < links:
        graph.add_edge(*rng.sample(range(routers), 2))
    edges = (Link((f"r{a}", f"r{b}"), _CAPACITY_BPS) for a, b in graph.edges)
    return Topology(f"scale-free{routers}", (Router(f"r{n}") for n in range(routers)), edges)


def requests(topology: Topology, count: int, distinct: bool = False) -> list[Request]:
    """Between random edge routers. On shortest paths they would fill a third of all capacity."""
    rng, ends = random.Random(1), topology.edge_routers
    pairs = [(a, b) for a in ends for b in ends if a != b]
    chosen = rng.sample(pairs, count) if distinct else rng.choices(pairs, k=count)
    costs = routing.metrics(topology)
    trees = {end: routing.tree(topology, end, costs) for end in ends}
    paths = (routing.follow(topology, trees[b], a) for a, b in chosen)
    capacity = sum(arc.capacity_bps for arc in topology.arcs)
    mean = _MEAN_UTILISATION * capacity / sum(path.hops for path in paths if path)
    return [
        Request(f"lsp{number}", a, b, round(mean * rng.uniform(0.5, 1.5)))
        for number, (a, b) in enumerate(chosen, start=1)
    ]


def with_priorities(plain: list[Request]) -> list[Request]:
    rng = random.Random(1)
    return [request.with_constraints(priority=rng.randrange(8)) for request in plain]


def body(lsp: Request) -> dict[str, Any]:
    """A request as `Lab.add_lsps` takes it."""
    ends = {"source": lsp.source, "destination": lsp.destination}
    return {"name": lsp.name, **ends, "bandwidth": lsp.bandwidth_bps}

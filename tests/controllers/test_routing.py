import itertools
import random

import networkx
import pytest

from controllers import routing
from controllers.routing import ShortestPaths
from experiments.scenario.networks import load_topology
from tests.support import topology


def shortest(network, source, destination):
    return routing.cheapest_path(network, source, destination, routing.metrics(network, ()))


def test_ties_go_to_fewer_hops_and_then_to_the_link_written_first():
    assert str(shortest(topology("A B", "B D", ("A D", 1, 2)), "A", "D")) == "A-D"
    assert str(shortest(topology("A C", "A B", "B D", "C D"), "A", "D")) == "A-C-D"
    assert str(shortest(topology("A B", "A C", "C D", "B D"), "A", "D")) == "A-B-D"
    assert shortest(topology("A B", "B A"), "B", "A").arcs[0].link == 0


@pytest.mark.parametrize("name", ["core10", "isp40"])
def test_paths_are_optimal_and_agree_with_hop_by_hop_forwarding(name):
    network = load_topology(name)
    graph = networkx.Graph()
    graph.add_weighted_edges_from((*link.between, link.metric) for link in network.links)
    best = dict(networkx.all_pairs_dijkstra_path_length(graph))
    costs = routing.metrics(network, ())
    trees = {to: routing.next_hops(network, to, costs) for to in network.routers}
    for source, destination in itertools.permutations(network.routers, 2):
        path = shortest(network, source, destination)
        assert path.metric == best[source][destination]
        assert all(trees[destination][arc.source] == arc for arc in path)


def test_no_path():
    assert shortest(topology("A B", "C D"), "A", "D") is None


def random_network(rng):
    ends = (rng.sample("ABCDEF", 2) for _ in range(9))
    return topology(*((" ".join(pair), rng.randint(1, 3), rng.randint(1, 3)) for pair in ends))


@pytest.mark.parametrize("seed", range(20))
def test_all_loop_free_paths_come_in_order(seed):
    network = random_network(random.Random(seed))
    source, *_, destination = network.routers
    found = list(routing.in_order(network, source, destination, routing.metrics(network)))
    expected = networkx.all_simple_edge_paths(network.graph(), source, destination)
    assert sorted([arc.link for arc in path] for path in found) == sorted(
        [link for _, _, link in path] for path in expected
    )
    assert [path.metric for path in found] == sorted(path.metric for path in found)


@pytest.mark.parametrize("seed", range(20))
def test_a_remembered_path_is_the_one_that_a_search_would_find(seed):
    rng = random.Random(seed)
    network = random_network(rng)
    memory, free = ShortestPaths(network), [3] * len(network.arcs)
    for _ in range(300):
        free[rng.randrange(len(free))], least = rng.randrange(4), rng.randint(1, 2)
        ends = rng.sample(list(network.routers), 2)
        costs = [arc.metric if free[arc.index] >= least else None for arc in network.arcs]
        assert memory.find(*ends, free, least) == routing.cheapest_path(network, *ends, costs)

import itertools

import networkx
import pytest

from controllers import routing
from experiments.files.topology_file import load_topology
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

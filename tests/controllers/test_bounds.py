"""The multi-commodity-flow bounds, against cases solved by hand and a program over paths."""

import itertools
import random

import networkx
import pytest
from scipy.optimize import linprog

from controllers.te.optimum import programs
from controllers.te.optimum.bounds import least_peak, most_admissible, node_cut_peak
from controllers.te.optimum.problem import flow_problem
from tests.support import M, diamond, topology


def bounds(network, demands, failed=(), shared=False, taken=lambda arc: 0):
    arcs = [arc for arc in network.arcs if arc.link not in failed]
    problem = flow_problem(
        arcs, [(*ends.split(), mbps * M) for ends, mbps in demands], shared, taken
    )
    return least_peak(problem), most_admissible(problem) / M, problem.cut_off_bps / M


PARALLEL = topology(("A B", 1), ("A B", 3))
LINE = topology(("A B", 1), ("B C", 1))


@pytest.mark.parametrize(
    ("network", "demands", "settings", "expected"),
    [
        (diamond(), [("A D", 6)], {}, (0.5, 6, 0)),
        (diamond(), [("A D", 10), ("A D", 8)], {}, (1.5, 12, 0)),
        (diamond(), [("A D", 6)], {"failed": {2}}, (3, 2, 0)),
        (diamond(), [("A D", 6), ("B D", 1)], {"failed": {0, 2}}, (0.5, 1, 6)),
        (diamond(), [("A D", 6)], {"failed": {0, 1, 2, 3}}, (0, 0, 6)),
        (diamond(), [("A D", 0)], {}, (0, 0, 0)),
        (PARALLEL, [("A B", 2)], {}, (0.5, 2, 0)),
        (PARALLEL, [("A B", 2)], {"failed": {1}}, (2, 1, 0)),
        (PARALLEL, [("A B", 3), ("B A", 2)], {}, (0.75, 5, 0)),
        (PARALLEL, [("A B", 3), ("B A", 2)], {"shared": True}, (1.25, 4, 0)),
        (PARALLEL, [("A B", 2)], {"taken": lambda arc: M * (arc.index == 2)}, (0.75, 2, 0)),
        (PARALLEL, [("A B", 1)], {"taken": lambda arc: M * (arc.index == 0)}, (1, 1, 0)),
        # The long demand would take the room of both short ones.
        (LINE, [("A C", 1), ("A B", 1), ("B C", 1)], {}, (2, 2, 0)),
        (topology("A B", "C D"), [("A B", 5), ("A D", 2)], {}, (0.5, 5, 2)),
        (topology(("A B", 0.001), ("B C", 4e5)), [("A C", 5e-4), ("B C", 1e5)], {}, (0.5, 1e5, 0)),
    ],
)
def test_cases_solved_by_hand(network, demands, settings, expected):
    assert bounds(network, demands, **settings) == pytest.approx(expected)


def over_paths(network, demands, failed, shared):
    """A variable for every loop-free path of every demand."""
    graph = networkx.MultiDiGraph()
    graph.add_nodes_from(network.routers)
    graph.add_edges_from(
        (a.source, a.target, a.index) for a in network.arcs if a.link not in failed
    )
    paths = [
        (number, {index for _, _, index in path})
        for number, (ends, _) in enumerate(demands)
        for path in networkx.all_simple_edge_paths(graph, *ends.split())
    ]
    connected = sorted({number for number, _ in paths})
    serves = [[number == each for each, _ in paths] for number in connected]
    wanted = [demands[number][1] for number in connected]
    loads = [
        [arc.index in used or (shared and arc.index ^ 1 in used) for _, used in paths]
        for arc in network.arcs
    ]
    room = [arc.capacity_bps / M for arc in network.arcs]
    peak = linprog(
        [0] * len(paths) + [1],
        A_ub=[[*row, -capacity] for row, capacity in zip(loads, room, strict=True)],
        b_ub=[0] * len(room),
        A_eq=[[*row, 0] for row in serves],
        b_eq=wanted,
    )
    most = linprog([-1] * len(paths), A_ub=loads + serves, b_ub=room + wanted)
    return peak.fun, -most.fun, sum(mbps for _, mbps in demands) - sum(wanted)


@pytest.mark.parametrize("seed", range(24))
def test_a_program_over_paths_agrees(seed):
    rng = random.Random(seed)
    pairs = [" ".join(pair) for pair in itertools.combinations("ABCDEF", 2)]
    network = topology(*((ends, rng.randint(2, 12)) for ends in rng.choices(pairs, k=9)))
    demands = [
        (" ".join(rng.sample(list(network.routers), 2)), rng.randint(1, 6)) for _ in range(7)
    ]
    failed, shared = set(rng.sample(range(9), seed % 4)), seed % 3 == 0
    expected = over_paths(network, demands, failed, shared)
    assert bounds(network, demands, failed, shared) == pytest.approx(expected, abs=1e-6)
    arcs = [arc for arc in network.arcs if arc.link not in failed]
    problem = flow_problem(arcs, [(*ends.split(), mbps * M) for ends, mbps in demands], shared)
    assert 0 < node_cut_peak(problem) <= expected[0] + 1e-9


def test_a_torus_under_a_uniform_matrix_has_every_link_equally_full(monkeypatch):
    graph = networkx.convert_node_labels_to_integers(networkx.grid_2d_graph(6, 6, periodic=True))
    network = topology(*(f"{a} {b}" for a, b in graph.edges))
    demands = [(a, b, M) for a, b in itertools.permutations(network.routers, 2)]
    mean = 2 * networkx.wiener_index(graph) / len(network.arcs) / 10
    problem = flow_problem(network.arcs, demands)
    assert least_peak(problem) == pytest.approx(mean)
    monkeypatch.setattr(programs, "_MANY_ROUNDS", 1)
    monkeypatch.setattr(programs, "_LOOSE_GAP", 0.5)
    early = programs.least_peak(problem, None)
    assert early.bound <= mean * (1 + 1e-9) < early.peak <= 1.5 * early.bound

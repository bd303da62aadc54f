"""MIRA and DYLBA, and links whose two directions share one capacity."""

import itertools
import random

import networkx
import pytest

from controllers.errors import InputError, PolicyError
from controllers.lsp import Request
from controllers.policies.mira import critical_links
from controllers.policy import Reject
from controllers.tables import Fec
from controllers.topology import Topology
from experiments.papers.ars.published import ROUTES as PUBLISHED
from experiments.papers.ars.runs import routes
from experiments.run.runner import simulate
from experiments.scenario.networks import load_topology
from tests.support import M, SimAdmission, diamond, scenario, topology


def test_critical_links_are_those_whose_narrowing_lowers_the_maximum_flow():
    rng, network = random.Random(1), load_topology("core10")
    te = SimAdmission(network)
    for name in range(40):
        te.ask(str(name), *rng.sample(network.edge_routers, 2), rng.choice([0.5, 1, 2]))
    graph = networkx.DiGraph(te.engine.network.graph())
    pairs = list(itertools.permutations(network.edge_routers[:4], 2))
    found = critical_links(te.engine.network, pairs)
    assert any(found.values())
    for pair in pairs:
        whole, expected = networkx.maximum_flow_value(graph, *pair, "available"), set()
        for a, b, edge in graph.edges(data=True):
            if edge["available"]:
                edge["available"] -= 1
                if networkx.maximum_flow_value(graph, *pair, "available") < whole:
                    expected.add((a, b))
                edge["available"] += 1
        assert found[pair] == expected


@pytest.mark.parametrize(
    ("choice", "path"),
    [
        ("cspf", "S-X-Y-T"),
        ("{name: mira, pairs: [[P, Q], [S, T]]}", "S-a-b-c-T"),
        ("{name: mira, max_pairs: 1}", "S-a-b-c-T"),
    ],
)
def test_mira_keeps_off_the_link_that_another_pair_depends_on(choice, path):
    links = ("S X", 2), ("X Y", 3), ("Y T", 2), "S a", "a b", "b c", "c T"
    te = SimAdmission(topology(*links, "P X", "Y Q"), choice)
    te.ask("other", "P", "Q", 1)
    te.ask("x", "S", "T", 1)
    assert te.travelled("x") == path


def test_mira_names_a_router_that_its_pairs_have_wrong():
    with pytest.raises(PolicyError, match="`pairs` has an unknown router 'Z'"):
        SimAdmission(diamond(), "{name: mira, pairs: [[A, Z]]}").ask("x", "A", "D")


def test_dylba_copes_with_an_lsp_that_fills_a_shared_link_from_the_other_side():
    plain = topology("A B")
    te = SimAdmission(Topology("shared", plain.routers.values(), plain.links, shared=True), "dylba")
    te.ask("there", "A", "B", 5)
    te.ask("back", "B", "A", 5)
    assert [te.travelled(name) for name in ("there", "back")] == ["A-B", "B-A"]


def test_dylba_moves_one_lsp_to_the_widest_path_once_too_little_is_free():
    links = ("A D", 10), ("A B", 7), ("B D", 7), ("A C", 9, 2), ("C D", 9, 2)
    te = SimAdmission(topology(*links), "dylba")
    for name, mbps in (("x", 5), ("y", 4)):
        te.ask(name, "A", "D", mbps)
    assert te.engine.counters.reroutes == 0
    te.ask("z", "A", "D", 0.5)
    assert [te.travelled(name) for name in "xyz"] == ["A-D", "A-C-D", "A-D"]


def test_tables_5_and_7_each_need_their_own_model_of_a_link():
    assert routes("mira", shared=True) == routes("ars", shared=True) == PUBLISHED["mira"]
    assert routes("mira", shared=False) == routes("ars", shared=False) == PUBLISHED["ars"]
    assert routes("dylba", shared=True) == routes("dylba", shared=False) == PUBLISHED["dylba"]


def test_on_a_shared_link_one_direction_blocks_and_preempts_the_other():
    line = topology(("A B", 2))
    shared = Topology("shared", line.routers.values(), line.links, shared=True)
    te = SimAdmission(shared, "{name: cspf, preemption: P}")
    te.ask("there", "A", "B", 1.5)
    assert isinstance(te.ask("back", "B", "A", 1), Reject)
    te.ask("urgent", "B", "A", 1, priority=0)
    assert (te.state("there"), te.engine.ted.reserved) == ("preempted", [M, M])
    te.admission.release("urgent")
    assert te.engine.ted.reserved == [0, 0]
    for back_bps, fits in ((M + 1, False), (M, True)):
        pair = Request("pair", "A", "B", M, back_bps=back_bps)
        assert isinstance(te.admission.add_lsp(pair, Fec("B", 9), Fec("A", 9)), Reject) is not fits


def test_a_run_with_traffic_refuses_shared_links():
    flows = "flows: [{name: x, from: 0, to: 10, rate: 1Mbps}]"
    loaded = scenario(f"topology: concentrator\nshared_capacity: true\n{flows}")
    with pytest.raises(InputError, match="`mplslab simulate` takes it"):
        simulate(loaded, loaded.policies[0])

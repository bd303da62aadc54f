"""`igp-weights` and `sr-te` against exhaustive searches, and `optimal` at size."""

import itertools
import random

import pytest

import mplslab
from controllers.equal_cost import EqualCostRoutes
from controllers.policies import optimal
from controllers.policies.igp_weights import OFFSETS, SLOPES
from controllers.policy import Reject
from controllers.te.optimum.search import peak
from tests.controllers.test_optimal import Audited, routes
from tests.support import M, SimAdmission, topology

RING = topology(("A B", 4), ("B C", 9), ("C D", 6), ("D A", 7))


def asked(network, policy, seed, count):
    te, rng = SimAdmission(network, policy), random.Random(seed)
    pairs = rng.sample(list(itertools.permutations(network.routers, 2)), count)
    demands = {pair: rng.randint(1, 5) for pair in pairs}
    for pair, mbps in demands.items():
        te.ask("".join(pair), *pair, mbps)
    te.wait(5)
    return te, demands


def fill(network, routing, demands):
    loads = [0.0] * len(network.arcs)
    for pair, mbps in demands.items():
        for index, share in routing.shares(*pair).items():
            loads[index] += mbps * M * share
    return [load / arc.capacity_bps for load, arc in zip(loads, network.arcs, strict=True)]


def in_the_tables(te, demands):
    """The utilisations that the installed entries give."""
    loads = [0.0] * len(te.engine.topology.arcs)
    for pair, mbps in demands.items():
        for walk in te.tables.walks(*te.fecs["".join(pair)], te.engine.ted.failed_links):
            assert not walk.dropped and all(len(hop.labels) <= 2 for hop in walk.hops)
            for hop in walk.hops:
                loads[hop.arc.index] += mbps * M * walk.share / hop.arc.capacity_bps
    return loads


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("objective", ["peak", "cost"])
def test_igp_weights_finds_the_best_of_all_metrics(seed, objective):
    def score(utilisations):
        if objective == "peak":
            return max(utilisations)
        costs = (max(SLOPES * each - OFFSETS) for each in utilisations)
        return sum(cost * arc.capacity_bps for cost, arc in zip(costs, RING.arcs, strict=True))

    policy = f"{{name: igp-weights, max_metric: 3, tries: 2000, objective: {objective}}}"
    te, demands = asked(RING, policy, seed, 6)
    every = itertools.product((1, 2, 3), repeat=8)
    best = min(score(fill(RING, EqualCostRoutes(RING, each), demands)) for each in every)
    assert score(in_the_tables(te, demands)) == pytest.approx(best)


def test_the_cost_of_a_link_is_fortz_and_thorups():
    costs = [max(SLOPES * load - OFFSETS) for load in (1 / 3, 2 / 3, 0.9, 1, 1.1, 1.2)]
    assert costs == pytest.approx([1 / 3, 4 / 3, 11 / 3, 32 / 3, 182 / 3, 1682 / 3])


@pytest.mark.parametrize("seed", range(6))
def test_sr_te_comes_near_the_best_of_all_midpoints_with_two_labels(seed):
    network = topology("A B", "B C", "C D", ("D E", 6), "E F", "F A", ("B E", 4))
    te, demands = asked(network, "sr-te", seed, 4)
    costs = [1] * len(network.arcs)
    every = (dict(zip(demands, x, strict=True)) for x in itertools.product("ABCDEF", repeat=4))
    best = min(max(fill(network, EqualCostRoutes(network, costs, None, x), demands)) for x in every)
    assert best - 1e-6 <= peak(te.engine.network) <= 1.1 * best
    for failed in ((), (0,), (6,), ()):
        te.admission.set_failed_links(failed)
        for seconds in (0, 5):  # Before its review, and after it.
            te.wait(seconds)
            reserved = [te.engine.network.utilization(arc) for arc in network.arcs]
            assert in_the_tables(te, demands) == pytest.approx(reserved, abs=1e-6)


@pytest.mark.parametrize("name", ["igp-weights", "sr-te"])
def test_without_adapt_the_first_routing_stays(name):
    te = SimAdmission(routes(2, 20), f"{{name: {name}, adapt: false}}")
    te.ask("x", "A", "D", 10)
    te.wait(5)
    assert te.travelled("x") == "A-C-D"
    te.admission.release("x")
    te.ask("y", "A", "D", 1)
    te.ask("z", "C", "D", 19.5)
    te.wait(5)
    assert te.travelled("y") == "A-C-D"


def test_optimal_divides_what_no_path_has_room_for_unless_told_not_to():
    te = Audited(routes(10, 10))
    te.ask("wide", "A", "D", 15)
    assert te.sizes() == {"wide/1": 7.5, "wide/2": 7.5}
    never = Audited(routes(10, 10), "{name: optimal, divide: never}")
    assert isinstance(never.ask("wide", "A", "D", 15), Reject)


def test_optimal_divides_one_that_a_failure_has_left_with_no_path():
    te = Audited(routes(20, 10, 10))
    te.ask("wide", "A", "D", 15)
    te.admission.set_failed_links({0})
    assert te.state("wide") == "down"
    te.wait(5)
    assert (te.state("wide"), te.peak) == ("up", pytest.approx(0.75, rel=0.01))


def test_optimal_says_when_it_gives_up_and_divides_a_flow_only_if_it_has_streams():
    def run(**keys):
        flows = [{"name": "x", "from": "E1", "to": "E4", "rate": "3Mbps", **keys}]
        written = {"topology": "core10", "flows": flows, "duration": 3}
        return mplslab.run(written, "sim", policies="optimal").runs[0]

    whole, divided = run(), run(streams=32)
    assert whole.optimum.peak_gap_percent > 50 and whole.warnings == [optimal.GAVE_UP]
    assert any("the search gave up at a peak of 60.0%" in event.why for event in whole.events)
    assert divided.optimum.peak_gap_percent <= 1 and not divided.warnings


@pytest.mark.parametrize("planned", [True, False])
def test_optimal_is_within_its_tolerance_with_thousands_of_demands(planned, monkeypatch):
    if not planned:
        monkeypatch.setattr(optimal.Optimal, "expect", lambda *_: None)
    written = {"topology": "sndlib:germany50", "demands": {"model": "gravity", "load": "80%"}}
    (run,) = mplslab.simulate(written, policies="optimal", jobs=1).runs
    assert (run.optimum.requests, run.optimum.carried_gap_percent) == (2450, 0)
    assert optimal.GAVE_UP not in run.warnings
    assert run.optimum.peak_gap_percent <= 1
    assert (run.admission.actions.reroutes == 0) == planned

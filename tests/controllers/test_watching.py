"""Policies that move LSPs on measured loads: `ampls` and `ars-loop`."""

import random
import sys
from dataclasses import replace

import pytest

from controllers.errors import InputError, PolicyError
from controllers.lsp import TrafficClass
from controllers.measurement.counters import Reading
from controllers.measurement.queues import QueueReading
from controllers.policies.ars_loop import disjoint_paths
from controllers.policy import Move
from experiments.papers.ars.runs import STEADY_LOADS, chance_moves
from experiments.scenario.networks import load_topology
from experiments.scenario.reading.fields import FieldError
from experiments.scenario.scenario_file import load_scenario
from experiments.studies.simulate.trials import play
from tests.support import M, SimAdmission, policy, simulated, topology

BOTH = ["ampls", "ars-loop"]
TRIANGLE = topology("A D", "A B", "B D")


def run(choice, *flows, extra=""):
    """On a direct link and a way round, all of 10 Mb/s."""
    listed = ", ".join(f"{{from: A, {'to: D, ' * ('to:' not in flow)}{flow}}}" for flow in flows)
    links = "[{between: [A, D]}, {between: [A, B]}, {between: [B, D]}]"
    return simulated(
        f"topology: {{routers: [A, B, D], links: {links}}}\nduration: 90s\ninterval: 5s\n"
        f"policies: [{choice}]\nflows: [{listed}]\n{extra}"
    )


def moves(run):
    return [(event.flow, "".join(event.path)) for event in run.events if event.what == "moved"]


def surge(mbps, more=""):
    return f"name: surge, rate: {mbps}Mbps, reserve: 0, start: 30s{more}"


@pytest.mark.parametrize("choice", [*BOTH, "{name: ars-loop, chart: ewma}"])
@pytest.mark.parametrize("extra", ["", "scale: 10"])
def test_a_surge_moves_the_lsp_whose_rate_is_known_and_the_loss_ends(choice, extra):
    done = run(choice, "name: video, rate: 5Mbps", surge(7), extra=extra)
    assert moves(done) == [("video", "ABD")]
    *signals, move = (event for event in done.events if event.what in ("signal", "moved"))
    assert 30 < signals[0].at_s <= move.at_s == signals[-1].at_s <= 39
    assert move.why.startswith("link A->D was at 100%")
    assert [flow.series[-1].loss_percent for flow in done.flows] == [0, 0]


@pytest.mark.parametrize("choice", BOTH)
@pytest.mark.parametrize(
    "flows",
    [
        ["name: video, rate: 2Mbps", surge(30)],
        ["name: video, rate: 4Mbps", "name: greedy, rate: 12Mbps, reserve: 1Mbps, start: 30s"],
        ["name: greedy, rate: 12Mbps, reserve: 6Mbps, start: 30s"],
        ["name: idle, rate: 0.2Mbps, reserve: 7Mbps", surge(12)],
        ["name: video, rate: 4Mbps", "name: bulk, protocol: tcp, start: 30s"],
    ],
)
def test_no_lsp_moves_back_while_the_overload_lasts(choice, flows):
    moved = [name for name, _ in moves(run(choice, *flows))]
    assert len(moved) == len(set(moved)) > 0


def test_from_a_full_link_the_largest_goes_first_and_otherwise_the_smallest_that_is_enough():
    flows = "name: video, rate: 4Mbps", "name: voice, rate: 2Mbps"
    assert moves(run("ars-loop", *flows, surge(5))) == [("video", "ABD")]
    assert moves(run("ars-loop", *flows, surge(3))) == [("voice", "ABD")]


def test_ampls_returns_when_the_surge_ends_and_the_closed_loop_stays():
    flows = "name: video, rate: 5Mbps", surge(7, ", stop: 60s")
    done = run("ampls", *flows)
    assert moves(done) == [("video", "ABD"), ("video", "AD")]
    assert [event.at_s > 60 for event in done.events if event.what == "moved"] == [False, True]
    assert moves(run("ars-loop", *flows)) == [("video", "ABD")]


def test_a_change_moves_lsps_only_past_the_threshold_and_before_any_loss():
    assert moves(run("ars-loop", "name: video, rate: 5Mbps", surge(2.5))) == []
    done = run("ars-loop", "name: video, rate: 5Mbps", surge(4))
    assert (moves(done), done.totals.loss_percent) == ([("video", "ABD")], 0)


def test_an_overload_is_relieved_while_the_chart_is_still_learning():
    done = run("ars-loop", "name: video, rate: 5Mbps", "name: surge, rate: 7Mbps, reserve: 0")
    assert moves(done) == [("video", "ABD")]


def test_a_link_that_cannot_be_relieved_says_so_once_and_is_tried_again():
    blocker = "to: B, name: blocker, rate: 9Mbps, stop: 60s"
    done = run("ars-loop", "name: video, rate: 4Mbps", blocker, surge(5))
    assert sum("no LSP on it has a better path" in event.why for event in done.events) == 1
    assert moves(done) == [("video", "ABD")]
    assert all(event.at_s > 60 for event in done.events if event.what == "moved")


@pytest.mark.parametrize("load", STEADY_LOADS)
def test_noisy_steady_traffic_causes_no_moves(load):
    choices = (
        "ars-loop",
        "{name: ars-loop, chart: ewma}",
        "{name: ars-loop, rules: western-electric}",
    )
    choices += ("ampls",)
    for seed in range(20):
        assert chance_moves(TRIANGLE, policy(choices[seed % 4]), load, 200, seed) == 0, seed


def test_on_an_overloaded_backbone_no_lsp_returns_to_a_path_that_it_has_left():
    rng, edges = random.Random(4), load_topology("core10").edge_routers
    flows = []
    for number in range(14):
        (a, b), rate = rng.sample(edges, 2), rng.uniform(0.7, 4.2)
        kind = rng.choice(
            ["", "", "reserve: 0, start: 25s", f"reserve: {rate / 3:.2f}M, start: 25s"]
        )
        flows.append(f"{{name: f{number}, from: {a}, to: {b}, rate: {rate:.2f}M, {kind}}}")
    done = simulated(
        f"topology: core10\nduration: 60s\ninterval: 10s\npolicies: [ars-loop]\n"
        f"flows: [{', '.join(flows)}]"
    )
    taken = [(event.flow, *event.path) for event in done.events if event.path]
    assert len(moves(done)) > 5
    assert len(taken) == len(set(taken))


def test_a_step_is_found_through_noise_and_missed_polls():
    for seed in range(10):
        te, rng = SimAdmission(TRIANGLE, "ars-loop"), random.Random(seed)
        te.ask("video", "A", "D", 5)
        te.ask("surge", "A", "D", 0)
        for poll in range(130):
            loads = list(te.engine.ted.reserved)
            loads[0] = min(10 * M, rng.gauss(loads[0] + 4 * M * (poll >= 100), M / 2))
            te.admission.measured([Reading(tuple(None if poll % 11 == 0 else x for x in loads))])
            assert poll >= 100 or te.travelled("video") == "A-D"
        assert (te.travelled("video"), te.engine.counters.reroutes) == ("A-B-D", 1)


def test_the_engine_checks_each_move_on_what_the_earlier_ones_have_left():
    te = SimAdmission(TRIANGLE, "ampls")
    te.ask("x", "A", "D", 4)
    te.ask("y", "A", "D", 4)
    te.ask("z", "A", "B", 4)
    te.engine.policy.watch = lambda network, loads: [Move(n, list("ABD"), "") for n in "xy"]
    with pytest.raises(PolicyError, match=r"the move of y .* 2 Mb/s is missing"):
        for _ in range(3):
            te.admission.measured([Reading((0,) * 6)])
    assert (te.travelled("x"), te.travelled("y")) == ("A-B-D", "A-D")


def test_a_policy_that_exits_on_a_reading_has_failed():
    te = SimAdmission(TRIANGLE, "ampls")
    te.engine.policy.watch = lambda network, loads: sys.exit(3)
    with pytest.raises(PolicyError, match=r"failed on a measurement: .*SystemExit: 3"):
        for _ in range(3):
            te.admission.measured([Reading((0.0,) * 6)])


def test_paths_are_as_disjoint_as_the_network_allows():
    network = SimAdmission(load_topology("concentrator")).engine.network
    found = [str(path) for path in disjoint_paths(network, "0", "10", 3)]
    assert found == ["0-3-9-10", "0-3-4-5-6-7-8-9-10"]


def test_simulate_gives_the_policy_what_the_flows_offer():
    samples = load_scenario("ars-samples", ["ampls"])
    assert play(samples, samples.policies[0]).admission.actions.reroutes == 3
    fewer = replace(samples, duration_s=3.0)
    assert play(fewer, samples.policies[0]).admission.actions.reroutes == 0


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ("{name: ampls, measurement: false}", "`measurement` cannot be off"),
        ("{name: ampls, band: 0.95}", "less than `threshold`"),
        ("{name: ars-loop, threshold: 80}", "such as 0.8"),
        ("{name: ars-loop, chart: cusum}", "'xbar' or 'ewma'"),
        ("{name: specra, routing: [cspf, ampls]}", "ampls is not a routing scheme"),
    ],
)
def test_a_bad_option_is_named(choice, message):
    with pytest.raises((FieldError, InputError), match=message):
        policy(choice)


def test_a_check_waits_for_a_whole_reading_and_knows_the_delay_limit():
    class Told(SimAdmission):
        def signal(self, arc, why):
            signals.append(f"{arc}: {why}")

    signals, network = [], topology("A B", "B C")
    te = Told(network, "{name: cspf, measurement: {check: true}}")
    assert te.engine.network.measured(network.arcs[2]) is None
    te.ask("call", "A", "C", back_bps=M, max_delay_s=0.05)
    slow = Reading((0.0,) * 4, queues={(2, TrafficClass.BE): QueueReading(0.08, 0.01, 7.0)})
    te.admission.measured([slow])
    assert (signals, te.engine.counters.checks) == ([], 0)
    for _ in range(2):
        te.admission.measured([slow])
    assert signals == [
        "B->C: the check of the new path of call failed: "
        "the path takes 80 ms, and 50 ms is permitted"
    ]
    assert (te.engine.counters.checks, te.engine.counters.failed_checks) == (2, 1)
    assert te.engine.network.measured(network.arcs[2]) == (0, 10 * M, 0.08, 0.01, 7.0, 0)

"""The discrete-event simulator against theory, and against a case worked out by hand."""

import math
import os
from dataclasses import asdict

import pytest

from controllers.controls import Costs
from controllers.errors import InputError, LabError
from controllers.loading.spec import policy_class
from controllers.te.dimensioning import OptimalRule, solve
from experiments.confidence import Mean, mean_of
from experiments.papers.team.runs import PAIR_HOLDING_S, PAIR_HOPS, PAIR_MBPS, pair
from experiments.progress import Observer
from experiments.run.admission_results import Outcomes
from experiments.run.runner import RunOptions
from experiments.scenario.scenario_file import load_scenario
from experiments.studies.driver import Batch, Driver
from experiments.studies.run import RunStudy
from experiments.studies.simulate.trials import play
from tests.support import M, scenario

BY_HAND = """
    topology: {routers: [A, B, C], links: [{between: [A, B]}, {between: [B, C]}]}
    duration: 10s
    interval: 5s
    policies: [{name: cspf, preemption: PB, measurement: true}, traditional]
    commands:
      - 0 request low A C 6Mbps
      - 2 request big A B 5Mbps class=AF
      - 4 request high A B 8Mbps priority=0
      - 8 release high
"""


def admission(text, policy=0):
    loaded = scenario(text)
    return play(loaded, loaded.policies[policy]).admission


def test_every_figure_of_a_small_case():
    """`low` holds two arcs for 4 s, `big` is refused, and `high` takes one arc from 4 s to 8 s."""
    found = admission(BY_HAND)
    assert (found.requests, found.rejected, found.dropped) == (3, 1, 1)
    assert found.by_priority == {"0": Outcomes(1, 0, 0, 0), "7": Outcomes(2, 1, 50, 1)}
    assert found.by_class == {"AF": Outcomes(1, 1, 100, 0), "BE": Outcomes(2, 0, 0, 1)}
    assert found.carried_bps == pytest.approx((6 * 4 + 8 * 4) / 10 * M)
    assert asdict(found.available) == pytest.approx(
        {
            "least_bps": (4 * 4 + 2 * 4 + 10 * 2) / 10 * M,
            "mean_bps": (7 * 4 + 8 * 4 + 10 * 2) / 10 * M,
            "lowest_bps": 2 * M,
        }
    )
    costs = {
        "bandwidth": (12 * 4 + 8 * 4) / 10,
        "switching": (6 * (2.5 + 0.5) * 4 + 8 * 2.5 * 4) / 10,
        "signalling": (45 + 30 + 30) / 10,
    }
    assert asdict(found.costs) == pytest.approx(
        costs | {"total": sum(costs.values()), "measurement": 0.3}
    )
    assert {key: value for key, value in asdict(found.actions).items() if value} == {
        "measuring": 3,
        "estimates": 11,
        "signalling": 2,
        "preempting": 1,
        "setups": 2,
        "teardowns": 1,
        "preempted": 1,
        "preempted_for_good": 1,
        "wasted_bps": 2 * M,
    }
    assert found.cascades == [1]
    assert [(p.requests, p.rejected, p.least_available_bps / M) for p in found.series] == [
        (3, 1, pytest.approx((4 * 4 + 2) / 5)),
        (0, 0, pytest.approx((2 * 3 + 10 * 2) / 5)),
    ]


def test_the_traditional_manager_signals_and_measures_nothing():
    found = admission(BY_HAND, policy=1)
    assert (found.rejected, found.dropped, found.meshed_percent) == (2, 0, 0)
    assert asdict(found.costs) == pytest.approx(
        {"bandwidth": 12, "switching": 30, "signalling": 0, "total": 42, "measurement": 0}
    )


def test_the_warm_up_is_left_out_of_all_but_the_series():
    found = admission(BY_HAND + "    warm_up: 3s")
    assert (found.requests, found.rejected, found.dropped, found.actions.setups) == (1, 0, 1, 1)
    assert found.available.least_bps == pytest.approx((4 * 1 + 2 * 4 + 10 * 2) / 7 * M)
    assert found.series == admission(BY_HAND).series
    late = admission(BY_HAND + "    warm_up: 9s")
    assert (late.rejection_percent, late.cascades, late.available.lowest_bps) == (None, [], 10 * M)


def test_a_failed_link_is_not_counted_as_available():
    found = admission(BY_HAND + "    events: [{at: 0s, fail: [B, C]}]", policy=1)
    assert found.available.mean_bps == pytest.approx((10 * 2 + 7.5 * 8) / 10 * M)


@pytest.mark.parametrize("distribution", ["exponential", "fixed"])
def test_one_link_blocks_as_erlang_b_says_whatever_the_holding_times(distribution):
    found = admission(
        f"""
        topology: {{routers: [A, B], links: [{{between: [A, B], capacity: 5Mbps}}]}}
        duration: 1500s
        warm_up: 10s
        policies: [traditional]
        requests:
          load: 4Mbps
          size: 1Mbps
          holding: {{mean: 1s, distribution: {distribution}}}
          pairs: [{{from: A, to: B}}]
        """
    )
    terms = [4**busy / math.factorial(busy) for busy in range(6)]
    blocking = terms[-1] / sum(terms)
    # Rejections come in runs, which about doubles the variance of independent trials.
    error = math.sqrt(2 * blocking * (1 - blocking) / found.requests)
    assert found.rejection_percent / 100 == pytest.approx(blocking, abs=3 * error)
    assert found.carried_bps == pytest.approx(4 * (1 - blocking) * M, rel=0.03)


def test_the_optimal_rule_costs_what_its_solution_says_and_no_more_than_the_others():
    line = pair(erlangs=3, duration_s=50_000)
    runs = {policy.label: play(line, policy).admission for policy in line.policies}
    costs = {label: run.costs.total for label, run in runs.items()}
    traffic = OptimalRule(PAIR_MBPS * M, PAIR_HOLDING_S / 3, PAIR_HOLDING_S)
    # The mean load of 500 holding times is good to 3.7 %, and most of the cost follows it.
    luck = runs["optimal"].carried_bps / (3 * PAIR_MBPS * M)
    expected = solve(traffic, PAIR_HOPS, Costs()).cost_rate
    assert costs["optimal"] / luck == pytest.approx(expected, rel=0.02)
    assert min(costs, key=costs.get) == "optimal"


def test_the_interval_is_students():
    found = mean_of([1, 2, None, 3])
    assert (found.mean, found.seeds) == (2, 3)
    assert found.margin == pytest.approx(4.303 / math.sqrt(3), rel=1e-4)
    assert found.mean - found.low == pytest.approx(found.margin)
    assert mean_of([5]) == Mean(5, None, None, 1)
    assert mean_of([None]) == Mean(None, None, None, 0)


def test_a_worker_that_dies_is_an_error_even_with_large_jobs_waiting():
    with pytest.raises(LabError, match="process died"):
        Driver(Observer(), workers=2).run_batch(Batch(os._exit, [1, 1, *[bytes(1 << 20)] * 4]))


def test_a_workers_own_error_reaches_the_caller():
    with pytest.raises(InputError, match="unknown policy 'nope'"):
        Driver(Observer(), workers=2).run_batch(Batch(policy_class, ["cspf", "nope"]))


def test_a_run_makes_the_same_decisions_and_its_report_tells_each_fate(tmp_path):
    loaded = load_scenario("stream")
    result = Driver(Observer(), tmp_path).run(RunStudy(loaded, RunOptions("sim")))
    for policy, run in zip(loaded.policies, result.runs, strict=True):
        assert run.admission == play(loaded, policy).admission
    old, team = result.runs
    assert all(flow.hop_by_hop for flow in old.flows if flow.admitted)
    dropped = [flow for flow in team.flows if flow.preempted and flow.reason]
    assert len(dropped) == team.admission.dropped > 0
    assert {f.name for f in team.flows if f.reduced} == {
        event.flow for event in team.events if event.what == "reduced"
    }
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in (
        f"Preempted and left without a path: {dropped[0].name}",
        "its rate was reduced",
        "; hop by hop",
        "; on LSP auto-",
        "Rejected, priority 0 (%)",
    ):
        assert words in page

"""The parts of TEAM in a scenario's run, on every dataplane."""

import pytest

from tests.support import flows_of, link_of, scenario

# Two networks in one lab. On the first, `urgent` preempts; on the second, `noise` reserves nothing.
SCENARIO = """
topology:
  defaults: {capacity: 400kbps}
  routers: [A, B, C, W, X, Y]
  links:
    - {between: [A, C], capacity: 1Mbps}
    - {between: [A, B]}
    - {between: [B, C]}
    - {between: [W, Y]}
    - {between: [W, X]}
    - {between: [X, Y]}
duration: 4s
policies:
  - {name: team, preemption: P, lsp_setup: {horizon: 1h}, measurement: {interval: 500ms}}
flows:
  - {name: moves, from: A, to: C, rate: 300kbps}
  - {name: stops, from: A, to: C, rate: 250kbps}
  - {name: slows, from: A, to: C, rate: 400kbps, minimum: 200kbps, priority: 5}
  - {name: urgent, from: A, to: C, rate: 750kbps, reserve: 800kbps, priority: 0, start: 2s}
  - {name: noise, from: W, to: Y, rate: 350kbps, reserve: 0}
  - {name: steered, from: W, to: Y, rate: 150kbps, start: 2s}
  - {name: sharing, from: W, to: Y, rate: 150kbps, start: 2.5s}
"""


@pytest.fixture(scope="module")
def run(play, dataplane):
    return play(scenario(SCENARIO), dataplane)[0]


def test_the_preempted_move_stop_or_slow_down_as_decided(run):
    flows = flows_of(run)
    assert [name for name, flow in flows.items() if flow.preempted] == ["moves", "stops"]
    assert (flows["moves"].path, flows["moves"].loss_percent) == (list("ABC"), 0)
    assert link_of(run, "B", "C").packets == pytest.approx(flows["moves"].sent / 2, rel=0.15)
    assert (flows["urgent"].path, flows["urgent"].loss_percent) == (list("AC"), 0)
    assert "preempted by urgent on link A->C" in flows["stops"].reason
    for name, last in (("stops", 100), ("slows", 50)):
        series = flows[name].series
        assert [sample.loss_percent for sample in series[:3]] == [0, 0, 0]
        assert (series[-2].loss_percent + series[-1].loss_percent) / 2 == pytest.approx(last, abs=6)


def test_measured_traffic_steers_a_shared_lsp_away(run):
    flows = flows_of(run)
    assert flows["steered"].lsps == flows["sharing"].lsps
    assert flows["steered"].hops == flows["sharing"].hops
    assert [hop.operation for hop in flows["sharing"].hops] == ["push", "pop", "deliver"]
    assert [flows[name].loss_percent for name in ("noise", "steered", "sharing")] == [0, 0, 0]
    assert link_of(run, "W", "Y").packets == pytest.approx(flows["noise"].sent, abs=2)

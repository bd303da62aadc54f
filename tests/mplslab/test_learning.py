"""The public API for policies that learn: time, notifications, actions, stepping and Gymnasium."""

import re
from pathlib import Path

import numpy as np
import pytest
from gymnasium import make
from gymnasium.utils.env_checker import check_env

import mplslab
from mplslab import (
    Accept,
    InputError,
    LabError,
    Move,
    Multipath,
    Reject,
    Resize,
    Reviewer,
    Simulation,
    Watcher,
)
from mplslab.gym import TrafficEngineeringEnv
from tests.experiments.test_series import DIAMOND, series
from tests.support import M

UPPER, LOWER = list("ABD"), list("ACD")
FLOW = {"name": "x", "from": "A", "to": "D", "rate": "2Mbps"}
SCENARIO = {"topology": DIAMOND, "flows": [FLOW], "duration": 10, "interval": 1}


class Shortest(mplslab.Policy):
    def place(self, network, request):
        path = network.shortest_path(request.source, request.destination, request.bandwidth_bps)
        return Accept(path) if path else Reject("no room")


def held(simulation):
    return {str(lsp.path): lsp.bandwidth_bps / M for lsp in simulation.network.lsps()}


def test_a_policy_sees_the_time_and_what_became_of_its_decisions():
    class Listening(Shortest, Reviewer):
        delay_s = 0.5

        def __init__(self):
            self.heard, self.reviewed = [], []

        def notified(self, notification):
            self.heard.append((notification.what, notification.name))

        def review(self, network, down):
            self.reviewed.append(network.now)

    flows = [FLOW | {"stop": 6}, FLOW | {"name": "huge", "rate": "7Mbps", "start": 1}]
    events = [{"at": 3, "fail": ["A", "B"]}]
    policy = Listening()
    simulation = Simulation(SCENARIO | {"flows": flows, "events": events}, policy=policy)
    told = [x for _ in range(10) for x in simulation.step().notifications]
    assert policy.heard == [
        ("placed", "x"),
        ("rejected", "huge"),
        ("moved", "x"),
        ("released", "x"),
    ]
    assert policy.heard == [(each.what, each.name) for each in told]
    assert policy.reviewed == [0.5, 3.5, 6.5] and simulation.done
    with pytest.raises(InputError, match="the simulation has ended, at 10 s"):
        simulation.step()


def test_a_watcher_resizes_and_moves_on_measured_loads():
    class Following(Shortest, Watcher):
        def watch(self, network, loads_bps):
            ((request, (lsp,)),) = network.requests()
            if (load := network.measured(lsp.path.arcs[0]).load_bps) > 1.1 * request.bandwidth_bps:
                yield Move(request.name, LOWER, f"at {network.now:g} s")
                yield Resize(request.name, load)

    scenario = SCENARIO | {"events": [{"at": 4.5, "flow": "x", "rate": "3.5Mbps"}]}
    result = mplslab.run(scenario, "sim", policies=Following)
    assert (result.flows[0]["path"], result.flows[0]["loss_percent"]) == (LOWER, 0)
    assert "at 5 s" in [event["why"] for event in result.events]
    assert max(link["reserved_bps"] for link in result.links) == pytest.approx(3.5 * M, rel=0.01)


@pytest.mark.parametrize("signalling", ["central", "rsvp", "sr"])
def test_a_request_is_moved_divided_resized_and_made_whole(signalling):
    simulation = Simulation(SCENARIO, policy={"name": "cspf", "signalling": signalling})
    simulation.step()
    for action, expected, peak in [
        (Move("x", LOWER), {"A-C-D": 2}, 100 / 3),
        (Move("x", Multipath([(UPPER, 1), (LOWER, 3)])), {"A-B-D": 0.5, "A-C-D": 1.5}, 25),
        (Move("x", Multipath([(UPPER, 2), (LOWER, 3)])), {"A-B-D": 0.8, "A-C-D": 1.2}, 20),
        (Resize("x", 5 * M), {"A-B-D": 2, "A-C-D": 3}, 20),
        (Resize("x", 50 * M), {"A-B-D": 2, "A-C-D": 3}, 20),
        (Move("x", LOWER), {"A-C-D": 5}, 100 / 3),
    ]:
        result = simulation.step([action])
        assert (held(simulation), result.peak_percent) == (expected, pytest.approx(peak))
        assert result.least_peak_percent == pytest.approx(20)
        refused = "not resized" in [each.what for each in result.notifications]
        assert refused == (action == Resize("x", 50 * M))


def test_a_configured_lsp_is_resized_and_keeps_to_one_path():
    lsps = [{"name": "trunk", "from": "B", "to": "C", "bandwidth": "1Mbps"}]
    simulation = Simulation(SCENARIO | {"lsps": lsps})
    simulation.step([Resize("trunk", 2 * M), Move("trunk", Multipath([(list("BDC"), 1)]))])
    assert held(simulation) == {"A-B-D": 2, "B-D-C": 2}
    assert simulation.step(Resize("trunk", 9 * M)).notifications[0].what == "not resized"


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (Move("y", LOWER), "the move of y .* there is no such LSP"),
        (Move("x", list("AD")), "there is no link between A and D"),
        (Move("x", Multipath([(UPPER, -1)])), "no share may be negative"),
        (Resize("x", 1.5), "the resizing of x .* a whole number of bit/s, not 1.5"),
        (Resize("y", 1), "neither a configured LSP nor a request"),
        ("x", "it is 'x', not a Move or a Resize"),
    ],
)
def test_a_faulty_action_is_named_and_changes_nothing(action, message):
    simulation = Simulation(SCENARIO)
    with pytest.raises(LabError, match=message):
        simulation.step([action])
    assert (held(simulation), simulation.step(seconds=2.5).stop_s) == ({"A-B-D": 2}, 2.5)


def test_stepping_gives_the_figures_of_simulate():
    scenario = {"topology": "core10", "demands": {"model": "gravity", "steps": 5, "step": "5min"}}
    simulation, whole = (
        Simulation(scenario, policy="optimal"),
        mplslab.simulate(scenario, policies="optimal", jobs=1),
    )
    peaks = [simulation.step().peak_percent for _ in range(5)]
    assert peaks == [step.peak_percent for step in whole.runs[0].steps] and simulation.now == 1500


@pytest.mark.filterwarnings("ignore:.*WARN.*")
def test_the_environment_passes_gymnasiums_checks_and_draws_only_the_noise_anew():
    day = {"model": "gravity", "largest": 5, "steps": 3}
    env = make("mplslab/TrafficEngineering-v0", scenario={"topology": "core10", "demands": day})
    check_env(env.unwrapped)
    one, other = (env.reset(seed=seed)[0][:5] for seed in (1, 2))
    assert (one != other).all() and np.allclose(one, other, rtol=0.6)


def test_an_agent_does_in_a_run_what_it_did_in_the_environment():
    def agent(seen):
        return [1, 0] if seen[0] < 0.5 else [0.4, 0.6]

    env, rewards = TrafficEngineeringEnv(scenario := series(1, 5, 2)), []
    assert (env.pairs, env.action_space.shape) == ([("A", "D")], (2,))
    (seen, _), over = env.reset(), False
    while not over:
        seen, reward, _, over, _ = env.step(agent(seen))
        rewards.append(reward)
    assert rewards == pytest.approx([-2.5, -1, -2.5])
    steps = mplslab.run(scenario, "sim", policies=env.policy(agent)).steps
    assert [-x["peak_percent"] / x["least_peak_percent"] for x in steps] == pytest.approx(rewards)
    env.reset()
    with pytest.raises(InputError, match="an action is 2 numbers"):
        env.step([1, 2, 3])


def test_the_examples_of_the_manual(tmp_path, capsys):
    page = (Path(__file__).parents[2] / "docs/researchers/learning.md").read_text("utf-8")
    policy, stepping = re.findall(r"(?s)```python\n(.*?)```", page)
    (tmp_path / "relieve.py").write_text(policy)
    busy = SCENARIO | {"flows": [FLOW | {"rate": "3.9Mbps"}]}
    assert mplslab.run(busy, "sim", policies=tmp_path / "relieve.py").flows[0]["path"] == LOWER
    exec(stepping, {})
    assert len(capsys.readouterr().out.splitlines()) == 24

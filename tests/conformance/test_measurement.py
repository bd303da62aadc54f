"""What the measurement tool gives a policy, against what the flows' own packets met."""

import json

import pytest

from experiments.studies.simulate import trials
from tests.support import flows_of, scenario

# The policy refuses the request `ask`, and gives as its reason what it was shown for each class.
POLICY = """
import json

from mplslab import Accept, Policy, Reject, TrafficClass


class Telling(Policy):
    overbook = True

    def place(self, network, request):
        path = network.shortest_path(request.source, request.destination)
        if request.name != "ask":
            return Accept(path)
        seen = {kind.value: network.for_class(kind).measured(path.arcs[0]) for kind in TrafficClass}
        return Reject(json.dumps({kind: each._asdict() for kind, each in seen.items()}))
"""
# On A-B a flood fills the queue of BE. On X-Y-Z a flow sends three times what it has declared.
SCENARIO = """
topology:
  defaults: {capacity: 1Mbps, delay: 10ms, queue: 20}
  routers: [A, B, X, Y, Z]
  links: [{between: [A, B]}, {between: [X, Y]}, {between: [Y, Z]}]
duration: 6s
interval: 1s
policies:
  - {name: %s, measurement: {check: true}, lsp_setup: {horizon: 1h, estimate: true}}
flows:
  - {name: flood, from: A, to: B, rate: 1.3Mbps, reserve: 0}
  - {name: voice, from: A, to: B, rate: 200kbps, class: EF}
  - {name: data, from: A, to: B, rate: 100kbps, start: 1s}
  - {name: ask, from: A, to: B, rate: 100kbps, start: 4.5s}
  - {name: understated, from: X, to: Z, rate: 600kbps, reserve: 200kbps}
"""


@pytest.fixture(scope="module")
def loaded(tmp_path_factory):
    file = tmp_path_factory.mktemp("policy") / "telling.py"
    file.write_text(POLICY)
    return scenario(SCENARIO % file)


@pytest.fixture(scope="module")
def run(play, dataplane, loaded):
    return play(loaded, dataplane)[0]


def test_a_policy_is_shown_each_class_as_its_packets_found_it(run):
    flows = flows_of(run)
    seen = json.loads(flows["ask"].reason)
    be, ef = seen["BE"], seen["EF"]
    assert be["load_bps"] == pytest.approx(1e6, rel=0.05) and be["available_bps"] < 1e5
    assert 1000 * be["delay_s"] == pytest.approx(flows["flood"].series[3].delay_ms, rel=0.15)
    assert be["queue_length"] == pytest.approx(20, abs=3)
    lost = sum(flows[n].series[3].sent - flows[n].series[3].received for n in ("flood", "data"))
    assert be["drops"] == pytest.approx(lost, rel=0.2)
    assert be["jitter_s"] < be["delay_s"] / 4
    assert 1000 * ef["delay_s"] == pytest.approx(flows["voice"].delay_ms.mean, abs=6)
    assert (ef["drops"], seen["AF"]["delay_s"], seen["AF"]["queue_length"]) == (0, 0.01, 0)


def test_only_the_path_that_drops_packets_fails_its_check(run):
    (signal,) = [event.why for event in run.events if event.what == "signal"]
    assert "link A->B: the check of the new path of data failed: the queue of BE dropped" in signal
    assert (run.admission.actions.checks, run.admission.actions.failed_checks) == (3, 1)


def test_a_shared_lsp_grows_to_its_measured_traffic(run):
    assert run.admission.actions.resizes >= 1
    # Two of the six arcs hold the LSP, and one holds 300 kb/s.
    reserved = 6e6 - 6 * run.admission.series[-1].mean_available_bps
    assert (reserved - 300e3) / 2 == pytest.approx(600e3, rel=0.15)


def test_a_simulation_without_packets_measures_what_is_offered(loaded):
    found = trials.play(loaded, loaded.policies[0]).admission
    assert (found.actions.checks, found.actions.failed_checks, found.actions.resizes) == (3, 1, 1)
    assert sum(period.estimates for period in found.series) == found.actions.estimates > 0

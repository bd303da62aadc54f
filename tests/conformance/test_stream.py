"""A generated stream on real packets is decided just as in the simulator."""

import pytest

from experiments.run.runner import simulate
from experiments.scenario.scenario_file import load_scenario
from experiments.studies.simulate import trials

pytestmark = pytest.mark.slow


@pytest.mark.packets
def test_a_real_run_makes_the_same_admissions_as_the_simulator(play):
    stream = load_scenario("stream", ["team"])
    (policy,) = stream.policies
    run, model = play(stream, "openflow")[0], simulate(stream, policy)
    assert run.admission == trials.play(stream, policy).admission
    assert run.events == model.events
    assert min(run.admission.rejected, run.admission.dropped, run.admission.actions.reduced) > 0
    assert any(flow.silent for flow in run.flows)
    for flow in run.flows:
        if flow.silent or not flow.admitted:
            assert (flow.sent, flow.loss_percent, flow.delay_ms) == (0, None, None)
        elif not flow.preempted:
            assert flow.received > 0
    dropped = [flow for flow in run.flows if flow.preempted and flow.reason]
    assert sum(flow.sent - flow.received for flow in dropped) > 0

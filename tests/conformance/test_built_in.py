"""The larger built-in networks carry their traffic, on every dataplane."""

from dataclasses import replace

import pytest

from experiments.run.runner import simulate
from experiments.scenario.scenario_file import load_scenario

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("name", "flows"), [("core10", 5), ("isp40", 40)])
def test_every_flow_arrives_on_the_path_that_the_simulator_gives(play, dataplane, name, flows):
    whole = load_scenario(name, ["cspf"])
    first = tuple(replace(flow, stop_s=3.0) for flow in whole.flows if flow.start_s == 0)
    short = replace(whole, duration_s=3.0, flows=first)
    run, expected = play(short, dataplane)[0], simulate(short, short.policies[0])
    assert len(run.flows) == flows
    # On a link booked to its last bit, a shaper's short burst decides how long packets wait.
    full = {(x.source, x.link) for x in run.links if x.reserved_bps == x.capacity_bps}
    for flow, model in zip(run.flows, expected.flows, strict=True):
        assert (flow.path, flow.hops) == (model.path, model.hops)
        assert flow.received == flow.sent == pytest.approx(model.sent, abs=1)
        if run.virtual_time and full.isdisjoint((hop.router, hop.link) for hop in flow.hops):
            assert flow.delay_ms.min == pytest.approx(model.delay_ms.min, abs=0.2)
            assert flow.delay_ms.mean == pytest.approx(model.delay_ms.mean, rel=0.05)
        else:  # The delay line leaves out the shortest links, and may be a little early.
            assert flow.delay_ms.min >= model.delay_ms.min - 0.2 * len(flow.hops)

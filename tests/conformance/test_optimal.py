"""`optimal` swaps two LSPs under traffic."""

from dataclasses import replace

import pytest

from experiments.scenario.scenario_file import load_scenario


@pytest.mark.parametrize("dataplane", ["sim", pytest.param("openflow", marks=pytest.mark.packets)])
def test_a_swap_loses_no_packet(play, dataplane):
    whole = load_scenario("optimal", ["{name: optimal, delay: 500ms}"])
    flows = tuple(replace(flow, stop_s=1.5) for flow in whole.flows)
    run, _ = play(replace(whole, duration_s=1.5, flows=flows), dataplane)
    moves = [(event.flow, "".join(event.path)) for event in run.events if event.what == "moved"]
    assert moves == [("small", "AED"), ("large", "ACD"), ("small", "ABD")]
    assert all(link.reserved_bps <= link.capacity_bps for link in run.links)
    assert all(flow.received == flow.sent > 0 for flow in run.flows)
    assert run.optimum.peak_percent == pytest.approx(100 * 9 / 14)

"""`optimal` swaps two LSPs under traffic, on every dataplane."""

import pytest

from experiments.files.scenario_file import load_scenario


def test_a_swap_loses_no_packet(play, dataplane):
    run, _ = play(load_scenario("optimal", ["optimal"]), dataplane)
    moves = [(event.flow, "".join(event.path)) for event in run.events if event.what == "moved"]
    assert moves == [("small", "AED"), ("large", "ACD"), ("small", "ABD")]
    assert all(link.reserved_bps <= link.capacity_bps for link in run.links)
    assert all(flow.received == flow.sent > 0 for flow in run.flows)
    assert run.optimum.peak_percent == pytest.approx(100 * 9 / 14)

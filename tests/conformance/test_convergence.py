"""The scenario `convergence` on real packets: each outage lies within what its reason allows."""

import pytest

from experiments.report.outages import outages
from experiments.scenario.scenario_file import load_scenario

pytestmark = [pytest.mark.packets, pytest.mark.vm, pytest.mark.shared_core]

SPACING_MS = 2.4
NEW_PATH = ["Seattle", "Denver", "KansasCity", "Houston", "Atlanta", "Washington", "NewYork"]


def test_four_ways_to_recover_from_one_failure(play):
    loaded = load_scenario("convergence")
    runs = [play(loaded, loaded.dataplane, index)[0] for index in range(4)]
    rows = {row.run.policy: row for row in outages(loaded, runs).rows}
    # The least is what the timers and the links' delays add up to. The rest is the routers' work.
    expected = {
        "ospf": (50 + 6.25, 100, "waited 50 ms"),
        "ldp": (50 + 6.25, 300, "withdraws its label"),
        "rsvp": (12.7 + 59.2 + 6.25, 150, "A PathErr went from KansasCity"),
        "rsvp-protected": (10.7, 50, "KansasCity switched by itself"),
    }
    assert list(rows) == list(expected)
    for label, (least, most, words) in expected.items():
        row = rows[label]
        assert row.run.trusted and row.flow.path == NEW_PATH, label
        assert least - SPACING_MS <= row.ms <= most and words in row.why, (label, row.ms, row.why)
        # Under LDP, packets without labels may arrive between two gaps.
        losing_ms = most if label == "ldp" else row.ms
        assert 0 < row.lost <= losing_ms / SPACING_MS + 3, "packets were lost outside the outage"
        lossy = [sample for sample in row.flow.series if sample.received < sample.sent]
        assert all(x.stop_s > 0.95 and x.start_s < 1 + most / 1000 for x in lossy), (label, lossy)
    assert any(x.labels_out for x in rows["ldp"].flow.hops)
    assert not any(x.labels_out for x in rows["ospf"].flow.hops)

"""A surge, seen by SNMP and a control chart, moves an LSP on every dataplane."""

import pytest

from tests.support import flows_of, link_of, scenario

pytestmark = pytest.mark.slow

# The way back is steady, and over the threshold as well.
SCENARIO = """
topology:
  defaults: {capacity: 600kbps, queue: 20}
  routers: {A: {}, B: {edge: false}, D: {}}
  links: [{between: [A, D]}, {between: [A, B]}, {between: [B, D]}]
duration: 10s
policies: [{name: ars-loop, subgroup: 2, baseline: 2, measurement: {interval: 500ms}}]
flows:
  - {name: video, from: A, to: D, rate: 400kbps}
  - {name: surge, from: A, to: D, rate: 400kbps, reserve: 0, start: 4s}
  - {name: steady-1, from: D, to: A, rate: 300kbps}
  - {name: steady-2, from: D, to: A, rate: 210kbps}
"""


def test_the_surge_moves_one_lsp_and_the_loss_ends_while_steady_traffic_stays(play, dataplane):
    run = play(scenario(SCENARIO), dataplane)[0]
    (move,) = (event for event in run.events if event.what == "moved")
    assert (move.flow, move.path) == ("video", list("ABD"))
    assert any(e.what == "signal" and 4 < e.at_s <= move.at_s for e in run.events)
    flows = flows_of(run)
    assert link_of(run, "A", "D").dropped > 0
    assert link_of(run, "B", "D").packets > 0
    assert [flows[name].series[-1].loss_percent for name in ("video", "surge")] == [0, 0]

"""Links and routers that fail under traffic, on every dataplane."""

import pytest

from tests.support import flows_of, link_of, scenario

FAILURES = """
    topology:
      routers: [A, B, C, D, stub]
      links:
        - {between: [A, B]}
        - {between: [B, D]}
        - {between: [A, C], metric: 2}
        - {between: [C, D], metric: 2}
        - {between: [D, stub]}
    duration: 9s
    interval: 250ms
    policies: [cspf, ip]
    flows:
      - {name: protected, from: A, to: D, rate: 200kbps, payload: 200, protect: true}
      - {name: bare, from: A, to: D, rate: 100kbps, payload: 200}
      - {name: via-B, from: B, to: stub, rate: 100kbps, payload: 200, protect: true}
    events:
      - {at: 1s, fail: [B, D]}
      - {at: 3s, restore: [B, D]}
      - {at: 5s, fail: B}
      - {at: 7s, restore: B}
"""


@pytest.fixture(scope="session")
def run(play, dataplane):
    return play(scenario(FAILURES), dataplane)[0]


def story(run, name):
    return [(e.at_s, e.what, "".join(e.path or "")) for e in run.events if e.flow == name]


def lost_between(flow, start, stop):
    return sum(s.sent - s.received for s in flow.series if start <= s.start_s < stop)


def test_an_unprotected_lsp_is_rerouted_at_once_and_returns(run):
    assert story(run, "bare") == [
        (0, "placed", "ABD"),
        (1, "moved", "ACD"),
        (4, "moved", "ABD"),
        (5, "moved", "ACD"),
        (8, "moved", "ABD"),
    ]
    assert lost_between(flows_of(run)["bare"], 1.5, 4.75) == 0


def test_a_protected_lsp_rides_its_bypass_and_then_moves_without_loss(run):
    assert story(run, "protected")[:4] == [
        (0, "placed", "ABD"),
        (1, "bypassed", "ABD"),
        (2, "moved", "ACD"),
        (4, "moved", "ABD"),
    ]
    assert lost_between(flows_of(run)["protected"], 1.5, 4.75) == 0
    turned_back = link_of(run, "B", "A").series
    assert turned_back[6] > 250_000
    assert turned_back[10] < 150_000


def test_a_link_bypass_cannot_save_an_lsp_from_a_dead_router(run):
    assert story(run, "protected")[4:] == [(5, "moved", "ACD"), (8, "moved", "ABD")]
    assert lost_between(flows_of(run)["protected"], 5.5, 9) == 0


def test_a_flow_without_a_path_is_down_until_the_router_returns(run):
    flow = flows_of(run)["via-B"]
    assert story(run, "via-B")[-2:] == [(5, "down", ""), (7, "moved", "BDstub")]
    assert flow.outage_ms == pytest.approx(2000, abs=300)
    assert lost_between(flow, 7.5, 9) == 0
    assert run.trusted, run.warnings


def test_a_link_that_cannot_be_protected_is_reported(run):
    assert "Flow via-B cannot be protected on link D-stub: there is no way round." in run.warnings


def test_ip_routes_converge(play, dataplane):
    run = play(scenario(FAILURES), dataplane, policy=1)[0]
    moves = [(1, "moved", "ACD"), (3, "moved", "ABD"), (5, "moved", "ACD"), (7, "moved", "ABD")]
    assert story(run, "bare")[1:] == moves
    assert lost_between(flows_of(run)["bare"], 1.5, 2.75) == 0
    assert lost_between(flows_of(run)["bare"], 7.5, 9) == 0
    assert "Flow protected is not protected: plain IP has no bypasses." in run.warnings

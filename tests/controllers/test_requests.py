"""Requests as distinct from LSPs: chains, shared LSPs, and the rules that size them."""

import pytest

from controllers.controls import Costs
from controllers.errors import InputError
from controllers.lsp import TrafficClass
from controllers.policy import Reject
from controllers.te.dimensioning import OptimalRule, Threshold, solve
from controllers.te.notifications import Listener
from tests.controllers.test_engine import Stepwise
from tests.support import M, SimAdmission, diamond, topology

LINE = topology("A B", "B C", "C D")
# Over three hops, (15 * 3 + 15) / (10 * 2 * (2.5 - 0.5)) is a threshold of 1.5 Mb/s.
THRESHOLD = "{name: cspf, preemption: PB, lsp_setup: {horizon: 10s, filter: 5s}}"


def stacks(te, name):
    return [len(hop.labels) for hop in te.walk(name).hops]


def test_the_threshold_is_where_switching_pays_for_signalling():
    costs = Costs(ip=3, mpls=1, signalling=4, notification=8)
    assert Threshold(horizon_s=5).threshold_bps(3, costs) == pytest.approx(1 * M)
    assert Threshold().threshold_bps(1, costs) == float("inf")
    assert Threshold().threshold_bps(3, Costs(ip=1, mpls=1)) == float("inf")


def test_requests_go_hop_by_hop_until_a_direct_lsp_pays_and_lose_nothing_as_they_move():
    te = SimAdmission(LINE, THRESHOLD, dataplane=Stepwise())
    te.ask("one", "A", "D", 1)
    assert (te.sizes(), stacks(te, "one")) == ({}, [0, 0, 0])
    assert te.admission.lsps_of("one") == ["A->B", "B->C", "C->D"]
    assert (te.admission.requests.ip_bps, te.admission.requests.label_bps) == (3 * M, 0)
    seen = set()
    te.tables.watch = lambda: seen.add(te.travelled("one"))
    te.ask("two", "A", "D", 1)
    te.wait(60)
    assert seen == {"A-B-C-D"}
    assert te.sizes() == {"auto-1": 2}
    assert stacks(te, "one") == stacks(te, "two") == [1, 1, 0]
    assert (te.admission.requests.ip_bps, te.admission.requests.label_bps) == (2 * M, 4 * M)
    assert len(te.tables.entries) == 4


def test_a_shared_lsp_grows_in_steps_and_keeps_its_labels():
    te = SimAdmission(LINE, THRESHOLD)
    te.ask("0", "A", "D", 2)
    labels, sizes = set(te.engine.signalling.labels.in_use), []
    for name in "1234":
        te.ask(name, "A", "D", 1)
        sizes.append(te.sizes()["auto-1"])
    assert sizes == [2, 4, 4, 6]
    assert te.engine.signalling.labels.in_use == labels
    tally = te.engine.counters
    assert (tally.setups, tally.resizes, tally.signalling, tally.signalled_hops) == (1, 2, 3, 9)


@pytest.mark.parametrize(("filter_s", "signallings"), [("5s", 2), ("0s", 41)])
def test_the_filter_stops_an_lsp_from_following_every_swing(filter_s, signallings):
    te = SimAdmission(LINE, f"{{name: cspf, lsp_setup: {{horizon: 10s, filter: {filter_s}}}}}")
    te.ask("steady", "A", "D", 2)
    for swing in range(20):
        te.ask(f"burst{swing}", "A", "D", 5)
        te.wait(1)
        te.admission.release(f"burst{swing}")
        te.wait(1)
    assert te.engine.counters.signallings == signallings


def test_an_lsp_shrinks_when_that_pays_and_goes_when_it_is_empty():
    te = SimAdmission(LINE, THRESHOLD)
    for name, mbps in (("small", 1), ("big", 4), ("last", 2)):
        te.ask(name, "A", "D", mbps)
    sizes = []
    for name in ("small", "big", "last"):
        te.admission.release(name)
        te.wait(4)
        sizes.append(te.sizes().get("auto-1"))
        te.wait(2)
        sizes.append(te.sizes().get("auto-1"))
    assert sizes == [7, 7, 7, 2, 2, None]


def test_idle_bandwidth_goes_to_whoever_would_be_refused_and_only_then():
    te = SimAdmission(LINE, THRESHOLD)
    te.ask("stays", "A", "D", 2, priority=0)
    te.ask("leaves", "A", "D", 8, priority=0)
    te.admission.release("leaves")
    before = te.everything()
    assert isinstance(te.ask("too much", "B", "C", 9), Reject)
    assert te.everything() == before
    te.ask("fits", "B", "C", 8)
    assert (te.sizes(), te.travelled("fits")) == ({"auto-1": 2}, "B-C")
    assert te.engine.counters.preempted == 0


def test_only_requests_that_are_treated_alike_share():
    te = SimAdmission(LINE, "{name: cspf, lsp_setup: threshold}")
    kinds = [{}, {"priority": 0}, {"traffic_class": TrafficClass.EF}]
    apart = [{"police": True}, {"minimum_bps": 1000}]
    for index, fields in enumerate([*kinds, *apart] * 2):
        te.ask(str(index), "A", "D", 0.5, **fields)
    assert te.sizes() == {"auto-1": 1, "auto-2": 1, "auto-3": 1} | dict.fromkeys("3489", 0.5)


def test_a_shared_lsp_that_fits_nowhere_whole_is_split_without_a_gap():
    network = topology(("A B", 4), ("B D", 4), ("A C", 3, 2), ("C D", 3, 2))
    te = SimAdmission(
        network, "{name: cspf, preemption: PB, lsp_setup: threshold}", dataplane=Stepwise()
    )
    for name in "xy":
        te.ask(name, "A", "D", 2)
    seen = set()
    te.tables.watch = lambda: seen.add(te.travelled("x"))
    te.ask("high", "A", "D", 4, priority=0)
    assert seen == {"A-B-D", "A-C-D"}
    assert [te.state(name) for name in "xy"] == ["up", "preempted"]
    assert (te.travelled("y"), te.sizes()) == (None, {"auto-2": 4})


def test_a_hop_by_hop_move_makes_no_loop_where_the_paths_cross_in_reverse():
    network = topology("A X", "X Y", "Y D", ("A Y", 10, 5), ("X D", 10, 5))
    te = SimAdmission(network, "{name: cspf, lsp_setup: never}", dataplane=Stepwise())
    te.ask("r", "A", "D")
    seen = []
    te.tables.watch = lambda: seen.append(te.travelled("r"))
    te.admission.reroute_lsp("r", list("AYXD"))
    assert seen == ["A-X-D", "A-X-D", "A-Y-X-D"]


def test_the_traditional_manager_has_one_path_and_no_direct_lsps():
    te = SimAdmission(diamond(), "traditional")
    te.ask("first", "A", "D", 1.5)
    assert te.ask("second", "A", "D", 1, priority=0).reason == (
        "on the shortest path, A-B-D, link A->B has 500 kb/s free, and 1 Mb/s is needed: "
        "500 kb/s is missing"
    )
    assert (te.sizes(), te.engine.counters.signallings) == ({}, 0)


def configured(**settings):
    te = SimAdmission(topology("A B", "B C", "C D", "D E"), **settings)
    te.configure("west", "A", "C", 3)
    te.configure("east", "C", "E", 2)
    return te


def test_requests_ride_a_chain_of_configured_lsps_while_it_has_room():
    te = configured()
    legs = [te.ask(name, "A", "E").lsps for name in "xyz"]
    assert legs == [("west", "east"), ("west", "east"), ("z",)]
    assert (te.travelled("x"), stacks(te, "x")) == ("A-B-C-D-E", [1, 0, 1, 0])
    assert te.ask("named", "A", "E", via=["west", "east"]) == Reject(
        "LSP east has 0 b/s free, and 1 Mb/s is needed: 1 Mb/s is missing"
    )
    assert te.ask("urgent", "A", "C", priority=0).lsps == ("urgent",)


def test_a_chain_is_down_while_any_of_its_lsps_is():
    te = configured()
    te.engine.signalling.route_to("E")
    te.ask("x", "A", "E")
    te.admission.set_failed_links({3})
    assert (te.state("x"), te.walk("x").dropped) == ("down", "A discards FEC E/3")
    te.admission.set_failed_links(())
    assert te.travelled("x") == "A-B-C-D-E"


@pytest.mark.parametrize(
    ("via", "message"),
    [
        (["east"], "LSP east starts at C, not at A"),
        (["west"], "LSP west ends at C, not at E"),
        (["wset"], "did you mean 'west'"),
    ],
)
def test_a_chain_must_lead_there(via, message):
    with pytest.raises(InputError, match=message):
        configured().ask("x", "A", "E", via=via)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"priority": 0}, "holds priority 7, below that of x"),
        ({"protect": True}, "is not protected"),
        ({"police": True}, "put `police` on the LSP"),
        ({"traffic_class": TrafficClass.EF}, "is of class BE"),
    ],
)
def test_a_named_lsp_must_give_all_that_the_request_asks_for(fields, message):
    with pytest.raises(InputError, match=message):
        configured().ask("x", "A", "C", via=["west"], **fields)


def test_ip_forwarding_takes_no_pinned_request():
    with pytest.raises(InputError, match="cannot follow an explicit path"):
        SimAdmission(diamond(), "ip").ask("x", "A", "D", explicit_path=tuple("ACD"), pinned=True)


def test_an_lsp_that_is_down_can_be_made_small_enough_to_return():
    te = SimAdmission(diamond())
    te.configure("x", "A", "D", 5)
    te.admission.set_failed_links({2})
    for mbps, route in ((3, None), (2, "A-B-D")):
        assert te.admission.resize_lsp("x", mbps * M) is None
        assert te.travelled("x") == route


def test_without_php_no_chain_is_made():
    te = configured(php=False)
    assert te.ask("x", "A", "E").lsps == ("x",)
    with pytest.raises(InputError, match="needs penultimate-hop popping"):
        te.ask("y", "A", "E", via=["west", "east"])


def test_an_lsp_with_requests_on_it_is_not_taken_from_under_them():
    te = configured()
    te.ask("x", "A", "C", 2)
    with pytest.raises(InputError, match=r"carries 1 request \(x\)"):
        te.admission.remove_lsp("west")
    with pytest.raises(InputError, match="need 2 Mb/s"):
        te.admission.resize_lsp("west", M)


def test_a_pinned_lsp_keeps_to_its_path_under_any_policy():
    te = SimAdmission(diamond(), "ars")
    te.configure("x", "A", "D", explicit_path=tuple("ACD"), pinned=True)
    te.admission.set_failed_links({2})
    assert te.travelled("x") is None
    te.admission.set_failed_links(())
    assert te.travelled("x") == "A-C-D"


def test_a_copy_shares_nothing_that_changes():
    te = SimAdmission(diamond(), "team")
    te.ask("x", "A", "D", 1)
    before, said = te.everything(), len(te.said)
    twin = te.admission.what_if_copy(Listener())
    twin.set_failed_links({0})
    assert str(twin.requests.path("x")) == "A-C-D"
    twin.release("x")
    twin.advance(100)
    assert (te.everything(), len(te.said), te.engine.now) == (before, said, 0)


def test_with_free_signalling_the_optimum_is_an_lsp_of_just_the_right_size():
    costs, traffic = Costs(signalling=0, notification=0), OptimalRule(M, gap_s=1, holding_s=2)
    solution = solve(traffic, 3, costs)
    assert solution.cost_rate == pytest.approx(2 * (3 * 1 + 2.5 + 2 * 0.5), rel=0.01)
    assert solution.actions[2, 2, 1] == 3


def test_with_dear_signalling_the_optimum_goes_hop_by_hop():
    solution = solve(OptimalRule(M, gap_s=1, holding_s=2), 3, Costs(signalling=1e6))
    assert solution.cost_rate == pytest.approx(2 * (3 * 1 + 3 * 2.5), rel=0.01)
    assert (solution.actions[0, 0] == -1).all()


def test_the_optimal_policy_waits_for_more_traffic_the_dearer_signalling_is():
    def threshold(signalling):
        actions = solve(
            OptimalRule(M, gap_s=1, holding_s=5),
            3,
            Costs(signalling=signalling, notification=signalling),
        ).actions
        return list(actions[0, 0] > 0).index(True)

    assert 1 == threshold(0) < threshold(15) <= threshold(100)

"""Requests as distinct from LSPs: chains, shared LSPs, and the rules that size them."""

import pytest

from controllers.controls import Costs
from controllers.errors import InputError
from controllers.lsp import TrafficClass
from controllers.policy import Reject
from controllers.te.dimensioning import OptimalRule, Threshold, solve
from controllers.te.notifications import Listener
from tests.controllers.test_engine import Stepwise
from tests.support import Desk, M, diamond, topology

LINE = topology("A B", "B C", "C D")
# Over three hops, (15 * 3 + 15) / (10 * 2 * (2.5 - 0.5)) is a threshold of 1.5 Mb/s.
THRESHOLD = "{name: cspf, preemption: PB, lsp_setup: {horizon: 10s, filter: 5s}}"


def stacks(desk, name):
    return [len(hop.labels) for hop in desk.walk(name).hops]


def test_the_threshold_is_where_switching_pays_for_signalling():
    costs = Costs(ip=3, mpls=1, signalling=4, notification=8)
    assert Threshold(horizon_s=5).threshold_bps(3, costs) == pytest.approx(1 * M)
    assert Threshold().threshold_bps(1, costs) == float("inf")
    assert Threshold().threshold_bps(3, Costs(ip=1, mpls=1)) == float("inf")


def test_requests_go_hop_by_hop_until_a_direct_lsp_pays_and_lose_nothing_as_they_move():
    desk = Desk(LINE, THRESHOLD, dataplane=Stepwise())
    desk.ask("one", "A", "D", 1)
    assert (desk.sizes(), stacks(desk, "one")) == ({}, [0, 0, 0])
    assert desk.admission.lsps_of("one") == ["A->B", "B->C", "C->D"]
    assert (desk.admission.requests.ip_bps, desk.admission.requests.label_bps) == (3 * M, 0)
    seen = set()
    desk.tables.watch = lambda: seen.add(desk.travelled("one"))
    desk.ask("two", "A", "D", 1)
    desk.wait(60)
    assert seen == {"A-B-C-D"}
    assert desk.sizes() == {"auto-1": 2}
    assert stacks(desk, "one") == stacks(desk, "two") == [1, 1, 0]
    assert (desk.admission.requests.ip_bps, desk.admission.requests.label_bps) == (2 * M, 4 * M)
    assert len(desk.tables.entries) == 4


def test_a_shared_lsp_grows_in_steps_and_keeps_its_labels():
    desk = Desk(LINE, THRESHOLD)
    desk.ask("0", "A", "D", 2)
    labels, sizes = set(desk.engine.signalling.labels.in_use), []
    for name in "1234":
        desk.ask(name, "A", "D", 1)
        sizes.append(desk.sizes()["auto-1"])
    assert sizes == [2, 4, 4, 6]
    assert desk.engine.signalling.labels.in_use == labels
    tally = desk.engine.counters
    assert (tally.setups, tally.resizes, tally.signalling, tally.signalled_hops) == (1, 2, 3, 9)


@pytest.mark.parametrize(("filter_s", "signallings"), [("5s", 2), ("0s", 41)])
def test_the_filter_stops_an_lsp_from_following_every_swing(filter_s, signallings):
    desk = Desk(LINE, f"{{name: cspf, lsp_setup: {{horizon: 10s, filter: {filter_s}}}}}")
    desk.ask("steady", "A", "D", 2)
    for swing in range(20):
        desk.ask(f"burst{swing}", "A", "D", 5)
        desk.wait(1)
        desk.admission.release(f"burst{swing}")
        desk.wait(1)
    assert desk.engine.counters.signallings == signallings


def test_an_lsp_shrinks_when_that_pays_and_goes_when_it_is_empty():
    desk = Desk(LINE, THRESHOLD)
    for name, mbps in (("small", 1), ("big", 4), ("last", 2)):
        desk.ask(name, "A", "D", mbps)
    sizes = []
    for name in ("small", "big", "last"):
        desk.admission.release(name)
        desk.wait(4)
        sizes.append(desk.sizes().get("auto-1"))
        desk.wait(2)
        sizes.append(desk.sizes().get("auto-1"))
    assert sizes == [7, 7, 7, 2, 2, None]


def test_idle_bandwidth_goes_to_whoever_would_be_refused_and_only_then():
    desk = Desk(LINE, THRESHOLD)
    desk.ask("stays", "A", "D", 2, priority=0)
    desk.ask("leaves", "A", "D", 8, priority=0)
    desk.admission.release("leaves")
    before = desk.everything()
    assert isinstance(desk.ask("too much", "B", "C", 9), Reject)
    assert desk.everything() == before
    desk.ask("fits", "B", "C", 8)
    assert (desk.sizes(), desk.travelled("fits")) == ({"auto-1": 2}, "B-C")
    assert desk.engine.counters.preempted == 0


def test_only_requests_that_are_treated_alike_share():
    desk = Desk(LINE, "{name: cspf, lsp_setup: threshold}")
    kinds = [{}, {"priority": 0}, {"traffic_class": TrafficClass.EF}]
    apart = [{"police": True}, {"minimum_bps": 1000}]
    for index, fields in enumerate([*kinds, *apart] * 2):
        desk.ask(str(index), "A", "D", 0.5, **fields)
    assert desk.sizes() == {"auto-1": 1, "auto-2": 1, "auto-3": 1} | dict.fromkeys("3489", 0.5)


def test_a_shared_lsp_that_fits_nowhere_whole_is_split_without_a_gap():
    network = topology(("A B", 4), ("B D", 4), ("A C", 3, 2), ("C D", 3, 2))
    desk = Desk(network, "{name: cspf, preemption: PB, lsp_setup: threshold}", dataplane=Stepwise())
    for name in "xy":
        desk.ask(name, "A", "D", 2)
    seen = set()
    desk.tables.watch = lambda: seen.add(desk.travelled("x"))
    desk.ask("high", "A", "D", 4, priority=0)
    assert seen == {"A-B-D", "A-C-D"}
    assert [desk.state(name) for name in "xy"] == ["up", "preempted"]
    assert (desk.travelled("y"), desk.sizes()) == (None, {"auto-2": 4})


def test_a_hop_by_hop_move_makes_no_loop_where_the_paths_cross_in_reverse():
    network = topology("A X", "X Y", "Y D", ("A Y", 10, 5), ("X D", 10, 5))
    desk = Desk(network, "{name: cspf, lsp_setup: never}", dataplane=Stepwise())
    desk.ask("r", "A", "D")
    seen = []
    desk.tables.watch = lambda: seen.append(desk.travelled("r"))
    desk.admission.reroute_lsp("r", list("AYXD"))
    assert seen == ["A-X-D", "A-X-D", "A-Y-X-D"]


def test_the_traditional_manager_has_one_path_and_no_direct_lsps():
    desk = Desk(diamond(), "traditional")
    desk.ask("first", "A", "D", 1.5)
    assert desk.ask("second", "A", "D", 1, priority=0).reason == (
        "on the shortest path, A-B-D, link A->B has 500 kb/s free, and 1 Mb/s is needed: "
        "500 kb/s is missing"
    )
    assert (desk.sizes(), desk.engine.counters.signallings) == ({}, 0)


def configured(**settings):
    desk = Desk(topology("A B", "B C", "C D", "D E"), **settings)
    desk.configure("west", "A", "C", 3)
    desk.configure("east", "C", "E", 2)
    return desk


def test_requests_ride_a_chain_of_configured_lsps_while_it_has_room():
    desk = configured()
    legs = [desk.ask(name, "A", "E").lsps for name in "xyz"]
    assert legs == [("west", "east"), ("west", "east"), ("z",)]
    assert (desk.travelled("x"), stacks(desk, "x")) == ("A-B-C-D-E", [1, 0, 1, 0])
    assert desk.ask("named", "A", "E", via=["west", "east"]) == Reject(
        "LSP east has 0 b/s free, and 1 Mb/s is needed: 1 Mb/s is missing"
    )
    assert desk.ask("urgent", "A", "C", priority=0).lsps == ("urgent",)


def test_a_chain_is_down_while_any_of_its_lsps_is():
    desk = configured()
    desk.engine.signalling.route_to("E")
    desk.ask("x", "A", "E")
    desk.admission.set_failed_links({3})
    assert (desk.state("x"), desk.walk("x").dropped) == ("down", "A discards FEC E/3")
    desk.admission.set_failed_links(())
    assert desk.travelled("x") == "A-B-C-D-E"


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
        Desk(diamond(), "ip").ask("x", "A", "D", explicit_path=tuple("ACD"), pinned=True)


def test_an_lsp_that_is_down_can_be_made_small_enough_to_return():
    desk = Desk(diamond())
    desk.configure("x", "A", "D", 5)
    desk.admission.set_failed_links({2})
    for mbps, route in ((3, None), (2, "A-B-D")):
        assert desk.admission.resize_lsp("x", mbps * M) is None
        assert desk.travelled("x") == route


def test_without_php_no_chain_is_made():
    desk = configured(php=False)
    assert desk.ask("x", "A", "E").lsps == ("x",)
    with pytest.raises(InputError, match="needs penultimate-hop popping"):
        desk.ask("y", "A", "E", via=["west", "east"])


def test_an_lsp_with_requests_on_it_is_not_taken_from_under_them():
    desk = configured()
    desk.ask("x", "A", "C", 2)
    with pytest.raises(InputError, match=r"carries 1 request \(x\)"):
        desk.admission.remove_lsp("west")
    with pytest.raises(InputError, match="need 2 Mb/s"):
        desk.admission.resize_lsp("west", M)


def test_a_pinned_lsp_keeps_to_its_path_under_any_policy():
    desk = Desk(diamond(), "ars")
    desk.configure("x", "A", "D", explicit_path=tuple("ACD"), pinned=True)
    desk.admission.set_failed_links({2})
    assert desk.travelled("x") is None
    desk.admission.set_failed_links(())
    assert desk.travelled("x") == "A-C-D"


def test_a_copy_shares_nothing_that_changes():
    desk = Desk(diamond(), "team")
    desk.ask("x", "A", "D", 1)
    before, said = desk.everything(), len(desk.said)
    twin = desk.admission.what_if_copy(Listener())
    twin.set_failed_links({0})
    assert str(twin.requests.path("x")) == "A-C-D"
    twin.release("x")
    twin.advance(100)
    assert (desk.everything(), len(desk.said), desk.engine.now) == (before, said, 0)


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

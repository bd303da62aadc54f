"""Shared LSPs: chains of them, detours, and sizes that follow traffic. The readings are made up."""

import random

import pytest

from controllers.errors import InputError
from controllers.measurement.entry_rates import EntryReading
from controllers.policy import Reject
from experiments.scenario.reading.fields import FieldError
from tests.controllers.test_invariants import SEEDS, World
from tests.support import M, SimAdmission, policy, topology

LINE = topology("A B", "B C", "C D", "D E")
# A direct LSP pays from 2.25 Mb/s over two hops, and from 1.25 Mb/s over four.
CHAINS = "{name: cspf, lsp_setup: {horizon: 10s, filter: 100s, chains: %s}}"
ESTIMATE = "{name: cspf, measurement: true, lsp_setup: {filter: 3s, estimate: true%s}%s}"


def with_room_on_two_lsps(network=LINE, chains="true", **settings):
    te = SimAdmission(network, CHAINS % chains, **settings)
    for name, ends in (("west", "AC"), ("east", "CE")):
        te.ask(name, *ends, 3)
        te.admission.release(name)
    return te


def test_a_request_rides_a_chain_of_shared_lsps_until_a_direct_one_pays():
    te = with_room_on_two_lsps()
    te.ask("one", "A", "E", 1)
    assert te.admission.lsps_of("one") == ["auto-1", "auto-2"]
    assert [len(hop.labels) for hop in te.walk("one").hops] == [1, 0, 1, 0]
    assert (te.sizes(), te.engine.counters.chained) == ({"auto-1": 3, "auto-2": 3}, 1)
    assert (te.admission.requests.ip_bps, te.admission.requests.label_bps) == (2 * M, 2 * M)
    te.ask("two", "A", "E", 1)
    assert te.admission.lsps_of("one") == te.admission.lsps_of("two") == ["auto-3"]
    assert [len(hop.labels) for hop in te.walk("one").hops] == [1, 1, 1, 0]
    te.wait(300)
    assert te.sizes() == {"auto-3": 2}


def test_the_lsps_of_a_chain_stay_for_as_long_as_it_is_used():
    te = with_room_on_two_lsps()
    te.ask("one", "A", "E", 1)
    te.wait(300)
    assert (te.sizes(), te.travelled("one")) == ({"auto-1": 3, "auto-2": 3}, "A-B-C-D-E")
    te.admission.release("one")
    te.wait(300)
    assert not te.sizes()


@pytest.mark.parametrize(
    ("settings", "fields"),
    [
        ({"chains": "false"}, {}),
        ({"php": False}, {}),
        ({}, {"priority": 0}),
        ({}, {"max_delay_s": 1.0}),
    ],
)
def test_where_no_chain_suits_a_request_goes_hop_by_hop(settings, fields):
    te = with_room_on_two_lsps(**settings)
    te.ask("one", "A", "E", 1, **fields)
    assert te.admission.lsps_of("one") == ["A->B", "B->C", "C->D", "D->E"]


def test_a_chain_that_costs_more_than_the_links_is_not_taken():
    te = with_room_on_two_lsps(topology("A B", "B C", "C D", "D E", "A E"))
    te.ask("one", "A", "E", 1)
    assert te.admission.lsps_of("one") == ["A->E"]


def test_a_request_leaves_its_chain_when_one_of_the_lsps_is_lost():
    te = with_room_on_two_lsps(topology("A B", "B C", "C D", "D E", ("B E", 1, 9)))
    te.ask("one", "A", "E", 1)
    te.admission.set_failed_links([3])
    assert te.travelled("one") == "A-B-E"
    te.wait(300)
    assert not te.sizes()


def on_a_detour():
    te = SimAdmission(
        topology(("A B", 2), "B D", "A X", "X Y", "Y D"), "{name: cspf, lsp_setup: on}"
    )
    te.ask("blocker", "A", "B", 2)
    te.ask("one", "A", "D", 1)
    assert te.travelled("one") == "A-X-Y-D"
    return te


def test_a_growing_lsp_leaves_a_detour_that_it_no_longer_needs():
    te = on_a_detour()
    te.admission.release("blocker")
    te.ask("two", "A", "D", 1)
    assert (te.travelled("one"), te.travelled("two")) == ("A-B-D", "A-B-D")
    assert te.sizes() == {"auto-1": 2}
    assert any("left a detour" in notice.why for notice in te.said if notice.name == "one")


@pytest.mark.parametrize(("released", "mbps"), [(False, 1), (True, 1.5)])
def test_it_stays_on_a_detour_that_it_needs(released, mbps):
    te = on_a_detour()
    if released:
        te.admission.release("blocker")
    te.ask("two", "A", "D", mbps)
    assert (te.travelled("one"), te.travelled("two")) == ("A-X-Y-D", "A-X-Y-D")


def send(te, seconds, **mbps):
    for _ in range(seconds):
        te.wait(1)
        rates = {te.fecs[name]: rate * M for name, rate in mbps.items()}
        te.admission.auto_bandwidth.measure(
            lambda routers, every_s, rates=rates: [EntryReading(rates, routers)]
        )
    return te.sizes()


@pytest.mark.parametrize(
    ("options", "sent", "size"),
    [
        (("", ""), 2.1, 2),
        (("", ""), 5, 5),
        (("", ""), 15, 10),
        (("", ""), 0.5, 2),
        ((", guarantee: 0%", ""), 0.5, 0.5),
        ((", guarantee: 50%", ""), 0.5, 1),
        ((", guarantee: 0%", ""), 0, 0.001),
        (("", ", police: true"), 5, 2),
    ],
)
def test_a_shared_lsp_is_sized_for_its_traffic(options, sent, size):
    te = SimAdmission(LINE, ESTIMATE % options)
    te.ask("one", "A", "E", 2)
    assert send(te, 20, one=sent) == {"auto-1": size}
    assert te.state("one") == "up"
    assert send(te, 20, one=2) == {"auto-1": 2}


def test_traffic_beyond_what_was_declared_never_causes_a_refusal():
    te = SimAdmission(LINE, ESTIMATE % ("", ""))
    te.ask("one", "A", "E", 2)
    assert send(te, 5, one=9) == {"auto-1": 9}
    assert not isinstance(te.ask("other", "B", "D", 8), Reject)
    assert send(te, 10, one=9, other=8) == {"auto-1": 2, "auto-2": 8}


def test_requests_that_come_and_go_are_not_taken_for_a_change_in_their_traffic():
    te = SimAdmission(LINE, ESTIMATE % (", guarantee: 0%", ""))
    te.ask("one", "A", "E", 2)
    send(te, 5, one=2)
    te.ask("two", "A", "E", 4)
    assert send(te, 1, one=2) == send(te, 5, one=2, two=4) == {"auto-1": 6}
    te.admission.release("two")
    assert send(te, 1, one=6) == {"auto-1": 6}  # This reading is from before the release.
    assert send(te, 10, one=2) == {"auto-1": 2}


def test_team_keeps_its_switches_when_other_keys_are_given():
    team = policy("{name: team, lsp_setup: {filter: 1s}, measurement: {interval: 2s}}").controls
    assert (team.lsp_setup.chains, team.estimates_traffic, team.measurement.check) == (True,) * 3
    cspf = policy("{name: cspf, lsp_setup: threshold, measurement: true}").controls
    assert (cspf.lsp_setup.chains, cspf.estimates_traffic, cspf.measurement.check) == (False,) * 3
    assert not policy("{name: team, lsp_setup: {chains: false}}").controls.lsp_setup.chains
    assert not policy("{name: team, measurement: false}").controls.estimates_traffic


@pytest.mark.parametrize(
    ("choice", "error"),
    [
        ("{name: cspf, lsp_setup: {estimate: true}}", "needs `measurement`"),
        ("{name: team, measurement: false, lsp_setup: {guarantee: 10%}}", "needs `measurement`"),
        ("{name: cspf, measurement: true, lsp_setup: {guarantee: 10%}}", "needs `estimate: true`"),
        ("{name: team, lsp_setup: {guarantee: 120%}}", "guarantee"),
        ("{name: cspf, lsp_setup: {rule: never, chains: true}}", "has no `chains`"),
    ],
)
def test_options_that_cannot_work_are_refused(choice, error):
    with pytest.raises((FieldError, InputError), match=error):
        policy(choice)


@pytest.mark.parametrize("signalling", ["central", "sr"])
def test_any_readings_leave_the_books_in_order(signalling):
    rule = "{horizon: 10s, filter: 30s, guarantee: 30%}"
    choice, chained = f"{{name: team, signalling: {signalling}, lsp_setup: {rule}}}", 0
    for seed in range(5 * SEEDS):
        world, rng = World(choice, php=True), random.Random(seed)
        te = world.te
        for number in range(200):
            if rng.random() < 0.4:
                ends = rng.choice(["GB", "BE", "GE", "GE"])
                te.ask(f"plain {number}", *ends, rng.choice([0.2, 0.5, 2.5]))
            elif rng.random() < 0.3:
                names = te.admission.requests.names
                send(te, 1, **{name: rng.choice([0, 0.2, 1, 6]) for name in names})
            else:
                rng.choice([world.step, world.release])(rng)
            world.no_link_is_over_reserved()
            if signalling == "central":
                world.all_that_is_up_delivers_along_its_path()
        chained += te.engine.counters.chained
        if signalling == "central":
            world.release_everything()
    assert chained

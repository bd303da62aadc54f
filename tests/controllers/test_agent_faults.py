"""Agents never over-reserve, and leak nothing, whatever becomes of their messages and of them."""

import random
from collections import Counter

import pytest

from controllers.lsp import TrafficClass
from controllers.topology import Link, Router, Topology
from tests.controllers.agent_support import Agency
from tests.support import M, topology

POLICIES = [
    "{name: lsp-creation, refresh: 1s, idle: 2s}",
    "{name: lsp-creation, refresh: 1s, idle: 2s, proactive: true}",
    "{name: lsp-creation, refresh: 1s, idle: 2s, classes: {model: rdm, EF: 50%}}",
    "{name: fno, refresh: 1s, idle: 2s, trigger: load, load: 50%}",
    "{name: alp, refresh: 1s, idle: 2s, rejections: 1, step: 1Mbps, reroute: true}",
]
LEASE_S = 3.5


def mesh():
    links = ["AX", "BX", "BY", "XY", "XY", "XZ", "YZ", "ZC", "YC", "ZD", "CD"]
    made = [Link(tuple(ends), 8 * M, delay_s=0.002) for ends in links]
    return Topology("mesh", map(Router, "ABCDXYZ"), made)


def unreliable(rng):
    """It loses a tenth, doubles a tenth, and holds some back for longer than a retry takes."""

    def medium(arc, message):
        copies = rng.choices([0, 1, 2], [1, 8, 1])[0]
        return [rng.uniform(0, 1.5 if rng.random() < 0.04 else 0.02) for _ in range(copies)]

    return medium


def check(agency):
    """No link is overbooked, in its agent's record or by all that the ingresses rely on."""
    arcs, limits, relied = agency.engine.topology.arcs, agency.engine.ted.limits, Counter()
    for agent in agency.transport.agents.values():
        links = agent.node.links
        assert all(links.reserved(index) <= arc.capacity_bps for index, arc in links.arcs.items())
        for lsp in agent.ingress.lsps.values():
            assert lsp.used_bps == sum(lsp.requests.values()) <= lsp.bps
            for index in lsp.instance.route if lsp.is_up else ():
                for limit in limits.on(lsp.request.traffic_class):
                    relied[index, limit] += lsp.bps
    assert all(bps <= limit.limit_bps(arcs[i].capacity_bps) for (i, limit), bps in relied.items())
    assert not agency.admission.signalling.warnings


def run(agency, seconds):
    until = agency.engine.now + seconds
    while (due := agency.admission.next_timer) is not None and due <= until:
        agency.admission.advance(due)
        check(agency)
    agency.admission.advance(until)


def storm(seed, choice):
    rng = random.Random(seed)
    agency = Agency(mesh(), choice, unreliable(rng), php=seed % 2 == 0)
    admission, transport, dead = agency.admission, agency.transport, []
    for number in range(150):
        chance = rng.random()
        if chance < 0.02 and len(dead) < 2:
            dead.append(rng.choice(sorted(transport.agents)))
            transport.kill(dead[-1])
        elif chance < 0.12 and dead:
            transport.start(dead.pop(0))
        elif chance > 0.94:
            admission.set_failed_links(rng.sample(range(11), rng.choice([0, 0, 1])))
        elif chance > 0.65 and admission.requests:
            admission.release(rng.choice(list(admission.requests.names)))
        else:
            kind = rng.choice([TrafficClass.EF, TrafficClass.BE])
            ends = rng.choice("AB"), rng.choice("CD")
            agency.submit(f"r{number}", *ends, rng.choice([0.5, 1, 2]), traffic_class=kind)
        run(agency, rng.choice([0, 0, 0.01, 0.1, 0.6]))
    return agency, dead


@pytest.mark.parametrize("choice", POLICIES)
@pytest.mark.parametrize("seed", range(3))
def test_nothing_is_overbooked_in_a_storm_and_nothing_is_left_after_it(seed, choice):
    agency, dead = storm(seed, choice)
    admission, engine = agency.admission, agency.engine
    for router in dead:
        agency.transport.start(router)
    admission.set_failed_links(())
    agency.medium = lambda arc, message: [arc.delay_s]
    run(agency, 6 * LEASE_S)
    assert not engine.pending.waiting
    assert {None} < set(agency.outcomes.values())  # Some were admitted, and some refused.
    assert agency.held() == agency.mirrored()
    for carried in admission.requests:
        path = admission.requests.path(carried.request.name)
        assert agency.travelled(carried.request.name) == (path and str(path))
    theirs = {label for a in agency.transport.agents.values() for label in a.transit.labels.in_use}
    assert theirs == engine.signalling.labels.in_use

    agency.medium = unreliable(random.Random(seed))
    for name in list(admission.requests.names):
        admission.release(name)
    run(agency, 6 * LEASE_S)
    assert (agency.held(), engine.admitted, agency.tables.entries) == ({}, {}, {})
    for agent in agency.transport.agents.values():
        assert not (agent.transit.states or agent.transit.labels.in_use or agent.ingress.lsps)


@pytest.mark.parametrize("seed", range(20))
def test_two_agents_that_want_the_last_of_a_link_do_not_both_get_it(seed):
    rng = random.Random(seed)
    network = topology("A X", "B X", ("X Y", 3), "Y C")
    agency = Agency(network, POLICIES[0], lambda arc, message: [rng.uniform(0, 0.02)] * 2)
    agency.submit("a", "A", "C", 2)
    agency.submit("b", "B", "C", 2)
    run(agency, 2 * LEASE_S)
    (refusal,) = filter(None, agency.outcomes.values())
    assert (len(agency.outcomes), agency.held()["X->Y"]) == (2, 2)
    assert refusal.reason == "the agent of X has no room for 2 Mb/s on X->Y"
    assert agency.held() == agency.mirrored()


@pytest.mark.parametrize("lost", ["path", "resv", "refuse", "tear"])
def test_no_bandwidth_stays_behind_messages_that_never_arrive(lost):
    def medium(arc, message):
        return [] if message.kind == lost and {arc.source, arc.target} == {"X", "Y"} else [0.001]

    agency = Agency(topology("A X", "X Y", "Y Z", ("Z C", 1)), POLICIES[0], medium)
    agency.submit("a", "A", "C", 2 if lost == "refuse" else 1)
    run(agency, 0.1)
    if lost == "tear":
        agency.admission.release("a")
        run(agency, 2.1)
        assert agency.held() == {"Y->Z": 1, "Z->C": 1}
    assert agency.held()
    run(agency, 2 * LEASE_S)
    assert (agency.held(), agency.mirrored(), agency.engine.pending.waiting) == ({}, {}, False)


def test_the_bandwidth_of_a_dead_head_end_goes_to_others_after_its_lease():
    agency = Agency(topology("A X", "B X", ("X C", 2)), POLICIES[0])
    agency.ask("a", "A", "C", 2)
    agency.transport.kill("A")
    run(agency, LEASE_S - 0.1)
    assert agency.ask("early", "B", "C", 2).reason
    run(agency, 0.2)
    assert (agency.held(), agency.state("a"), agency.travelled("a")) == ({}, "down", None)
    agency.ask("b", "B", "C", 2)
    assert agency.travelled("b") == "B-X-C"


def test_an_lsp_goes_round_an_agent_that_stays_dead():
    agency = Agency(topology("A W", "W X", "X C", "W Y", "Y Z", "Z C"), POLICIES[0])
    agency.ask("a", "A", "C")
    agency.transport.kill("X")
    run(agency, 2 * LEASE_S)
    assert agency.travelled("a") == "A-W-Y-Z-C"
    assert agency.held() == agency.mirrored()


@pytest.mark.parametrize("router", "AX")
def test_a_restarted_agent_keeps_the_labels_and_grants_nothing_until_it_knows_all(router):
    agency = Agency(topology("A X", "B X", ("X C", 3)), POLICIES[0])
    agency.ask("a", "A", "C", 2)
    before, told = dict(agency.tables.entries), len(agency.said)
    agency.transport.kill(router)
    agency.transport.start(router)
    source = "A" if router == "A" else "B"
    assert "has just restarted" in agency.ask("early", source, "C", 1).reason
    run(agency, 2 * LEASE_S)
    assert agency.tables.entries == before
    assert [notice.name for notice in agency.said[told:]] == ["early"]
    assert agency.held() == agency.mirrored() == {"A->X": 2, "X->C": 2}
    assert "no room" in agency.ask("late", "B", "C", 2).reason

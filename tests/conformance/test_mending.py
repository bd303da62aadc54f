"""Real routers outlive their controller, and a new one reads their tables back and mends them."""

import signal

import pytest

from tests.conformance.jobs import call_with_routers

pytestmark = [pytest.mark.packets, pytest.mark.free_core]

FRAME = 14 + 20 + 8 + 100
ON_BOTH = {
    "A: FEC C/2 was missing",
    "A: policer 8 was altered",
    "B: label 201 was missing",
    "B: FEC C/3 was altered",
    "B: label 999 was unexpected",
    "C: prefix A was missing",
}
VERIFIED = {"openflow": "A: the bypass of A->B was missing", "kernel": "A lacks route 10.3.1.2/32"}
MENDED = {
    "openflow": {
        "A: the bypass of A->B was missing",
        "A: another rule for FEC C/3 was unexpected",
        "A: group 40 was unexpected",
        "A: meter 41 was unexpected",
        "C: a rule for eth_type=2054 in table 0 was unexpected",
    },
    "kernel": {
        "A: FEC C/3 was altered",
        "A: neighbour C was altered",
        "B: the filter for FEC C/3 was missing",
        "C: a filter of priority 9 was unexpected",
        "C: neighbour A was missing",
    },
}


@pytest.fixture(scope="session")
def mendings(runners):
    done = {}

    def on(dataplane):
        if dataplane not in done:
            runners(dataplane)  # It skips the test where the import below would fail.
            from tests.conformance.mending import mend

            done[dataplane] = call_with_routers(runners, dataplane, mend, dataplane)
        return done[dataplane]

    return on


@pytest.fixture(params=MENDED)
def real(request):
    return request.param


@pytest.fixture
def seen(mendings, real):
    return mendings(real)


def test_routers_forward_without_their_controller(seen):
    assert seen["first controller"] == -signal.SIGKILL
    assert seen["no controller"] == [True, True]


def test_a_new_controller_finds_nothing_to_mend(seen):
    assert seen["taken over"] == []
    assert seen["restarted at first"] == frozenset()


def test_a_link_that_was_lowered_by_hand_is_seen_and_raised(seen):
    assert seen["failed"] == {3}
    assert seen["raised"] == frozenset()


def test_tampering_is_named_and_mended(seen, real):
    assert VERIFIED[real] in seen["verified"]
    assert sorted(seen["mended"]) == sorted(ON_BOTH | MENDED[real])
    assert seen["mended again"] == []
    assert seen["after mending"] == [True, True]


def test_a_new_controller_changes_what_the_old_one_installed(seen):
    assert seen["changed"] == seen["changed back"] == seen["emptied"] == []
    assert seen["after changing"] == [True, True, True]
    assert seen["counted at the end"] == {}


def test_a_flow_on_right_entries_loses_nothing_throughout(seen):
    sent, received = seen["steady"]
    assert received == sent > 0


def test_counters_survive_mending_and_replacement(seen):
    sent, _ = seen["steady"]
    assert seen["counted on A"]["10.3.1.1"] == (sent, sent * FRAME)
    assert seen["counted on B"][200] == (sent, sent * (FRAME + 4))
    assert seen["counted on B"].keys() == {200, 201, "10.3.1.3"}


def test_counters_are_read_without_the_heavy_libraries(seen):
    assert not seen["imported"] & {"mininet", "os_ken", "pyroute2", "networkx"}


def test_a_restarted_router_is_noticed_and_gets_its_tables_again(seen):
    assert seen["dead at first"] == []
    assert seen["restarted"] == ({"A", "B"}, frozenset(), [])
    assert seen["lost"] == ({}, {})
    assert seen["refilled"] == ["A: the tables were empty", "B: the tables were empty"]
    assert seen["counted afresh"] == (0, 0)
    assert seen["after restart"] == [True, True, True]
    assert seen["queued after restart"] == 3


def test_a_dead_switch_is_named_and_refuses_changes(mendings):
    seen = mendings("openflow")
    assert seen["dead"] == ["B"]
    assert seen["away"] == "the switch of router B has left the controller"

"""Entries as people write them by hand, and what is made of the death of a probe."""

from contextlib import closing
from dataclasses import replace

import pytest

from controllers.dataplanes.readback import EntryAction, InstalledEntry, RouterTable
from controllers.tables import Entry, Fec, Label
from mplslab.cli.terminal import labels
from mplslab.server.api.diagnostics import tables
from mplslab.server.tracing import LastHop
from testbed.backend import Crossing, ProbeResult
from testbed.emulated.routers import linux_tables, ovs_tables
from tests.experiments.test_store import new_store, started
from tests.support import diamond, topology

CHAIN = topology("A B", "B C")
AB, BA, BC, _ = CHAIN.arcs
BASE = " cookie=0x0, table=0, priority=0 actions=load:0->NXM_OF_IN_PORT[],goto_table:1\n"
TO_C = "set_field:02:00:00:00:00:03->eth_dst,output:102"


@pytest.mark.parametrize(
    ("rule", "held"),
    [
        (
            "table=0, mpls,in_port=101,mpls_label=7 actions=set_field:8->mpls_label,output:102",
            InstalledEntry(
                7,
                (EntryAction("send", (8,), BC),),
                remarks=(
                    "in table 0",
                    "priority 32768",
                    "with in_port=101",
                    "does not set eth_dst to 02:00:00:00:00:03",
                    "lowers no TTL",
                ),
            ),
        ),
        (
            f"table=1, priority=16,mpls,mpls_label=7,mpls_bos=0 actions=pop_mpls:0x8847,{TO_C}",
            InstalledEntry(
                7, (EntryAction("send", (), BC),), remarks=("only above the bottom of the stack",)
            ),
        ),
        (
            "table=1, priority=528,ip,nw_dst=10.3.1.1 actions=dec_ttl,push_mpls:0x8847,"
            f"set_field:8->mpls_label,push_mpls:0x8847,set_field:9->mpls_label,{TO_C}",
            InstalledEntry("10.3.1.1/32", (EntryAction("send", (9, 8), BC),)),
        ),
        (
            "table=1, priority=272,ip,nw_dst=10.3.0.0/16 actions=FLOOD",
            InstalledEntry("10.3.0.0/16", (EntryAction("other"),), remarks=("actions=FLOOD",)),
        ),
    ],
)
def test_openflow_rules(rule, held):
    assert ovs_tables.parse(CHAIN, "B", BASE + rule, "") == ((held,), ())


def test_a_rule_that_overrides_comes_first_and_the_rest_are_notes():
    listing = f"""
        table=1, priority=528,ip,nw_dst=10.3.1.1 actions=dec_ttl,{TO_C}
        table=1, priority=999,ip,nw_dst=10.0.0.0/8 actions=drop
        table=0, priority=5,in_port=101 actions=drop
    """
    table = RouterTable(*ovs_tables.parse(CHAIN, "B", listing, ""))
    assert table.look_up((), "10.3.1.1").actions[0] == EntryAction("discard")
    assert table.notes == (
        "a rule is not the controller's: table=0,priority=5,in_port=101 actions=drop",
        "the rule that passes packets on to table 1 is missing",
    )


RULES = """\
0:	from all lookup local proto kernel
1:	from 172.16.0.0/16 blackhole proto static
2:	from all to 172.16.0.0/16 blackhole proto static
3:	from 0.0.0.0 blackhole proto static
32766:	from all lookup main proto kernel
"""


def test_linux_routes():
    labelled = "7 as to 8/9 via inet 172.16.0.9 dev link2 \n8 dev lo \n"
    labelled += "9 \n\tnexthop via inet 172.16.0.1 dev link1\n\tnexthop dev link2\n"
    unlabelled = (
        "unreachable 10.3.0.0/16\n10.3.1.1  encap mpls  5 via 172.16.0.3 dev link2 metric 4"
    )
    entries, notes = linux_tables.parse(CHAIN, "B", labelled, unlabelled, RULES, "")
    assert entries[:3] == (
        InstalledEntry("10.3.1.1/32", (EntryAction("send", (5,), BC),), remarks=("metric 4",)),
        InstalledEntry("10.3.0.0/16", (EntryAction("discard"),), remarks=("unreachable",)),
        InstalledEntry(
            7, (EntryAction("send", (8, 9), BC),), remarks=("via 172.16.0.9, not 172.16.0.3",)
        ),
    )
    assert [(held.target, held.actions[0].action) for held in entries[3:]] == [
        (8, "look again"),
        (9, "send"),
    ]
    assert notes == ("the default route, a blackhole, is missing",)


@pytest.mark.parametrize(
    ("held", "failed", "ttl", "cause"),
    [
        (None, {1}, 9, "link B-C is down, and B has no bypass"),
        (
            InstalledEntry(7, (EntryAction("send", (), BC),)),
            {1},
            9,
            "link B-C is down, and B has no bypass",
        ),
        (
            InstalledEntry(
                7, (replace(EntryAction("send", (), BC), backup=EntryAction("send", (), BA)),)
            ),
            {0, 1},
            9,
            "first link of its bypass",
        ),
        (InstalledEntry(7, (EntryAction("discard"),)), (), 9, "B discards packets for label 7"),
        (
            InstalledEntry(7, (EntryAction("deliver"),)),
            (),
            9,
            "B gave it to h-B, and it is for h-C",
        ),
        (InstalledEntry(7, (EntryAction("send", (), BC),)), (), 1, "its TTL expired at B"),
        (
            InstalledEntry(7, (EntryAction("send", (), BC),)),
            (),
            9,
            "a full queue may have dropped 8 probes",
        ),
    ],
)
def test_causes_of_death(held, failed, ttl, cause):
    table, entry = RouterTable((held,) if held else ()), Entry.single("B", Label(7), (), BC)
    scene = LastHop(CHAIN, frozenset(failed), "B", (7,), Fec("C", 1), table, entry)
    assert scene.cause(ProbeResult((Crossing(AB, (7,), (ttl,), 63),), False, None, 8)).endswith(
        cause
    )


def test_a_router_that_does_not_answer_has_no_entries_called_missing(tmp_path, capsys):
    table = RouterTable((), ("its tables could not be read: refused",), readable=False)
    with closing(started(new_store(tmp_path, diamond(), "cspf"))) as controller:
        controller.backend.tables = lambda routers: [table]
        (found,) = tables(controller, "B")
    assert (found.readable, found.ftn, found.ilm, found.differences) == (False, [], [], 1)
    labels.tables([found.model_dump() | {"simulated": False}])
    assert capsys.readouterr().out == "! At B, its tables could not be read: refused.\n"


def test_nothing_is_said_of_the_entries_of_a_table_that_could_not_be_read():
    table = RouterTable((), ("its tables could not be read: refused",), readable=False)
    entry = Entry.single("B", Label(7), (), BC)
    scene = LastHop(CHAIN, frozenset(), "B", (7,), Fec("C", 1), table, entry)
    cause = scene.cause(ProbeResult((Crossing(AB, (7,), (9,), 63),), False, None, 8))
    assert cause == "B does not answer; at B, its tables could not be read: refused"

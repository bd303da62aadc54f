"""The simulated routers carry out all that a table can say."""

import pytest

from controllers.dataplanes.readback import table_for
from controllers.dataplanes.sim import SimDataplane
from controllers.tables import (
    LOOK_AGAIN,
    Classifier,
    Entry,
    Fec,
    Label,
    MplsConfig,
    NextHop,
    Packet,
    Policer,
    Prefix,
)
from tests.support import topology

NET = topology("A B", "B C", "C D", "A C", "B D")
AB, BC, CD, AC, BD = NET.arcs[::2]
FEC = Fec("D", 1)
HEAD = [Entry.single("A", FEC, (20,), AB), Entry.single("B", Label(20), (30,), BC)]
ENDINGS = {
    "penultimate hop pops": [Entry.single("C", Label(30), (), CD)],
    "explicit null": [Entry.single("C", Label(30), (0,), CD)],
    "egress pops": [
        Entry.single("C", Label(30), (40,), CD),
        Entry.single("D", Label(40), (), None),
    ],
    "egress looks again": [
        Entry.single("C", Label(30), (41, 0, 41), CD),
        Entry("D", Label(41), (LOOK_AGAIN,)),
    ],
}


def holding(entries, **mpls):
    tables = SimDataplane(MplsConfig(**mpls))
    tables.apply(entries, [])
    return tables


def route(walk):
    return "A" + "".join(hop.arc.target for hop in walk.hops)


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize(("model", "arrives"), [("short-pipe", 62), ("uniform", 60)])
def test_ttl_over_four_routers(ending, model, arrives):
    tables = holding(HEAD + ENDINGS[ending], ttl=model)
    assert tables.walk("A", FEC).ttl == arrives
    assert tables.walk("A", FEC, ttl=64 - arrives).dropped == "D found the TTL expired"
    assert tables.walk("A", FEC, ttl=2).dropped[0] == ("B" if model == "uniform" else "D")


def test_the_stack_has_a_limit():
    tables = holding(HEAD + ENDINGS["egress looks again"], max_stack=2)
    assert tables.walk("A", FEC).dropped == "C pushed more than 2 labels"


@pytest.mark.parametrize(
    ("failed", "shares"),
    [
        ((), {"ABD": 3 / 8, "ABCD": 3 / 8, "ACD": 1 / 4}),
        ({AB.link}, {"ACD": 1}),
        ({BD.link}, {"ABCD": 3 / 4, "ACD": 1 / 4}),
        ({CD.link}, {"ABD": 3 / 8, "ABC": 3 / 8, "AC": 1 / 4}),
    ],
)
def test_weighted_next_hops(failed, shares):
    tables = holding(
        [
            Entry("A", FEC, (NextHop((), AC), NextHop((), AB, weight=3))),
            Entry("B", FEC, (NextHop((), BD), NextHop((), BC))),
            Entry.single("C", FEC, (), CD),
        ]
    )
    walks = list(tables.walks("A", FEC, failed))
    assert [(route(walk), walk.share) for walk in walks] == list(shares.items())
    assert [walk.dropped is None for walk in walks] == [each[-1] == "D" for each in shares]
    assert tables.walk("A", FEC, failed) == walks[0]


@pytest.mark.parametrize(
    ("to", "packet", "label"),
    [
        (Prefix("D"), Packet("10.4.0.1", "udp", 80), 16),
        (Prefix("D"), Packet("10.4.0.1", "udp", 80, 46), 19),
        (Prefix("D"), Packet("10.4.0.1", "tcp", 80, 46), 18),
        (FEC, Packet("10.4.1.1", "tcp", 80), 17),
        (FEC, Packet("10.4.1.1", "icmp"), 21),
        (Prefix("C"), Packet("10.3.0.1", "tcp", 80), 20),
    ],
)
def test_the_longest_match_decides(to, packet, label):
    matches = [
        Prefix("D"),
        FEC,
        Classifier("10.4.0.0/16", "tcp", 80, None),
        Classifier("10.4.0.0/16", None, None, 46),
        Classifier("10.0.0.0/8", "tcp", 80, None),
        Classifier("10.4.1.1/32", "icmp", None, None),
    ]
    entries = [Entry.single("A", match, (n,), AB) for n, match in enumerate(matches, 16)]
    assert holding(entries).walk("A", to, packet=packet).hops[0].labels == (label,)
    assert table_for("A", entries, NET).look_up((), packet).actions[0].labels == (label,)


def test_a_classifier_is_policed_and_can_be_removed():
    entry = Entry.single(
        "A", Classifier("0.0.0.0/0", None, None, None), (), AB, None, Policer(1, 9)
    )
    tables, packet = holding([entry]), Packet("10.2.0.1")
    assert tables.walk("A", Prefix("B"), packet=packet).policers[0].policer == entry.policer
    tables.apply([], [entry.key])
    assert tables.walk("A", Prefix("B"), packet=packet).dropped == "A has no entry for prefix B"

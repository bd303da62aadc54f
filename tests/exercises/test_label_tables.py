"""Hand-written label tables: the format, and a live lab that holds them."""

import pytest

from controllers.errors import InputError
from controllers.tables import LOOK_AGAIN, Classifier, Entry, Label, NextHop, Prefix
from experiments.scenario.label_tables import parse_tables
from mplslab import Lab
from mplslab.course.exercise import MATERIAL
from tests.exercises.support import handed_in
from tests.support import topology

NETWORK = topology("A B", "B C", "B C", "A C")
AB, BC, SECOND_BC, AC = NETWORK.arcs[::2]


def test_every_kind_of_entry_is_read():
    text = """
        A h-C push 100 push 101 B  else C   # the last label to be pushed is on top
        "A" h-B FORWARD B
        B 100 swap 200 push 201 C/2 else push 300 C
        C 200 pop h-C
    """
    assert parse_tables(text, "t", NETWORK) == [
        Entry.single("A", Prefix("C"), (101, 100), AB, NextHop((101, 100), AC)),
        Entry.single("A", Prefix("B"), (), AB),
        Entry.single("B", Label(100), (201, 200), SECOND_BC, NextHop((300, 201, 200), BC)),
        Entry.single("C", Label(200), (), None),
    ]


def test_all_that_a_table_can_hold_can_be_written():
    text = """
        A h-C push 100 B weight 3 backup push 110 push 111 C
           OR forward C else push 20 push 21 B weight 2
        A h-C tcp port 80 dscp EF push 0 C
        A 10.3.1.0/24 discard
        B 100 swap 0 C backup pop C/2 or pop C/2
        B 101 pop look again
        B 102 discard
    """
    shared = (
        NextHop((100,), AB, NextHop((111, 110), AC), weight=3),
        NextHop((), AC, NextHop((21, 20), AB), weight=2),
    )
    parallel = NextHop((0,), BC, NextHop((), SECOND_BC)), NextHop((), SECOND_BC)
    assert parse_tables(text, "t", NETWORK) == [
        Entry("A", Prefix("C"), shared),
        Entry.single("A", Classifier("10.3.0.0/16", "tcp", 80, 46), (0,), AC),
        Entry("A", Classifier("10.3.1.0/24", None, None, None), ()),
        Entry("B", Label(100), parallel),
        Entry("B", Label(101), (LOOK_AGAIN,)),
        Entry("B", Label(102), ()),
    ]


@pytest.mark.parametrize("name", ["or", "weight", "backup", "look", "push", "discard", "tcp", "17"])
def test_a_router_may_have_the_name_of_a_keyword(name):
    network = topology(f"A {name}", "A B")
    there, back, other = network.arcs[:3]
    text = f"A 20 swap 21 {name} else B\nA 22 pop B else push 23 {name}\n{name} 21 pop A"
    assert parse_tables(text, "t", network) == [
        Entry.single("A", Label(20), (21,), there, NextHop((21,), other)),
        Entry.single("A", Label(22), (), other, NextHop((23,), there)),
        Entry.single(name, Label(21), (), back),
    ]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("B 100 pop", "an entry is a router"),
        ("Z 100 pop C", "unknown router 'Z'"),
        ("B 17 pop A", "B has an entry for 17 already, on line 1"),
        ("A C push 100 B", "unknown host 'C'"),
        ("A h-A push 100 B", "its own host"),
        ("A h-C swap 100 B", "no label to swap"),
        ("B 100 push 200 C", "begin with `swap` or `pop`"),
        ("B 100 swop 200 C", "did you mean 'swap'"),
        ("B 100 swap C", "expected `swap LABEL`"),
        ("B 100 pop 100 C", "the next hop alone"),
        ("B 100 swap 3 C", "implicit null"),
        ("B 100 swap 999999 C", "from 16 to 196607"),
        ("B 100 swap 200 h-C", "no link to 'h-C'"),
        ("B 100 swap 200 h-B", "only `pop`"),
        ("B 100 pop C else C", "with another"),
        ("B 100 pop C else swap 20 A", "`else` is followed by"),
        ("B 100 swap 20 push 21 push 22 C else push 23 A", "at most 3 labels"),
        ('B 100 pop "C', "not closed"),
        ("B 0 pop C", "explicit null, needs no entry"),
        ("B 100 tcp pop C", "only the top label"),
        ("A h-C port 80 forward C", "`port` needs a `protocol`"),
        ("A h-C tcp udp forward C", "one protocol"),
        ("A h-C dscp AF5 forward C", "unknown DSCP"),
        ("A h-C tcp port 99999 forward C", "at most 65,535"),
        ("A h-C tcp port", "ends too soon"),
        ("A 10.3.0.1/16 forward C", "did you mean 10.3.0.0/16"),
        ("A 10.1.2.0/24 forward C", "its own host"),
        ("B 100 swap 20 look again", "only `pop` can be followed"),
        ("B 100 discard C", "nothing follows"),
        ("B 100 pop C or discard", "a whole entry"),
        ("B 100 pop C or pop h-B", "links to routers only"),
        ("B 100 pop C or", "ends too soon"),
        ("or pop C", "given twice"),
        ("B 100 pop C weight 0", "a weight is a number"),
        ("B 100 pop C wieght 2", "did you mean 'weight'"),
        ("B 100 pop C else A backup pop A", "one `else` or `backup`"),
        ("B 100 pop C backup pop look again", "with another"),
        ("B 100 pop C backup swap 20 push 21 push 22 push 23 A", "at most 3 labels"),
    ],
)
def test_a_wrong_entry_is_refused_with_its_line(line, message):
    with pytest.raises(InputError, match=f"^t:3: .*{message}"):
        parse_tables(f"B 17 pop C\r\n\r\n{line}", "t", NETWORK)


def test_a_live_lab_keeps_them_until_they_are_unloaded(labs, tmp_path):
    starter = handed_in(tmp_path / "starter", "fast-reroute") / "tables.txt"
    solution = handed_in(tmp_path / "solution", "fast-reroute", solution=True) / "tables.txt"
    (wrong := tmp_path / "wrong.txt").write_text("B 100 pop D")

    def stacks():
        probe = lab.trace(source="A", destination="D")
        return probe["arrived"] and [hop["labels_out"] for hop in probe["hops"][:-1]]

    with Lab.up(starter.with_name("topology.yaml"), dataplane="sim") as lab:
        lab.add_lsp("own", "A", "D", "1Mbps")
        with pytest.raises(InputError, match="first delete"):
            lab.load_tables(starter)
        lab.delete_lsp("own")
        assert lab.load_tables(starter) == {"entries": 6}
        with pytest.raises(InputError, match="router unload"):
            lab.add_request("own", "A", "D", "1Mbps")
        with pytest.raises(InputError, match=r"wrong\.txt:1: B has no link"):
            lab.load_tables(wrong)
        assert stacks() == [[201], [301], []]
        assert [each["purpose"] for each in lab.tables("B")[0]["ilm"]] == ["written"] * 2
        lab.link_down("B", "C")
        assert not stacks()
        lab.load_tables(solution)
        lab.restart_router("X")
        lab.down()
        Lab.up()
        assert lab.reconcile() == {"mended": []}
        assert stacks() == [[201], [600, 301], [700, 301], [301], []]
        lab.unload_tables()
        assert stacks() == [[]] * 5


def test_the_stack_limit_is_that_of_the_lab_s_dataplane(labs, tmp_path):
    file = tmp_path / "deep.txt"
    with Lab.up(MATERIAL / "fast-reroute/starter/topology.yaml", dataplane="sim") as lab:
        file.write_text("A h-D " + "push 100 " * 10 + "B")
        assert lab.load_tables(file) == {"entries": 1}
        lab.down()
        Lab.up()
        assert lab.tables("A")[0]["ftn"][-1]["out_labels"] == [100] * 10
        file.write_text("A h-D " + "push 100 " * 11 + "B")
        with pytest.raises(InputError, match="at most 10 labels"):
            lab.load_tables(file)

"""LSP pairs, two-way requests, and Kuribayashi's three methods."""

from dataclasses import replace

import pytest

from controllers.errors import InputError, PolicyError
from controllers.policy import Reject
from controllers.topology import Topology
from experiments.scenario.reading.fields import FieldError
from tests.support import M, SimAdmission, diamond, policy, topology


def fan(*delays_s):
    """From X to Y by way of 1, 2 and so on, with these delays on the first link."""
    plain = topology(*((f"{a} {n + 1}", 100) for n in range(len(delays_s)) for a in "XY"))
    links = [
        replace(link, delay_s=0.1 if i % 2 else delays_s[i // 2])
        for i, link in enumerate(plain.links)
    ]
    return Topology("fan", plain.routers.values(), links)


def with_pairs(choice, *sizes, seed=1):
    """Pair p1 has a delay of 0.1 s, and the others 0.3 s."""
    te = SimAdmission(fan(0, *[0.2] * (len(sizes) - 1)), choice, seed=seed)
    for n, (there, back) in enumerate(sizes, start=1):
        route = {"explicit_path": ("X", str(n), "Y"), "pinned": True}
        te.configure(f"p{n}", "X", "Y", there, back_bps=back * M, **route)
    return te


def ask(te, there, back, ends="XY", **fields):
    """The LSP that it rides, or why it does not."""
    outcome = te.ask(f"r{len(te.fecs)}", *ends, there, back_bps=round(back * M), **fields)
    return outcome.reason if isinstance(outcome, Reject) else outcome.lsps[0]


def both(te, name):
    return te.travelled(name), te.travelled(f"{name}.back")


@pytest.mark.parametrize(
    ("choice", "order"), [("pairs-a", "123123"), ("{name: pairs-a, advance_every: 2}", "112233")]
)
def test_method_a_takes_the_pairs_in_turn(choice, order):
    te = with_pairs(choice, *[(20, 20)] * 3)
    assert "".join(ask(te, 1, 1)[1] for _ in order) == order


def test_method_a_moves_its_pointer_by_one_whatever_became_of_the_request():
    te = with_pairs("pairs-a", (2, 2), (20, 20), (20, 20))
    assert [ask(te, 5, 1), ask(te, 1, 1)] == ["p2", "p2"]
    assert "is missing" in ask(te, 50, 1)
    assert ask(te, 1, 1) == "p1"


@pytest.mark.parametrize(
    ("sizes", "pair"), [((4, 1), "p2"), ((1, 4), "p1"), ((3, 2), "p1"), ((8, 4), "p2")]
)
def test_method_b_fits_tightly_in_the_direction_with_the_larger_share(sizes, pair):
    assert ask(with_pairs("pairs-b", (100, 40), (80, 50)), *sizes) == pair


def test_method_b_passes_over_a_pair_that_is_short_the_other_way():
    assert ask(with_pairs("pairs-b", (10, 20), (20, 20)), 10, 19) == "p1"
    te = with_pairs("pairs-b", (10, 20), (20, 20))
    ask(te, 1, 15, via=["p1"])
    assert ask(te, 8, 6) == "p2"


def test_method_c_takes_the_slowest_pair_that_is_permitted_and_chance_breaks_ties():
    desks = [with_pairs("pairs-c", *[(20, 20)] * 3, seed=seed) for seed in range(8)]
    assert {ask(te, 1, 1, max_delay_s=0.3) for te in desks} == {"p2", "p3"}
    assert ask(desks[0], 1, 1, max_delay_s=0.299) == "p1"


@pytest.mark.parametrize("choice", ["pairs-a", "pairs-b", "pairs-c"])
def test_the_papers_deadlock_is_refused_with_its_reasons_and_changes_nothing(choice):
    te = with_pairs(choice, (20, 20), (20, 20))
    ask(te, 19, 1, via=["p1"])
    ask(te, 1, 18, via=["p2"])
    before = te.everything()
    assert ask(te, 5, 5) == (
        "pair p1 has 1 Mb/s free from X to Y, and 5 Mb/s is needed: 4 Mb/s is missing; "
        "pair p2 has 2 Mb/s free from Y to X, and 5 Mb/s is needed: 3 Mb/s is missing"
    )
    assert "p2 has a delay of 300 ms, and 200 ms is" in ask(te, 2, 1, max_delay_s=0.2)
    assert ask(te, 1, 1, "X1") == "no LSP pair joins X and 1"
    assert te.everything() == before
    assert ask(te, 5, 1, "YX") == "p1.back"
    te.admission.set_failed_links([0])
    assert ask(te, 5, 5).startswith("pair p1 is down; pair p2 has")


def test_a_pair_goes_where_both_directions_have_room_or_nowhere():
    te = SimAdmission(diamond())
    te.ask("other", "D", "A", 1.5)
    te.configure("p", "A", "D", 1, back_bps=M)
    assert both(te, "p") == ("A-C-D", "D-C-A")
    before = te.everything()
    refusal = te.configure("q", "A", "D", 1, back_bps=10 * M)
    assert "link C->A has 9 Mb/s free, and 10 Mb/s is needed" in refusal.reason
    with pytest.raises(InputError, match=r"link D->B has 500 kb/s free"):
        te.admission.reroute_lsp("p", list("ABD"))
    assert te.everything() == before


def test_a_pair_shares_one_of_two_parallel_links():
    te = SimAdmission(topology(("A B", 1), ("A B", 5)))
    te.configure("p", "A", "B", 1, back_bps=2 * M)
    assert te.engine.ted.reserved == [0, 0, M, 2 * M]


def test_a_pair_moves_fails_returns_and_ends_as_one():
    te = SimAdmission(diamond(), "pairs-b")
    te.configure("p", "A", "D", 1, back_bps=2 * M)
    te.ask("call", "A", "D", 1, back_bps=M)
    for failed, paths in [([0], ("A-C-D", "D-C-A")), ([0, 2], (None, None))]:
        te.admission.set_failed_links(failed)
        assert both(te, "call") == paths
    te.admission.set_failed_links([])
    assert both(te, "call") == ("A-B-D", "D-B-A")
    te.admission.resize_lsp("p.back", 3 * M)
    assert both(te, "call") == ("A-C-D", "D-C-A")
    assert te.sizes() == {"p": 1, "p.back": 3}
    with pytest.raises(InputError, match=r"carries 1 request \(call\)"):
        te.admission.remove_lsp("p.back")
    te.admission.release("call.back")
    te.admission.remove_lsp("p.back")
    assert not te.engine.admitted
    assert not te.admission.configured


@pytest.mark.parametrize(
    ("choice", "lsps"),
    [("cspf", ["call"]), ("team", ["call"]), ("traditional", ["A->B", "B->D"]), ("ip", [])],
)
def test_other_policies_route_a_two_way_request_as_they_would_any(choice, lsps):
    te = SimAdmission(diamond(), choice)
    te.ask("call", "A", "D", 1, back_bps=M // 2)
    assert both(te, "call") == ("A-B-D", "D-B-A")
    assert te.admission.lsps_of("call") == lsps
    assert te.engine.ted.reserved[:2] == [M, M // 2]


def test_other_policies_fill_a_configured_pair_first_and_keep_to_the_delay():
    te = with_pairs("cspf", (2, 2), (2, 2))
    assert [ask(te, 2, 1) for _ in range(3)] == ["p1", "p2", "r8"]
    assert ask(te, 1, 1, max_delay_s=0.05).endswith(
        "for a pair of its own, the policy's path, X-1-Y, has a delay of 100 ms, "
        "and 50 ms is permitted"
    )


def test_preemption_in_one_direction_moves_or_stops_both():
    te = SimAdmission(diamond(), "{name: cspf, preemption: P}")
    te.ask("call", "A", "D", 1, back_bps=M)
    te.ask("one", "D", "A", 2, priority=0, explicit_path=tuple("DBA"), pinned=True)
    assert both(te, "call") == ("A-C-D", "D-C-A")
    te.ask("two", "D", "A", 10, priority=0)
    assert both(te, "call") == (None, None)
    assert te.sizes() == {"one": 2, "two": 10}
    assert te.engine.counters.dropped == 1


def test_a_two_way_request_preempts_both_ways_or_not_at_all():
    te = SimAdmission(topology(("A B", 2)), "{name: cspf, preemption: P}")
    te.ask("there", "A", "B", 2)
    te.ask("home", "B", "A", 2, priority=3)
    before = te.everything()
    assert "link B->A" in ask(te, 1, 1, "AB", priority=3)
    assert te.everything() == before
    name = ask(te, 1, 1, "AB", priority=0)
    assert te.sizes() == {name: 1, f"{name}.back": 1}


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("pairs[0].free_bps = 10**9; return pairs[0]", "pair p1 has 1 Mb/s free from X to Y"),
        ("return 'p1'", "it is 'p1', not one of the pairs"),
        ("return pairs[5]", r"mine.py:4: IndexError"),
    ],
)
def test_a_faulty_selection_changes_nothing(tmp_path, body, message):
    (tmp_path / "mine.py").write_text(
        "from mplslab import PairPolicy\nclass Mine(PairPolicy):\n"
        f"    def select(self, pairs, request, rng):\n        {body}\n"
    )
    te = with_pairs(str(tmp_path / "mine.py"), (1, 1))
    before = te.everything()
    with pytest.raises(PolicyError, match=message):
        ask(te, 2, 1)
    assert te.everything() == before


def test_a_pointer_must_move():
    with pytest.raises(FieldError, match="`advance_every` must be at least 1"):
        policy("{name: pairs-a, advance_every: 0}")

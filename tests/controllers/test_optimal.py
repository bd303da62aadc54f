"""The `optimal` policy. The TED is checked after every single move."""

import itertools
import random
from functools import partial

import pytest

from controllers.errors import LabError, PolicyError
from controllers.lsp import TrafficClass
from controllers.policies.cspf import ConstrainedShortestPath
from controllers.policies.optimal import Optimal
from controllers.policy import Move, Reject
from controllers.te.optimum import bounds
from controllers.te.optimum.search import peak
from controllers.topology import Topology
from experiments.scenario.reading.fields import FieldError
from tests.support import M, SimAdmission, policy, topology


class Audited(SimAdmission):
    """It fails as soon as any entry in the TED over-reserves a link."""

    def __init__(self, network, choice="optimal"):
        super().__init__(network, choice)
        ted = self.engine.ted
        # A preemption is one step with all that follows from it.
        whole = self.engine.controls.preemption

        def checked(change, *arguments, **options):
            change(*arguments, **options)
            assert all(ted.reserved[arc.index] <= arc.capacity_bps for arc in network.arcs)

        for method in ("_commit" if whole else "_enter", "_commit_plain"):
            setattr(self.engine, method, partial(checked, getattr(self.engine, method)))

    @property
    def moves(self):
        return [(each.name, str(each.path)) for each in self.said if each.what == "moved"]

    @property
    def peak(self):
        return peak(self.engine.network)


def routes(*capacities):
    """Ways from A to D through B, C and E, each longer than the one before."""
    ways = enumerate(zip("BCE", capacities, strict=False), start=1)
    return topology(*((ends, mbps, n) for n, (x, mbps) in ways for ends in (f"A {x}", f"{x} D")))


def test_it_reaches_the_bound_with_the_fewest_moves_and_then_rests():
    te = Audited(routes(10, 10))
    for name, mbps in zip("abcde", (1, 1, 4, 1, 1), strict=True):
        te.ask(name, "A", "D", mbps)
    te.wait(0.99)
    assert te.peak == 0.8
    te.wait(60)
    assert te.moves == [("c", "A-C-D")]
    assert te.said[-1].why == "to bring the peak from 80.0% to 40.0%; the bound is 40.0%"
    assert te.admission.next_timer is None


def test_two_lsps_swap_by_way_of_a_third_path():
    te = Audited(routes(10, 14, 7))
    te.ask("large", "A", "D", 9)
    te.ask("small", "A", "D", 6)
    te.wait(5)
    assert te.moves == [("small", "A-E-D"), ("large", "A-C-D"), ("small", "A-B-D")]
    assert te.peak == 9 / 14
    assert (te.travelled("large"), te.travelled("small")) == ("A-C-D", "A-B-D")


def test_a_swap_with_nowhere_to_wait_is_not_made():
    te = Audited(routes(10, 14))
    te.ask("large", "A", "D", 9)
    te.ask("small", "A", "D", 6)
    te.wait(5)
    assert (te.moves, te.peak) == ([], 0.9)


def test_an_lsp_leaves_before_another_takes_its_place():
    te = Audited(routes(10, 14, 10))
    te.ask("large", "A", "D", 9)
    te.ask("small", "A", "D", 6)
    te.wait(5)
    assert te.moves == [("small", "A-E-D"), ("large", "A-C-D")]


def test_pinned_lsps_and_pairs_stay_and_count_in_the_bound():
    te = Audited(routes(10, 10))
    te.configure("pinned", "A", "D", 4, pinned=True, explicit_path=("A", "B", "D"))
    te.ask("call", "A", "D", 4.5, back_bps=M)
    te.configure("loose", "A", "D", 1)
    assert bounds.bound(te.engine.network) == pytest.approx(0.85)
    te.wait(5)
    paths = {name: str(lsp.path) for name, lsp in te.engine.ted.lsps.items()}
    assert paths == {"pinned": "A-B-D", "call": "A-B-D", "call.back": "D-B-A", "loose": "A-C-D"}


def test_lsps_move_to_let_a_request_in_and_a_refusal_changes_nothing():
    te = Audited(routes(10, 10))
    for name, mbps in (("a", 4), ("b", 3), ("gone", 3), ("c", 5)):
        te.ask(name, "A", "D", mbps)
    te.admission.release("gone")
    assert te.engine.network.shortest_path("A", "D", 6 * M) is None
    assert not isinstance(te.ask("wide", "A", "D", 6), Reject)
    assert te.said[-2].why == "to make room for wide"
    before = te.everything()
    assert "no path has room" in te.ask("more", "A", "D", 3).reason
    assert te.everything() == before


def test_a_failure_brings_a_review():
    te = Audited(routes(10, 10, 10))
    for number in range(6):
        te.ask(f"r{number}", "A", "D", 1)
    te.wait(5)
    assert te.peak == 0.2
    te.admission.set_failed_links({0})
    te.wait(5)
    assert te.peak == 0.3
    te.admission.set_failed_links(set())
    te.wait(5)
    assert te.peak == 0.2


def test_both_directions_count_where_they_share_a_capacity():
    plain = routes(10, 10)
    te = Audited(Topology("shared", plain.routers.values(), plain.links, shared=True))
    te.ask("there", "A", "D", 4)
    te.ask("back", "D", "A", 4)
    te.wait(5)
    assert (len(te.moves), te.peak) == (1, 0.4)


def test_a_network_whose_bound_cannot_be_solved_is_still_balanced(monkeypatch):
    def fail(problem):
        raise LabError("the solver failed")

    monkeypatch.setattr(bounds, "least_peak", fail)
    te = Audited(topology(("S A", 100), "A B", "B D", "A C", "C D", ("D T", 100)))
    for number in range(8):
        te.ask(f"r{number}", "S", "T", 1)
    assert bounds.bound(te.engine.network) == 0.08
    te.wait(5)
    assert (len(te.moves), te.peak) == (4, 0.4)


@pytest.mark.parametrize(
    ("options", "shared"),
    [
        ("", True),
        ("divide: always", True),
        ("divide: always, classes: {EF: 30%, AF: 50%}, preemption: PB", False),
        ("classes: {EF: 30%, AF: 50%}", False),
        ("lsp_setup: threshold, preemption: PB, classes: {model: rdm, EF: 40%, AF: 70%}", False),
    ],
)
def test_no_history_over_reserves_and_no_review_raises_the_peak(options, shared):
    rng = random.Random(f"{options} {shared}")
    ring = [" ".join(pair) for pair in itertools.pairwise("ABCDEFA")]
    plain = topology(*((ends, rng.randint(6, 14)) for ends in [*ring, "A D", "B E", "B E"]))
    network = Topology("ring", plain.routers.values(), plain.links, shared=shared)
    te = Audited(network, f"{{name: optimal, {options}}}")
    for number in range(60):
        if (chance := rng.random()) < 0.65 or not len(te.admission.requests):
            kind, priority = rng.choice(list(TrafficClass)), rng.choice([1, 7])
            ends, mbps = rng.sample("ABCDEF", 2), rng.uniform(0.5, 4)
            te.ask(f"r{number}", *ends, mbps, traffic_class=kind, priority=priority)
        elif chance < 0.9:
            te.admission.release(rng.choice(list(te.admission.requests.names)))
        else:
            te.admission.set_failed_links(rng.sample(range(9), rng.randint(0, 1)))
        if number % 6 == 5:
            before, carried = te.peak, sum(x.bandwidth_bps for x in te.engine.network.lsps())
            te.admission.carry_out(te.engine.policy.review(te.engine.network))
            more = sum(lsp.bandwidth_bps for lsp in te.engine.network.lsps()) > carried
            assert more or te.peak <= before
            te.wait(1)
    assert any("to bring the peak" in notice.why for notice in te.said)


def test_the_engine_refuses_a_review_that_would_over_reserve(monkeypatch):
    te = Audited(routes(10, 14))
    te.ask("large", "A", "D", 9)
    te.ask("small", "A", "D", 6)
    taken = te.engine.ted.lsps["small"].path
    monkeypatch.setattr(Optimal, "review", lambda *_: [Move("large", taken, "")])
    before = te.everything()
    with pytest.raises(PolicyError, match=r"the move of large .* 1 Mb/s is missing"):
        te.wait(1)
    assert te.everything() == before


@pytest.mark.parametrize(
    ("choice", "complaint"),
    [
        ("{name: optimal, tolerance: 5}", "`tolerance` is a share of the bound"),
        ("{name: optimal, delay: 0s}", "`delay` must be at least 10 ms"),
        ("{name: optimal, delay: soon}", "`delay`: 'soon' is not a time"),
        ("{name: specra, routing: [cspf, optimal]}", "optimal is not a routing scheme"),
    ],
)
def test_bad_options_are_named(choice, complaint):
    with pytest.raises(FieldError, match=complaint):
        policy(choice)


def test_of_broken_lsps_the_largest_is_placed_first_but_never_before_a_higher_priority():
    for priority, down in ((7, "small"), (1, "large")):
        te = Audited(routes(20, 10), "{name: optimal, delay: 1h}")
        te.ask("small", "A", "D", 2, priority=priority)
        te.ask("large", "A", "D", 9)
        te.admission.set_failed_links({0})
        te.wait(5)
        assert [request.name for request in te.engine.waiting] == [down]


def test_a_review_moves_lsps_to_let_in_one_that_is_down(monkeypatch):
    monkeypatch.setattr(
        Optimal, "place", lambda _, *question: ConstrainedShortestPath().place(*question)
    )
    te = Audited(routes(10, 10, 10))
    for name, mbps, through in (("broken", 8, "B"), ("c", 4, "C"), ("e", 4, "E")):
        te.ask(name, "A", "D", mbps)
        te.admission.reroute_lsp(name, ["A", through, "D"])
    te.admission.set_failed_links({0})
    assert te.state("broken") == "down"
    te.wait(5)
    assert [te.state(name) for name in ("broken", "c", "e")] == ["up"] * 3
    assert te.said[-2].why == "to make room for broken"
    assert te.admission.next_timer is None

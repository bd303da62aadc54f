"""What a live lab tells of its decisions, and of its links' recent loads."""

import pytest

from controllers.dataplanes.sim import SimDataplane
from controllers.lsp import Request
from controllers.measurement.charts import Design
from controllers.measurement.counters import Reading
from controllers.tables import Fec
from controllers.te.admission import AdmissionControl
from controllers.te.reasons import explaining
from controllers.topology import Link, Router, Topology
from experiments.scenario.policies import read_choice
from mplslab.server import load_history
from mplslab.server.changes import Changes

M = 1_000_000
DIAMOND = Topology(
    "diamond",
    map(Router, "ABCD"),
    [
        Link(("A", "B"), 2 * M),
        Link(("B", "D"), 3 * M),
        Link(("A", "C"), metric=2),
        Link(("C", "D"), metric=2),
    ],
)


class Lab:
    def __init__(self, policy, folder=None, topology=DIAMOND):
        self.changes = Changes()
        spec = read_choice(policy, folder).load()
        self.admission = AdmissionControl(topology, spec, SimDataplane(), listener=self.changes)
        self.changes.admission = self.admission
        self.number = 0

    def why(self, act, *arguments):
        """The reason of the last event."""
        self.changes.clear()
        with explaining(self.changes.reasons):
            act(*arguments)
        return self.changes.events[-1].why

    def lsp(self, name, megabits, act=None, **options):
        self.number += 1
        request = Request(name, "A", "D", round(megabits * M), **options)
        fecs = [Fec("D", self.number)] + [Fec("A", self.number)] * request.two_way
        return self.why(act or self.admission.add_lsp, request, *fecs)

    def request(self, name, megabits, **options):
        return self.lsp(name, megabits, self.admission.request, **options)


@pytest.fixture
def start(tmp_path):
    return lambda name, **options: Lab({"name": name, **options}, tmp_path)


def test_a_detour_names_what_the_shortest_path_lacked(start):
    lab = start("cspf")
    assert lab.lsp("x", 1.5) == "the shortest path, with 2 Mb/s free on A->B"
    assert lab.lsp("y", 1) == (
        "the shortest path with room; on the shortest path, A-B-D, "
        "link A->B has 500 kb/s free, and 1 Mb/s is needed: 500 kb/s is missing"
    )
    assert lab.why(lab.admission.set_failed_links, {0}) == (
        "link A->B failed; the shortest working path, with 9 Mb/s free on A->C"
    )
    assert lab.request("r", 1.25) == "it rides LSP x, and leaves 250 kb/s of its 1.5 Mb/s unused"
    assert lab.lsp("p", 1, pinned=True, explicit_path=tuple("ACD")) == "it is pinned to this path"
    assert lab.lsp("pair", 1, back_bps=M) == "the way back of pair"
    assert lab.changes.events[0].why == "the shortest working path, with room both ways"


def test_overbooking_is_admitted(start):
    assert (
        start("spf")
        .request("r", 2.5)
        .startswith("the shortest path, though link A->B has 2 Mb/s free, and 2.5 Mb/s is needed")
    )


def test_a_policy_gives_its_own_reason(start, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from mplslab import Accept, Policy\n"
        "class Mine(Policy):\n"
        "    def place(self, network, request):\n"
        "        return Accept(list('ACD'), why='B is to be serviced')\n"
    )
    assert start("mine.py").lsp("x", 1) == (
        "B is to be serviced; this path, with 10 Mb/s free on A->C, is longer than "
        "the shortest path, A-B-D, with 2 Mb/s free on A->B"
    )
    assert (
        start("specra", routing=["widest"])
        .lsp("x", 1)
        .startswith("routed by widest; no path has more free on its tightest link; ")
    )


def test_the_facts_are_those_that_the_policy_saw(start):
    lab = start("cspf", preemption="PB")
    lab.lsp("low", 2)
    lab.lsp("wide", 10)
    assert lab.lsp("high", 1, priority=2) == (
        "the shortest path, with 2 Mb/s free on A->B, counting as free what priorities below 2 hold"
    )
    lab = start("cspf", measurement={})
    for _ in range(5):
        lab.admission.measured([Reading((1.5 * M, *[0] * 7))])
    assert lab.lsp("x", 1).endswith("is missing, counting measured traffic that nobody reserved")


def test_a_move_that_makes_room_is_told(start):
    lab = start("dylba")
    lab.lsp("big", 1.5)
    assert lab.lsp("small", 0.5) == "it has room, and the policy is also moving big"


def test_a_chart_keeps_its_subgroups_as_old_readings_go(start, monkeypatch):
    monkeypatch.setattr(load_history, "KEPT_READINGS", 15)
    kept = load_history.LoadHistory(start("cspf").admission.engine.policy, scale=10)
    kept.add([Reading((rate * M / 10, *[None] * 7)) for rate in [0.8, 1.2] * 8 + [2, 2]])
    there, back = DIAMOND.arcs[:2]
    *learning, usual, surge = (judged for _, judged in kept.chart(there, Design(subgroup=2)))
    assert [(each.mean, each.point) for each in learning] == [(0.5, None)] * 5
    reach = 3 * 0.2 / 1.128 / 2**0.5
    assert (usual.point.center, usual.point.upper) == pytest.approx((0.5, 0.5 + reach))
    assert (usual.point.signal, surge.mean, surge.point.signal) == (False, 1, True)
    assert kept.chart(back, Design()) == [] and kept.of_policy(there) is None


def test_a_reason_says_which_of_parallel_links_it_means(tmp_path):
    links = [Link(("A", "D"), 2 * M), Link(("D", "A"), 2 * M), Link(("A", "B"))]
    lab = Lab({"name": "cspf"}, tmp_path, Topology("twins", map(Router, "ABD"), links))
    assert [arc.number for arc in lab.admission.engine.topology.arcs] == [1, 1, 2, 2, None, None]
    assert lab.lsp("one", 1.5, protect=True).endswith("free on A->D number 1")
    assert "link A->D number 1 has 500 kb/s free" in lab.lsp("two", 1)
    why = lab.why(lab.admission.set_failed_links, frozenset({0}))
    assert why == "link A->D number 1 failed; its bypass is A->D number 2"

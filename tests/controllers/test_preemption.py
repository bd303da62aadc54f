import pytest

from controllers.lsp import TrafficClass
from controllers.policy import Reject
from tests.support import M, SimAdmission, diamond, topology

RFC_4829 = [
    *((20, 1), (10, 2), (60, 3), (25, 4), (20, 5), (1, 6), (75, 7), (45, 5)),
    *((100, 3), (5, 6), (40, 4), (85, 5), (50, 2), (20, 3), (70, 4), (25, 7)),
]


def full_link(policy, held=RFC_4829, **settings):
    te = SimAdmission(topology(("A B", sum(mbps for mbps, _ in held))), policy, **settings)
    for number, (mbps, priority) in enumerate(held, start=1):
        te.ask(str(number), "A", "B", mbps, priority=priority)
    return te


def preempted(te):
    return {int(notice.name) for notice in te.said if notice.what == "preempted"}


@pytest.mark.parametrize("routing", ["cspf", "widest", "ars", "traditional"])
@pytest.mark.parametrize(
    ("weights", "victims"),
    [
        ("alpha: 1", {6, 7, 10, 12, 16}),
        ("beta: 1", {9, 12}),
        ("alpha: 1, beta: 10", {7, 12, 16}),
        ("alpha: 1, beta: 10, gamma: 0.001", {7, 9}),
    ],
)
def test_the_four_cases_of_rfc_4829(routing, weights, victims):
    te = full_link(f"{{name: {routing}, preemption: {{{weights}}}}}")
    te.ask("new", "A", "B", 175, priority=0)
    assert preempted(te) == victims
    assert te.travelled("new") == "A-B"
    freed = sum(RFC_4829[number - 1][0] for number in victims)
    stopped = {int(name) for name in te.fecs if not te.travelled(name)}
    assert stopped == {n for n in victims if RFC_4829[n - 1][0] > freed - 175}, "small ones return"
    assert te.engine.counters.wasted_bps == (freed - 175) * M


@pytest.mark.parametrize(("preset", "victim"), [("P", 1), ("PB", 3), ("PN", 2), ("BN", 4)], ids=str)
def test_what_each_preset_prefers(preset, victim):
    held = [(30, 7), (90, 7), (12, 7), (10, 3), (200, 5)]
    te = full_link(f"{{name: cspf, preemption: {preset}}}", held)
    te.ask("new", "A", "B", 10, priority=0)
    assert preempted(te) == {victim}


def test_random_victims_follow_the_seed_and_spare_equals():
    def victims(seed):
        te = full_link("{name: cspf, preemption: RND}", seed=seed)
        te.ask("new", "A", "B", 175, priority=3)
        return frozenset(preempted(te))

    drawn = {victims(seed) for seed in range(8)}
    assert victims(0) in drawn
    assert len(drawn) > 4
    assert all(RFC_4829[number - 1][1] > 3 for each in drawn for number in each)


def test_too_little_to_preempt_is_a_refusal_that_changes_nothing():
    te = full_link("{name: cspf, preemption: PB}")
    before = te.everything()
    refusal = te.ask("new", "A", "B", 175, priority=5)
    assert refusal.reason.startswith("even with preemption")
    assert refusal.reason.endswith(
        "link A->B has 106 Mb/s free, and 175 Mb/s is needed: 69 Mb/s is missing"
    )
    assert te.everything() == before


def test_the_holding_priority_protects_and_the_setup_priority_attacks():
    te = SimAdmission(topology(("A B", 1)), "{name: cspf, preemption: PB}")
    te.ask("meek", "A", "B", priority=7, hold_priority=2)
    assert isinstance(te.ask("equal", "A", "B", priority=2), Reject)
    assert te.ask("higher", "A", "B", priority=1).lsps == ("higher",)


def test_preemption_is_a_last_resort_unless_it_is_eager():
    for eager, routes in (("false", ("A-B-D", "A-C-D")), ("true", ("A-C-D", "A-B-D"))):
        te = SimAdmission(diamond(), f"{{name: cspf, preemption: {{eager: {eager}}}}}")
        te.ask("low", "A", "D", 2)
        te.ask("high", "A", "D", 2, priority=0)
        assert (te.travelled("low"), te.travelled("high")) == routes


def ladder():
    """Three ways from A to D, each too narrow for what fills the one before."""
    return topology(("A D", 3), ("A B", 2), ("B D", 2), ("A C", 1, 2), ("C D", 1, 2))


def test_the_preempted_preempt_in_turn():
    te = SimAdmission(ladder(), "{name: cspf, preemption: PB}")
    te.ask("middle", "A", "D", 2, priority=3)
    te.ask("filler", "A", "D", 1, priority=0)
    te.ask("low", "A", "D", 1, priority=7)
    te.admission.release("filler")
    te.said.clear()
    te.ask("top", "A", "D", 3, priority=0)
    assert [(n.name, n.what, str(n.path), n.why) for n in te.said] == [
        ("low", "preempted", "A-C-D", "by middle on link A->B (cascading level 1)"),
        ("middle", "preempted", "A-B-D", "by top on link A->D"),
        ("top", "placed", "A-D", ""),
    ]
    assert te.engine.counters.cascades == {1: 1}


def test_one_victim_frees_every_link_that_it_crosses():
    te = SimAdmission(topology(("A B", 2), ("B C", 2)), "{name: cspf, preemption: P}")
    for name, *ends in ("1AC", "2AB", "3BC"):
        te.ask(name, *ends)
    te.ask("new", "A", "C", priority=0)
    assert preempted(te) == {1}


def test_a_dropped_request_stays_stopped_but_a_configured_lsp_returns():
    te = SimAdmission(topology(("A B", 2)), "{name: cspf, preemption: PB}")
    te.engine.signalling.route_to("B")
    te.configure("lsp", "A", "B", traffic_class=TrafficClass.AF)
    te.ask("request", "A", "B")
    te.ask("high", "A", "B", 2, priority=0)
    assert (te.travelled("lsp"), te.travelled("request")) == (None, None)
    te.admission.release("high")
    assert (te.travelled("lsp"), te.travelled("request")) == ("A-B", None)
    assert (te.state("request"), te.engine.counters.dropped) == ("preempted", 1)


def policer(te, name):
    return te.engine.signalling.entries(te.fecs[name][1])[0].policer


def test_slowing_down_spares_a_preemption_and_ends_when_it_can():
    te = SimAdmission(topology(("A B", 4)), "{name: cspf, preemption: PB}", scale=2)
    te.ask("rigid", "A", "B", 1)
    te.ask("video", "A", "B", 3, minimum_bps=M)
    te.ask("high", "A", "B", 1.5, priority=0)
    assert te.sizes() == {"rigid": 1, "video": 1.5, "high": 1.5}
    assert (te.state("video"), policer(te, "video").rate_bps) == ("reduced", 0.75 * M)
    te.admission.release("high")
    assert (te.sizes()["video"], te.state("video"), policer(te, "video")) == (3, "up", None)


def test_slowing_down_makes_up_what_a_preemption_leaves_missing():
    held = {"true": {"video": 1.5, "high": 2.5}, "false": {"rigid": 1, "high": 2.5}}
    for adaptive, sizes in held.items():
        te = SimAdmission(
            topology(("A B", 4)), f"{{name: cspf, preemption: {{adaptive: {adaptive}}}}}"
        )
        te.ask("rigid", "A", "B", 1)
        te.ask("video", "A", "B", 3, minimum_bps=M, priority=6)
        te.ask("high", "A", "B", 2.5, priority=0)
        assert te.sizes() == sizes


def test_a_victim_that_fits_nowhere_in_full_moves_at_its_minimum():
    te = SimAdmission(ladder(), "{name: cspf, preemption: PB}")
    te.ask("video", "A", "D", 3, minimum_bps=2 * M)
    te.ask("high", "A", "D", 3, priority=0)
    assert (te.travelled("video"), te.sizes()["video"]) == ("A-B-D", 2)


def test_after_a_failure_a_high_priority_preempts_for_its_way_round():
    te = SimAdmission(topology(("A D", 1), ("A C", 1), ("C D", 1)), "{name: cspf, preemption: PB}")
    te.ask("high", "A", "D", priority=0)
    te.ask("low", "A", "D")
    te.admission.set_failed_links({0})
    assert (te.travelled("high"), te.travelled("low")) == ("A-C-D", None)


@pytest.mark.parametrize(
    ("limits", "reason"),
    [
        ("true", "it left low without a path (preempted by middle on link A->B"),
        ("{max_dropped: 1, max_cascade: 0}", "its preemptions cascaded to level 1"),
        ("{max_dropped: 1}", None),
    ],
)
def test_the_engine_can_try_its_decisions_on_a_copy_first(limits, reason):
    te = SimAdmission(ladder(), f"{{name: cspf, preemption: PB, what_if: {limits}}}")
    te.ask("middle", "A", "D", 2, priority=3)
    te.ask("low", "A", "D", 2, priority=7)
    before, said = te.everything(), len(te.said)
    outcome = te.ask("top", "A", "D", 3, priority=0)
    if reason is None:
        assert (te.travelled("top"), te.travelled("low")) == ("A-D", None)
    else:
        assert f"tried on a copy, {reason}" in outcome.reason
        assert te.everything() == before
        assert [notice.what for notice in te.said[said:]] == ["rejected"]

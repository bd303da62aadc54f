"""Colours, loose hops, TE metrics and reservable shares: the view applies them for every policy."""

import random
from dataclasses import replace
from itertools import product

import networkx
import pytest

from controllers import routing
from controllers.errors import InputError
from controllers.loading.spec import BUILT_IN, policy_class
from controllers.lsp import Constraints, Request, TrafficClass
from controllers.measurement.counters import Reading
from controllers.network import Network
from controllers.policy import Accept, Move, Policy, Reject, Reviewer
from controllers.te.notifications import Listener
from controllers.ted import Metrics, TeDatabase
from controllers.topology import Link, Path, Router, Topology
from tests.controllers.test_released_policies import RELEASED, WITH_AGENTS, copied
from tests.support import M, SimAdmission, topology

RED, BLUE, GREEN = (frozenset([name]) for name in ("red", "blue", "green"))


def network_of(*links):
    names = sorted({name for link in links for name in link.between})
    return Topology("test", map(Router, names), links)


def three_ways(**upper):
    """From A to D: by B on red links, then by C on blue ones, and the longest by E."""
    return network_of(
        Link(("A", "B"), colors=RED, **upper),
        Link(("B", "D"), colors=RED),
        *(Link(ends, metric=2, colors=BLUE) for ends in (("A", "C"), ("C", "D"))),
        *(Link(ends, 4 * M, metric=3) for ends in (("A", "E"), ("E", "D"))),
    )


def under(**given):
    return {"constraints": Constraints(**given)}


def meets(request, path):
    given, routers = request.constraints, iter(path.routers)
    return (
        len(set(path.routers)) == len(path.routers)
        and all(hop in routers for hop in given.via)
        and not any(arc.colors & given.exclude for arc in path)
        and all(arc.colors & given.include or not given.include for arc in path)
    )


def random_network(rng):
    def direction(ends):
        colors = frozenset(c for c in ("red", "blue", "green") if rng.random() < 0.4)
        te_metric = rng.choice([None, rng.randint(1, 4)])
        values = rng.randint(1, 4) * M, 0.0, rng.randint(1, 4)
        share = rng.choice([1, 1, 0.5, 1.5])
        return Link(ends, *values, colors=colors, te_metric=te_metric, reservable=share)

    pairs = [*zip("ABCDEFGH", "BCDEFGHA", strict=True)]
    links = [
        direction(ends) for ends in pairs + [tuple(rng.sample("ABCDEFGH", 2)) for _ in "1234567"]
    ]
    return network_of(
        *(replace(x, back=direction(x.between[::-1])) if rng.random() < 0.5 else x for x in links)
    )


def random_constraints(rng, others):
    return Constraints(
        include=rng.choice([frozenset()] * 4 + [RED | BLUE]),
        exclude=rng.choice([frozenset(), frozenset(), GREEN]),
        via=tuple(rng.sample(others, rng.choice([0, 1, 1, 2, 3]))),
    )


def all_paths(network, source, destination, arcs=()):
    if source == destination:
        yield Path(arcs)
        return
    for arc in network.arcs_from[source]:
        if all(arc.target != earlier.source for earlier in arcs):
            yield from all_paths(network, arc.target, destination, (*arcs, arc))


@pytest.mark.parametrize("seed", range(25))
def test_constrained_paths_are_those_of_a_brute_force_search(seed):
    rng = random.Random(seed)
    network = random_network(rng)
    ted = TeDatabase(network)
    ted.failed_links = frozenset(rng.sample(range(len(network.links)), 1))
    ways = [way for link in network.links for way in (link, link.back or link)]

    def width(path):
        return min(ways[arc.index].capacity_bps * ways[arc.index].reservable for arc in path)

    def rank(path):
        cost = sum(ways[arc.index].te_metric or ways[arc.index].metric for arc in path)
        return cost, path.hops, [arc.index for arc in path]

    found = 0
    for _ in range(20):
        source, destination, *others = rng.sample("ABCDEFGH", 8)
        ends, needed = (source, destination), rng.choice([0, M, 2 * M])
        request = Request("x", *ends, needed, constraints=random_constraints(rng, others))
        view = Network(ted, rng).for_request(request)
        every = [
            path
            for path in all_paths(network, *ends)
            if meets(request, path) and ted.failed_links.isdisjoint(arc.link for arc in path)
        ]
        fitting = sorted((path for path in every if width(path) >= needed), key=rank)
        found += bool(fitting)
        assert view.shortest_path(*ends, needed) == next(iter(fitting), None)
        several = view.shortest_paths(*ends, 4, needed)
        assert [path.metric for path in several] == [rank(path)[0] for path in fitting[:4]]
        assert len(set(several)) == len(several) and set(several) <= set(fitting)
        widest = min(every, key=lambda path: (-width(path), rank(path)), default=None)
        assert view.widest_path(*ends) == widest
        fewest = view.cheapest_path(*ends, lambda arc: 1, needed)
        assert (fewest and fewest.hops) == min((path.hops for path in fitting), default=None)
    assert found


def test_the_shortest_way_to_a_loose_hop_may_block_the_way_on():
    network = topology("A X", "X H", "X D", ("A H", 10, 5))
    outcome = SimAdmission(network).configure("x", "A", "D", **under(via=("H",)))
    assert str(outcome.path) == "A-H-X-D"


def test_a_search_that_is_cut_short_still_gives_a_loop_free_path(monkeypatch):
    monkeypatch.setattr(routing, "MOST_SEARCHES", 1)
    test_the_shortest_way_to_a_loose_hop_may_block_the_way_on()


class OwnSearch(Policy):
    """It knows nothing of constraints, and searches the graph itself."""

    def place(self, network, request):
        graph = network.graph()
        edges = [
            e[:3] for e in graph.edges(keys=True, data="available") if e[3] < request.bandwidth_bps
        ]
        graph.remove_edges_from(edges)
        try:
            return Accept(
                networkx.shortest_path(graph, request.source, request.destination, "metric")
            )
        except networkx.NetworkXNoPath:
            return Reject(network.why_no_path(request))


def admission_of(name, network, folder):
    kind, _, source = name.partition(" ")
    if kind == "own":
        return SimAdmission(network, instance=OwnSearch())
    return SimAdmission(network, str(copied(source, folder)) if source else name)


EVERY_POLICY = [
    *(name for name in BUILT_IN if policy_class(name).labelled and name not in ("ldp", "static")),
    *(f"released {name}" for name in sorted(RELEASED.keys() - WITH_AGENTS - {"ip", "static"})),
    "own search",
]


@pytest.mark.parametrize("name", EVERY_POLICY)
def test_every_policy_finds_the_path_that_the_constraints_leave(name, tmp_path):
    cases = [
        ({"exclude": RED | BLUE}, "A-E-D"),
        ({"include": BLUE}, "A-C-D"),
        ({"via": ("E",)}, "A-E-D"),
        ({"via": ("C",), "exclude": RED}, "A-C-D"),
        ({"include": RED}, "A-B-D"),
    ]
    te = admission_of(name, three_ways(), tmp_path)
    for number, (given, path) in enumerate(cases):
        te.ask(str(number), "A", "D", **under(**given))
        assert te.travelled(str(number)) == path
    refusal = te.ask("none", "A", "D", **under(via=("B",), exclude=RED))
    assert "avoids the colour red and passes B without a loop" in refusal.reason


@pytest.mark.parametrize("name", EVERY_POLICY)
def test_no_policy_breaks_a_constraint_in_a_full_network(name, tmp_path):
    rng = random.Random(3)
    network = random_network(rng)
    te, asked = admission_of(name, network, tmp_path), {}
    for number in range(40):
        source, destination, *others = rng.sample("ABCDEFGH", 8)
        given = rng.choice([Constraints(), random_constraints(rng, others)])
        given = replace(given, priority=rng.choice([2, 7]))
        outcome = te.ask(str(number), source, destination, rng.choice([0.3, 1]), constraints=given)
        if not isinstance(outcome, Reject):
            asked[str(number)] = outcome.request
        if number % 10 == 9:
            te.admission.set_failed_links(rng.sample(range(len(network.links)), 1))
            te.admission.set_metrics({rng.randrange(len(network.arcs)): Metrics(9)})
            te.wait(3)
        for request in asked.values():
            assert all(
                meets(request, path) for path, _ in te.admission.requests.paths(request.name)
            )
        over = [
            a for a in network.arcs if te.engine.ted.reserved[a.index] > network.reservable_bps(a)
        ]
        assert te.engine.policy.overbook or not over
    assert any(request.constraints.via for request in asked.values())


@pytest.mark.parametrize("name", ["ars", "optimal", "released ars", "released optimal"])
def test_an_lsp_that_is_moved_keeps_its_own_constraints_and_not_the_requests(name, tmp_path):
    te = admission_of(name, three_ways(capacity_bps=4 * M), tmp_path)
    te.ask("old", "A", "D", 4, **under(exclude=BLUE))
    te.ask("new", "A", "D", 3, **under(include=RED))
    assert (te.travelled("old"), te.travelled("new")) == ("A-E-D", "A-B-D")


@pytest.mark.parametrize("name", ["ampls", "ars-loop", "released ampls", "released ars-loop"])
def test_a_watcher_moves_an_lsp_only_where_it_may_go(name, tmp_path):
    network = three_ways(capacity_bps=2 * M)
    te = admission_of(name, network, tmp_path)
    te.ask("x", "A", "D", 1, **under(exclude=BLUE))
    for second in range(30):
        path = te.admission.requests.path("x")
        loads = tuple(2.0 * M * (arc in path.arcs) for arc in network.arcs)
        te.admission.measured([Reading(loads)], second)
    assert te.travelled("x") == "A-E-D"


class Stubborn(Reviewer):
    """It always wants A-B-D, for the request and for every other LSP."""

    delay_s = 1

    def place(self, network, request):
        return Accept(list("ABD"), {lsp.name: list("ABD") for lsp in network.lsps()})

    def review(self, network, down=()):
        return [Move(lsp.name, list("ABD"), "") for lsp in network.lsps()]


def test_an_answer_that_breaks_a_constraint_is_refused_and_such_a_move_is_left_out():
    te = SimAdmission(three_ways(), instance=Stubborn())
    refusal = te.ask("x", "A", "D", **under(exclude=RED))
    assert refusal.reason.endswith("on A-B-D, link A->B has the excluded colour red")
    te = SimAdmission(three_ways())
    te.ask("x", "A", "D", **under(exclude=RED))
    te.engine.policy = Stubborn()
    te.ask("y", "A", "D")
    assert (te.travelled("x"), te.travelled("y")) == ("A-C-D", "A-B-D")
    te.admission.reroute_lsp("y", list("AED"))
    te.admission.carry_out(Stubborn().review(te.engine.network))
    assert (te.travelled("x"), te.travelled("y")) == ("A-C-D", "A-B-D")


@pytest.mark.parametrize(
    ("mbps", "given", "reason"),
    [
        (1, {"include": GREEN, "exclude": RED}, "keeps to links with the colour green"),
        (1, {"via": ("B", "C"), "exclude": GREEN}, "D passes B and then C without a loop"),
        (1, {"via": ("C",), "exclude": RED | BLUE}, "D avoids the colour blue and passes C "),
        (9, {"exclude": BLUE | GREEN}, "no path that avoids the colour blue has room; on the"),
        (5, {"via": ("E",), "exclude": RED}, "no path that passes E without a loop has room"),
        (9, {"include": RED}, "A->B has 8 Mb/s free within its reservable share of 80%, and 9"),
        (11, {"exclude": RED}, "no path has room; on the widest, A-C-D, link A->C has 10 Mb/s"),
    ],
)
def test_a_refusal_names_the_constraints_that_bind_and_no_others(mbps, given, reason):
    refusal = SimAdmission(three_ways(reservable=0.8)).ask("x", "A", "D", mbps, **under(**given))
    assert reason in refusal.reason


@pytest.mark.parametrize("name", ["cspf", "optimal", "lsp-creation"])
def test_the_reservable_share_may_overbook_a_link(name):
    te = SimAdmission(network_of(Link(("A", "B"), reservable=1.5)), name)
    assert not isinstance(te.ask("x", "A", "B", 15), Reject)
    assert isinstance(te.ask("y", "A", "B", 0.001), Reject)


def test_a_class_limit_is_a_share_of_what_is_reservable():
    te = SimAdmission(three_ways(reservable=0.8), "{name: cspf, classes: {EF: 50%}}")
    arc = te.engine.topology.arcs[0]
    assert te.engine.network.for_class(TrafficClass.EF).available(arc) == 4 * M


def test_a_preempted_lsp_is_placed_again_under_its_own_constraints():
    te = SimAdmission(three_ways(capacity_bps=4 * M), "{name: cspf, preemption: PB}")
    te.ask("low", "A", "D", 4, **under(exclude=BLUE))
    te.ask("high", "A", "D", 4, **under(include=RED, priority=0))
    assert (te.travelled("low"), te.travelled("high")) == ("A-E-D", "A-B-D")


def test_a_path_that_is_given_by_hand_must_meet_the_constraints():
    te = SimAdmission(three_ways())
    te.configure("x", "A", "D", **under(via=("C",)))
    with pytest.raises(InputError, match="does not pass the loose hop C"):
        te.admission.reroute_lsp("x", list("ABD"))
    given = under(exclude=RED, explicit_path=tuple("ABD"), pinned=True)
    assert "excluded colour red" in te.configure("y", "A", "D", **given).reason
    given = under(include=BLUE, explicit_path=tuple("ABD"))
    assert "colour blue" in SimAdmission(three_ways(), "static").ask("z", "A", "D", **given).reason


def test_an_explicit_path_takes_the_parallel_link_of_the_right_colour():
    te = SimAdmission(network_of(Link(("A", "B"), colors=RED), Link(("A", "B"), metric=5)))
    given = under(exclude=RED, explicit_path=("A", "B"), pinned=True)
    assert te.configure("x", "A", "B", **given).path.arcs[0].link == 1


def test_a_pair_obeys_the_colours_and_the_capacity_of_the_way_back():
    te = SimAdmission(three_ways(back=Link(("B", "A"), M, colors=GREEN)))
    te.ask("one way", "A", "D", **under(exclude=GREEN))
    te.ask("colour", "A", "D", back_bps=M // 2, **under(exclude=GREEN))
    te.ask("size", "A", "D", back_bps=2 * M)
    paths = [te.travelled(name) for name in ("one way", "colour.back", "size.back")]
    assert paths == ["A-B-D", "D-C-A", "D-C-A"]


def test_a_request_shares_only_an_lsp_that_is_bound_to_its_constraints():
    te = SimAdmission(three_ways())
    te.configure("any", "A", "D", 5)
    te.configure("strict", "A", "D", 5, **under(exclude=RED | GREEN, via=("C",)))
    assert te.ask("x", "A", "D", **under(exclude=RED, via=("C",))).lsps == ("strict",)
    assert te.ask("y", "A", "D", **under(via=("E",))).lsps == ("y",)
    with pytest.raises(InputError, match="z needs a path that avoids the colour green"):
        te.ask("z", "A", "D", via=["any"], **under(exclude=GREEN))


def test_plain_ip_ignores_constraints_and_te_metrics_and_says_so():
    te = SimAdmission(three_ways(te_metric=50), "ip")
    te.ask("x", "A", "D", **under(exclude=RED))
    assert te.travelled("x") == "A-B-D"
    assert "ignores `include`, `exclude` and `via`" in te.admission.signalling.warnings[0]


@pytest.mark.parametrize(
    ("name", "change"),
    [*product(["cspf", "spf", "lsp-creation"], [Metrics(9), Metrics(1, 9)]), ("ip", Metrics(9, 1))],
)
def test_paths_follow_a_metric_there_and_back(name, change):
    te = SimAdmission(three_ways(), name)
    te.ask("x", "A", "D")
    for metrics, path, cost in ((change, "A-C-D", 4), (Metrics(1), "A-B-D", 2)):
        te.admission.set_metrics({0: metrics})
        assert te.engine.ted.igp_costs()[:2] == [metrics.igp, 1]
        if name != "ip":
            te.wait(2)
        assert te.travelled("x") == path
        assert te.admission.requests.path("x").metric == cost


def test_a_policy_sees_the_present_te_metric_everywhere():
    te = SimAdmission(three_ways(te_metric=2))
    te.ask("x", "A", "D")
    view = te.engine.network
    for metric in (2, 7):
        arc, (lsp,) = view.arcs[0], view.lsps(view.arcs[0])
        assert arc.metric == lsp.path.metric - 1 == view.graph()["A"]["B"][0]["metric"] == metric
        te.admission.set_metrics({0: Metrics(1, 7)})
    assert te.engine.topology.arcs[0].metric == 1


def test_a_metric_that_is_changed_in_a_what_if_stays_there():
    te = SimAdmission(three_ways())
    te.ask("x", "A", "D")
    trial = te.admission.what_if_copy(Listener())
    trial.set_metrics({0: Metrics(9)})
    trial.advance(2)
    assert str(trial.requests.path("x")) == "A-C-D"
    te.ask("y", "A", "D")
    assert (te.travelled("x"), te.travelled("y")) == ("A-B-D", "A-B-D")
    assert te.engine.ted.igp_costs()[0] == 1


def test_an_agent_that_restarts_learns_the_present_metrics():
    te = SimAdmission(three_ways(), "lsp-creation")
    te.admission.set_metrics({0: Metrics(9)})
    te.admission.signalling.transport.start("A")
    te.wait(30)
    te.ask("x", "A", "D")
    assert te.travelled("x") == "A-C-D"

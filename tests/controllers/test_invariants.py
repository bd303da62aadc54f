"""Whatever happens, in whatever order, the TED, the labels and the tables stay in step."""

import os
import random
from dataclasses import replace

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from controllers.errors import InputError
from controllers.lsp import Constraints, TrafficClass, skew_of
from controllers.measurement.counters import Reading
from controllers.network import Network
from controllers.policy import Reject
from controllers.tables import Label, Prefix
from controllers.ted import Metrics, Scope
from controllers.topology import Link, Topology
from tests.controllers.test_constraints import meets
from tests.support import M, SimAdmission, topology

NETWORK = topology(
    *(("A B", 4), ("A B", 2), ("B C", 4), ("C D", 3), ("D A", 4, 2), ("B D", 2), ("D E", 6)),
    *(("C F", 3), ("F G", 3), ("G A", 3)),
)
RED, BLUE, DUCT = (frozenset([name]) for name in ("red", "blue", "duct"))
SETTINGS = {
    0: {"colors": RED, "srlg": DUCT, "reservable": 0.75},
    1: {"colors": BLUE, "te_metric": 3},
    2: {"colors": RED | BLUE, "back": Link(("C", "B"), 3 * M, 0.01, 2, colors=BLUE)},
    3: {"colors": BLUE, "reservable": 1.5},
    5: {"colors": RED, "srlg": DUCT},
    6: {"colors": BLUE},
    8: {"srlg": frozenset(["bridge"])},
    9: {"colors": BLUE, "srlg": frozenset(["bridge"])},
}
NETWORK = Topology(
    "test",
    NETWORK.routers.values(),
    [replace(x, delay_s=0.01, **SETTINGS.get(i, {})) for i, x in enumerate(NETWORK.links)],
)
POLICIES = [
    "{name: cspf, preemption: PB, lsp_setup: {horizon: 6s, filter: 100s, chains: true}}",
    *("ip", "spf", "cspf", "widest", "utility", "ars", "traditional", "team"),
    *("pairs-a", "{name: pairs-b, preemption: PB}", "{name: pairs-c, lsp_setup: threshold}"),
    "mira",
    "{name: dylba, spare: 0.5, preemption: BN, classes: {EF: 40%, AF: 60%, BE: 70%}}",
    "{name: cspf, preemption: {preset: RND, eager: true}, police: true}",
    "{name: ars, preemption: BN, classes: {EF: 40%, AF: 60%, BE: 70%}}",
    "{name: ars, preemption: P, lsp_setup: {horizon: 100s, filter: 2s}}",
    "{name: team, review_every: 3, lsp_setup: {horizon: 30s}, preemption: {eager: true}}",
    "{name: team, lsp_setup: {horizon: 100s}, what_if: {max_dropped: 1}, classes: false}",
    "{name: widest, preemption: PN,"
    " lsp_setup: {rule: optimal, bandwidth: 1M, gap: 9s, holding: 9s}}",
]
SEEDS = int(os.environ.get("MPLSLAB_TEST_SEEDS", 3))


class World:
    """Takes steps chosen by a generator, and checks all that must hold."""

    def __init__(self, policy, php):
        self.te = SimAdmission(NETWORK, policy, php=php)
        self.admission, self.engine = self.te.admission, self.te.engine

    def step(self, rng):
        steps = [self.ask, self.release, self.configure, self.alter, self.fail, self.wait]
        others = [self.measure, self.ask_both_ways, self.configure_pair, self.move]
        links = [self.change_metric, self.fail_group]
        rng.choices([*steps, *others, *links], [10, 5, 1, 1, 1, 2, 1, 4, 1, 1, 1, 0.5])[0](rng)

    def ask(self, rng, method="ask", two_way=False):
        ends = rng.choice([("A", "D"), ("A", "C"), ("G", "E"), rng.sample("ABCDEFG", 2)])
        mbps, priority = rng.choice([0, 0.3, 0.5, 1, 1, 2, 3]), rng.choice([0, 3, 5, 7, 7])
        fields = {
            "traffic_class": rng.choices(list(TrafficClass), [1, 1, 4])[0],
            "priority": priority,
            "hold_priority": rng.choice([None] * 5 + [priority // 2]),
            "minimum_bps": rng.choice([None, round(mbps * M / 2) or None]),
            "protect": rng.random() < 0.2,
        }
        if rng.random() < 0.3:
            hops = rng.sample(sorted(set("ABCDFG") - set(ends)), rng.choice([0, 0, 1, 2]))
            include, exclude = (
                rng.choice([BLUE, *[frozenset()] * 2]),
                rng.choice([RED, frozenset()]),
            )
            fields["constraints"] = Constraints(include=include, exclude=exclude, via=tuple(hops))
        if two_way:
            mbps = rng.choice([0.5, 1, 2] if method == "configure" else [0.1, 0.3, 1])
            back, delay = rng.choice([mbps, 0.2, 1]), rng.choice([None, None, 0.01, 0.02])
            fields |= {"minimum_bps": None, "back_bps": round(back * M), "max_delay_s": delay}
        before = self.te.everything()
        outcome = getattr(self.te, method)(str(len(self.te.fecs)), *ends, mbps, **fields)
        if isinstance(outcome, Reject):
            assert self.te.everything() == before

    def configure(self, rng):
        if self.engine.policy.labelled:
            self.ask(rng, "configure")

    def ask_both_ways(self, rng):
        self.ask(rng, two_way=True)

    def configure_pair(self, rng):
        if self.engine.policy.labelled:
            self.ask(rng, "configure", two_way=True)

    def move(self, rng):
        pairs = [lsp for lsp in self.engine.ted.lsps.values() if lsp.request.two_way]
        if pairs:
            lsp, before = rng.choice(pairs), self.te.everything()
            ends = lsp.request.source, lsp.request.destination
            path = self.engine.network.shortest_path(*ends, avoid=[rng.choice(lsp.path.arcs)])
            try:
                self.admission.reroute_lsp(lsp.name, path or lsp.path)
            except InputError:
                assert self.te.everything() == before

    def release(self, rng):
        if names := [carried.request.name for carried in self.admission.requests]:
            self.admission.release(rng.choice(names))

    def alter(self, rng):
        if names := list(self.admission.configured):
            name, before = rng.choice(names), self.te.everything()
            try:
                if rng.random() < 0.5:
                    self.admission.remove_lsp(name)
                elif isinstance(self.admission.resize_lsp(name, rng.randrange(4) * M), Reject):
                    assert self.te.everything() == before
            except InputError:
                lsp = self.engine.admitted[name].request
                assert lsp.two_way or self.admission.requests.on_lsp(name)
                assert self.te.everything() == before

    def fail(self, rng):
        self.admission.set_failed_links(rng.sample(range(len(NETWORK.links)), rng.randrange(4)))

    def fail_group(self, rng):
        self.admission.set_failed_links(rng.choice(list(NETWORK.risk_groups.values())))

    def change_metric(self, rng):
        arcs = rng.sample(range(len(NETWORK.arcs)), 3)
        self.admission.set_metrics(
            {arc: Metrics(rng.randint(1, 5), rng.choice([None, 1, 5])) for arc in arcs}
        )

    def wait(self, rng):
        self.te.wait(rng.choice([0.5, 1, 10]))

    def measure(self, rng):
        self.admission.measured([Reading(tuple(rng.choice([0, 0, 2e6]) for _ in NETWORK.arcs))])

    def check(self):
        self.no_link_is_over_reserved()
        self.all_that_is_up_delivers_along_its_path()
        self.shared_lsps_know_what_rides_them()
        self.nothing_waits_beside_a_free_path()
        self.labels_in_use_are_those_installed()
        self.nothing_two_way_is_half_reserved()
        self.paths_meet_their_constraints_and_have_the_present_metrics()

    def paths_meet_their_constraints_and_have_the_present_metrics(self):
        ted, requests, labelled = (
            self.engine.ted,
            self.admission.requests,
            self.engine.policy.labelled,
        )
        held = [(lsp.request, lsp.path) for lsp in ted.lsps.values()]
        held += [(x.request, path) for x in requests for path, _ in requests.paths(x.request.name)]
        for request, path in held:
            assert meets(request, path) or not labelled
            for arc in path:
                igp, te = ted.metrics[arc.index]
                assert arc.metric == (te if te and labelled else igp)

    def no_link_is_over_reserved(self):
        ted = self.engine.ted
        for arc in NETWORK.arcs:
            lsps = [lsp.request for lsp in ted.lsps.values() if arc in lsp.path]
            assert ted.reserved[arc.index] == sum(lsp.bandwidth_bps for lsp in lsps)
            for limit in () if self.engine.policy.overbook else ted.limits.constraints:
                held = sum(lsp.bandwidth_bps for lsp in lsps if lsp.traffic_class in limit.classes)
                assert held <= limit.share * NETWORK.reservable_bps(arc) + 0.5
        for lsp in ted.lsps.values():
            assert lsp.bandwidth_bps >= (lsp.request.minimum_bps or lsp.request.needed_bps)

    def all_that_is_up_delivers_along_its_path(self):
        bookings, lsps = self.admission.requests, self.engine.ted.lsps
        paths = {each.request.name: bookings.path(each.request.name) for each in bookings}
        paths |= {name: name in lsps and lsps[name].path for name in self.admission.configured}
        for name, path in paths.items():
            assert bool(path) == bool(self.te.travelled(name))
            if path and not self.engine.network.obstacle(path):
                assert tuple(hop.arc for hop in self.te.walk(name).hops) == path.arcs
        last_said = {notice.name: notice.path for notice in self.te.said}
        assert all(last_said[b.request.name] == paths[b.request.name] for b in bookings)

    def shared_lsps_know_what_rides_them(self):
        for name, lsp in self.engine.admitted.items():
            used = self.admission.requests.used_bps(name)
            if lsp.role == "configured":
                assert used <= lsp.request.needed_bps
            else:
                assert used == lsp.request.needed_bps
                assert lsp.role == "shared" or len(self.admission.requests.on_lsp(name)) == 1

    def nothing_waits_beside_a_free_path(self):
        for name, lsp in self.engine.admitted.items():
            if name not in self.engine.ted.lsps and not lsp.stopped:
                scope = Scope(lsp.request.traffic_class, skew_bps=skew_of(lsp.request))
                network = Network(self.engine.ted, random.Random(0), scope=scope)
                if not lsp.request.returning:
                    decision = self.engine.policy.place(
                        network.for_request(lsp.request), lsp.request
                    )
                    assert isinstance(decision, Reject) or lsp.request.too_slow(decision.path)

    def nothing_two_way_is_half_reserved(self):
        admitted, lsps, bookings = (
            self.engine.admitted,
            self.engine.ted.lsps,
            self.admission.requests,
        )
        for name, lsp in admitted.items():
            if partner := lsp.request.partner:
                other = admitted[partner]
                assert other.request == lsp.request.ways[1]
                assert (other.role, other.stopped) == (lsp.role, lsp.stopped)
                assert (name in lsps) == (partner in lsps)
                assert (name in self.admission.configured) == (partner in self.admission.configured)
                if name in lsps and self.engine.policy.labelled:
                    assert lsps[partner].path == NETWORK.way_back(lsps[name].path)
                    assert not lsp.request.too_slow(lsps[name].path)
        assert len({lsp.number for lsp in admitted.values()}) == len(admitted)
        for carried in bookings:
            if partner := carried.request.partner:
                (leg,) = carried.lsps
                assert bookings[partner].lsps == (admitted[leg].request.partner,)

    def labels_in_use_are_those_installed(self):
        entries = self.te.tables.entries
        assert entries == self.engine.installer.entries
        installed = {(r, match.value) for r, match in entries if isinstance(match, Label)}
        assert installed == self.engine.signalling.labels.in_use
        held = [
            e.key for name in self.engine.admitted for e in self.engine.signalling.transit(name)
        ]
        assert len(held) == len(set(held))

    def release_everything(self):
        for carried in list(self.admission.requests):
            if not carried.request.returning:
                self.admission.release(carried.request.name)
        while self.admission.configured:
            self.admission.remove_lsp(next(iter(self.admission.configured)))
        self.te.wait(1000)
        assert self.admission.next_timer is None
        assert not self.engine.admitted
        assert not any(self.engine.ted.reserved)
        assert self.engine.ted.free(7, TrafficClass.BE)[-1] == self.engine.ted.capacities
        assert not self.engine.signalling.labels.in_use
        assert all(isinstance(match, Prefix) for _, match in self.te.tables.entries)
        assert self.admission.requests.ip_bps == self.admission.requests.label_bps == 0


@pytest.mark.parametrize("policy", POLICIES)
def test_long_seeded_histories(policy):
    for seed in range(SEEDS):
        world, rng = World(policy, php=seed % 3 > 0), random.Random(seed)
        for _ in range(150):
            world.step(rng)
            world.check()
        world.release_everything()


class ShortHistories(RuleBasedStateMachine):
    """The same, with a fault shrunk to the fewest steps."""

    world = None

    @initialize(policy=st.sampled_from(POLICIES), php=st.booleans())
    def start(self, policy, php):
        self.world = World(policy, php)

    @rule(seed=st.integers(0, 10**6))
    def step(self, seed):
        self.world.step(random.Random(seed))

    @invariant()
    def holds(self):
        self.world.check()

    def teardown(self):
        if self.world:
            self.world.release_everything()


TestShortHistories = ShortHistories.TestCase
TestShortHistories.settings = settings(max_examples=100, stateful_step_count=30)

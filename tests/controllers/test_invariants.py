"""Whatever happens, in whatever order, the ledger, the labels and the tables stay in step."""

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from controllers.lsp import Lsp, TrafficClass
from controllers.tables import Label, Prefix
from tests.support import Bench, topology

NETWORK = topology(
    *(("A B", 4), ("A B", 2), ("B C", 4), ("C D", 3), ("D A", 4, 2), ("B D", 2), ("D E", 6)),
    *(("C F", 3), ("F G", 3), ("G A", 3)),
)
ROUTERS = st.sampled_from(list(NETWORK.routers))


class Engines(RuleBasedStateMachine):
    @initialize(policy=st.sampled_from(["ip", "spf", "cspf", "widest", "ars"]), php=st.booleans())
    def start(self, policy, php):
        self.overbooks = policy in ("ip", "spf")
        self.bench = Bench(NETWORK, policy, php=php)
        self.engine = self.bench.engine
        self.names = []
        self.requests = {}

    @rule(
        ends=st.lists(ROUTERS, min_size=2, max_size=2, unique=True),
        mbps=st.integers(0, 4),
        kind=st.sampled_from(TrafficClass),
        priority=st.integers(0, 7),
        protect=st.booleans(),
    )
    def admit(self, ends, mbps, kind, priority, protect):
        name = str(len(self.bench.fecs))
        fields = {"traffic_class": kind, "priority": priority, "protect": protect}
        if isinstance(lsp := self.bench.admit(name, *ends, mbps, **fields), Lsp):
            self.requests[name] = lsp.request
            self.names.append(name)

    @precondition(lambda self: self.names)
    @rule(data=st.data())
    def release(self, data):
        self.engine.release(self.names.pop(data.draw(st.integers(0, len(self.names) - 1))))

    @rule(links=st.sets(st.integers(0, len(NETWORK.links) - 1), max_size=3))
    def fail(self, links):
        self.engine.set_failed_links(links)

    @rule(seconds=st.sampled_from([0.5, 1, 10]))
    def wait(self, seconds):
        self.engine.advance(self.engine.now + seconds)

    @invariant()
    def the_ledger_adds_up(self):
        ledger = self.engine.ledger
        for arc in NETWORK.arcs:
            held = sum(lsp.bandwidth_bps for lsp in ledger.lsps.values() if arc in lsp.path)
            assert ledger.reserved[arc.index] == held
            assert self.overbooks or held <= arc.capacity_bps

    @invariant()
    def every_lsp_delivers_along_its_path(self):
        for name in self.names:
            lsp, travelled = self.engine.ledger.lsps.get(name), self.bench.travelled(name)
            assert (lsp is None) == (travelled is None)
            if lsp and not self.engine.network.obstacle(lsp.path):
                assert tuple(hop.arc for hop in self.bench.walk(name).hops) == lsp.path.arcs

    @invariant()
    def no_lsp_stays_down_beside_a_free_path(self):
        for name in self.names:
            if name not in self.engine.ledger.lsps:
                request = self.requests[name]
                ends = request.source, request.destination
                assert self.engine.network.shortest_path(*ends, request.bandwidth_bps) is None

    @invariant()
    def labels_in_use_are_those_installed(self):
        entries = self.bench.tables.entries
        assert entries == self.engine.installer.entries
        installed = {(r, match.value) for r, match in entries if isinstance(match, Label)}
        assert installed == self.engine.signalling.labels.in_use

    def teardown(self):
        if not hasattr(self, "bench"):
            return
        for name in self.names:
            self.engine.release(name)
        self.bench.settle()
        assert not any(self.engine.ledger.reserved)
        assert not self.engine.signalling.labels.in_use
        assert all(isinstance(match, Prefix) for _, match in self.bench.tables.entries)


TestEngines = Engines.TestCase
TestEngines.settings = settings(max_examples=200, stateful_step_count=40)

"""The LSP database: every LSP, up or down. A plan is signalled first, and only then entered."""

import itertools
import random
from collections.abc import Callable, Collection, Mapping
from typing import Literal

from controllers.controls import Controls
from controllers.dataplanes.base import Dataplane
from controllers.dataplanes.sim import SimDataplane
from controllers.equal_cost import EqualCostDatabase
from controllers.errors import InputError, unknown
from controllers.lsp import Lsp, Request
from controllers.memory import Immutable, QuickToCopy, value
from controllers.network import Network
from controllers.policy import EqualCostPolicy, Notification, Policy
from controllers.signalling.base import SignallingContext, signalling_class
from controllers.signalling.ftn import AnyFec, LspChain
from controllers.signalling.installer import Installer
from controllers.signalling.labels import NumberPool
from controllers.signalling.orders import Labelling, LspOrder
from controllers.tables import Fec, MplsConfig
from controllers.te.answers import PendingAnswers
from controllers.te.notifications import TeCounters
from controllers.te.planning import Plan, Step
from controllers.te.waiting import WaitingLsps
from controllers.ted import TeDatabase
from controllers.topology import Path, Topology

_MOST_LSPS = 65_535  # The range of a tunnel's index in RFC 3811, and of its ID in RSVP-TE.
_MOST_SIMULATED_LSPS = 1_000_000

Role = Literal["configured", "own", "shared", "hop_by_hop"]
"""An LSP that the user asked for, one made for a single request, one made for the requests of a
pair of routers, or a request's reservation on the links' own one-hop LSPs."""


@value
class LspRecord(Immutable):
    """An LSP, up or down. A `stopped` LSP was preempted, and is not tried again."""

    request: Request
    role: Role
    number: int
    stopped: bool = False


class LspDatabase(QuickToCopy):
    """`admitted` has all the LSPs, and `ted.lsps` those that are up and hold bandwidth.

    `scale` says how many times slower than their capacity the real links run.
    """

    def __init__(
        self,
        topology: Topology,
        policy: Policy,
        dataplane: Dataplane,
        *,
        controls: Controls | None = None,
        seed: int = 1,
        php: bool = True,
        scale: float = 1.0,
        mpls: MplsConfig | None = None,
        notify: Callable[[Notification], None] = lambda notification: None,
    ) -> None:
        self.topology = topology
        self.policy = policy
        self.controls = controls or Controls()
        self.counters = TeCounters()
        self.admitted: dict[str, LspRecord] = {}
        self.pending = PendingAnswers()
        self.ted: TeDatabase = (
            EqualCostDatabase(topology, self.controls.classes)
            if isinstance(policy, EqualCostPolicy)
            else TeDatabase(topology, self.controls.classes, plain_ip=not policy.labelled)
        )
        self.network = Network(self.ted, random.Random(seed))
        self.installer = Installer(dataplane)
        context = SignallingContext(
            self.ted, self.installer, policy, self.controls, php, scale, mpls or MplsConfig()
        )
        self.signalling = signalling_class(self.controls.signalling)(context)
        self.notify = notify
        in_memory = isinstance(dataplane, SimDataplane) and not self.signalling.answers_later
        self._numbers = NumberPool(_MOST_SIMULATED_LSPS if in_memory else _MOST_LSPS, "LSPs")
        self._down = WaitingLsps(self.ted)  # Down, but not stopped.
        self._reduced: dict[str, None] = {}
        self._displaced: set[str] = set()
        self._backups_to_retry: dict[str, None] = {}
        """LSPs whose backups depend on free bandwidth, until those are seen to lack nothing."""

    @property
    def now(self) -> float:
        return self.ted.now

    @now.setter
    def now(self, now: float) -> None:
        self.ted.now = now

    def map_fec(self, fec: AnyFec, chain: LspChain) -> None:
        """Put a FEC's packets on a chain of LSPs."""
        self.map_fecs({fec: chain})

    def map_fecs(self, chains: Mapping[AnyFec, LspChain]) -> None:
        self.signalling.signal([], chains, self.now)
        if self.awaits_routers:
            for name in itertools.chain(*chains.values()):
                if name in self.ted.lsps:
                    self.pending.expect(name)

    @property
    def awaits_routers(self) -> bool:
        """Whether the engine plans the paths, and the routers confirm them later."""
        return self.signalling.answers_later and not self.signalling.routers_choose_paths

    def restore(
        self, record: LspRecord, path: Path | None, labelling: Labelling, displaced: bool
    ) -> None:
        """Take back an LSP as it was stored, with its labels, and without asking the policy."""
        if self.policy.labelled:
            labelled = self.is_signalled(record)
            order = LspOrder(record.request, path, record.number, labelled, labelling)
            self.signalling.signal([order], {}, self.now)
        if path and self.awaits_routers:
            self.pending.expect(record.request.name)
        self._numbers.claim(record.number)
        self._enter(record, path)
        (self._displaced.add if displaced else self._displaced.discard)(record.request.name)

    def find(self, name: str) -> LspRecord:
        if name not in self.admitted:
            raise InputError(unknown("LSP", name, self.admitted))
        return self.admitted[name]

    def is_signalled(self, record: LspRecord) -> bool:
        return self.policy.labelled and record.role != "hop_by_hop"

    def is_displaced(self, name: str) -> bool:
        """Whether an LSP took its path while a link was down, or before a metric changed."""
        return name in self._displaced

    def unused_name(self, wanted: str, suffix: str = "") -> str:
        """`wanted`, with a number if needed. The name is also free with `suffix` added."""
        if wanted not in self.admitted and wanted + suffix not in self.admitted:
            return wanted
        names = (f"{wanted}.{n}" for n in itertools.count(2))
        return next(
            name for name in names if self.admitted.keys().isdisjoint((name, name + suffix))
        )

    def _commit(
        self,
        plan: Plan,
        chains: Mapping[AnyFec, LspChain] | None = None,
        absorb: Collection[str] = (),
        role: Role = "configured",
        labelling: Labelling | None = None,
    ) -> None:
        """Have a plan signalled, with the FECs in `chains`, and only then enter it.

        The LSPs in `absorb` end, and new LSPs get `role`. `labelling` is for a plan of one LSP
        whose labels the routers have reported.
        """
        changes: list[tuple[Step, LspRecord]] = []
        numbers: list[int] = []
        for step in plan.steps:
            if old := self.admitted.get(step.request.name):
                own_role, number = old.role, old.number
            else:
                own_role, number = role, self._numbers.peek(len(numbers))
                numbers.append(number)
            stopped = step.what == "preempted" and not step.path and own_role != "configured"
            changes.append((step, LspRecord(step.request, own_role, number, stopped)))
        self._signal(changes, chains or {}, labelling)
        for number in numbers:
            self._numbers.claim(number)
        for name in absorb:
            self._forget(name)
        for step, record in changes:
            self._count(step, record)
            self._enter(record, step.path)
        if plan.cascade is not None:
            self.counters.preempted += plan.preempted
            self.counters.wasted_bps += plan.wasted_bps
            self.counters.cascades[plan.cascade] += 1
        for step, _ in changes:
            notification = Notification(step.what, step.request.name, step.path, step.why)
            if self.signalling.answers_later:
                if step.path and not labelling:
                    self.pending.expect(notification.name, notification)
                    continue
                self.pending.fail(notification.name, step.why)
            self.notify(notification)

    def _commit_plain(self, lsp: Lsp, fec: Fec, role: Role) -> None:
        """What `_commit` does for one new plain LSP, in much less time."""
        request, path = lsp.request, lsp.path
        name, number = request.name, self._numbers.peek()
        self.signalling.set_up_plain(request, path, number, fec, self.now)
        self._numbers.claim(number)
        self.counters.setups += 1
        self.counters.signalled_hops += len(path.arcs)
        self.admitted[name] = LspRecord(request, role, number)
        self.ted.add(lsp)
        if self.ted.failed_links:
            self._displaced.add(name)
        self.notify(Notification("placed", name, path))

    def _signal(
        self,
        changes: list[tuple[Step, LspRecord]],
        chains: Mapping[AnyFec, LspChain],
        labelling: Labelling | None,
    ) -> None:
        if not self.policy.labelled:
            for step, _ in reversed(changes):
                self.signalling.route_to(step.request.destination)
            return
        orders = []
        for step, record in changes:
            # When a trunk is lost, its requests are about to be placed one by one.
            if step.path or record.role != "shared" or not self.controls.lsp_setup:
                labelled, preempted = record.role != "hop_by_hop", step.what == "preempted"
                orders.append(
                    LspOrder(step.request, step.path, record.number, labelled, labelling, preempted)
                )
        self.signalling.signal(orders, chains, self.now)

    def _enter(self, record: LspRecord, path: Path | None) -> None:
        request, name = record.request, record.request.name
        held = self.ted.lsps.get(name)
        self.admitted[name] = record
        self._down.discard(name)
        self._reduced.pop(name, None)
        self._backups_to_retry.pop(name, None)
        if path is None:
            self.ted.discard(name)
            if not record.stopped:
                self._down.add(name)
            return
        self.ted.add(Lsp(request, path))
        given = request.constraints
        if given.protect and (given.protect_bandwidth or given.protection == "path"):
            self.ted.reserve_backup(request, self.signalling.labelling(name).reserved)
            self._backups_to_retry[name] = None
        if request.is_reduced:
            self._reduced[name] = None
        if held is None or held.path != path:
            (self._displaced.add if self.ted.failed_links else self._displaced.discard)(name)

    def _forget(self, name: str) -> None:
        record, held = self.admitted.pop(name), self.ted.lsps.get(name)
        if held and self.is_signalled(record):
            self.counters.teardowns += 1
            self.counters.signalled_hops += held.path.hops
        self._numbers.free(record.number)
        self._down.discard(name)
        self._reduced.pop(name, None)
        self._backups_to_retry.pop(name, None)
        self._displaced.discard(name)
        self.ted.discard(name)
        self.signalling.withdraw(name, self.now)
        self.pending.fail(name, f"LSP {name} was released before the routers had answered")
        self.notify(Notification("released", name))

    def _count(self, step: Step, record: LspRecord) -> None:
        counters, what = self.counters, step.what
        if what == "reduced":
            counters.reduced += 1
        if step.path is None:
            if what == "preempted" and step.request.name in self.ted.lsps:
                counters.preempted_for_good += 1
        elif what != "relabelled" and self.is_signalled(record):
            counters.signalled_hops += len(step.path.arcs)
            if what == "placed":
                counters.setups += 1
            elif what in ("moved", "preempted"):
                counters.reroutes += 1
            else:
                counters.resizes += 1

"""The LSPs that there are. A plan is installed in the routers first, and only then entered."""

import itertools
import random
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Literal

from controllers.controls import Controls
from controllers.dataplanes.base import Dataplane
from controllers.errors import InputError, unknown
from controllers.lsp import Lsp, Request
from controllers.memory import Immutable, value
from controllers.network import Network
from controllers.policy import Policy
from controllers.signalling.central import Labelling, LspOrder, Signalling
from controllers.signalling.ftn import LspChain
from controllers.signalling.igp import Igp
from controllers.signalling.installer import Installer
from controllers.signalling.labels import NumberPool
from controllers.tables import Fec
from controllers.te.notifications import Notification, TeCounters
from controllers.te.planning import Plan, Step
from controllers.ted import TeDatabase
from controllers.topology import Path, Topology

_MOST_LSPS = 65_535  # The range of a tunnel's index in RFC 3811.

Role = Literal["configured", "own", "shared", "hop_by_hop"]
"""An LSP that the user asked for, one made for a single request, one made for the requests of a
pair of routers, or a request's reservation on the links' own one-hop LSPs."""


@value
class LspRecord(Immutable):
    """An LSP, up or down. One that is `stopped` was preempted, and does not try again."""

    request: Request
    role: Role
    number: int
    stopped: bool = False


class LspDatabase:
    """`scale` says how many times slower than their capacity the real links run."""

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
        notify: Callable[[Notification], None] = lambda notification: None,
    ) -> None:
        self.topology = topology
        self.policy = policy
        self.controls = controls or Controls()
        self.now = 0.0
        self.counters = TeCounters()
        self.admitted: dict[str, LspRecord] = {}
        self.ted = TeDatabase(topology, self.controls.classes)
        self.network = Network(self.ted, random.Random(seed))
        self.installer = Installer(dataplane)
        self.signalling = Signalling(self.ted, self.installer, php, scale, self.controls.police)
        self.igp = Igp(topology, self.ted, self.installer)
        self._displaced: set[str] = set()  # Took their paths while some link was down.
        self._notify = notify
        self._numbers = NumberPool(_MOST_LSPS, "LSPs")
        self._waiting: dict[str, None] = {}
        self._reduced: dict[str, None] = {}

    def map_fec(self, fec: Fec, legs: LspChain) -> None:
        """Put a FEC's packets on a chain of LSPs."""
        self.signalling.signal([], {fec: legs}, self.now)

    def restore(
        self, record: LspRecord, path: Path | None, labelling: Labelling, displaced: bool
    ) -> None:
        """Take back an LSP as it was stored, with its labels, and without asking the policy."""
        if self.policy.labelled:
            order = replace(self._order(record, path), given=labelling)
            self.signalling.signal([order], {}, self.now)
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
        return name in self._displaced

    def unused_name(self, wanted: str, suffix: str = "") -> str:
        """One that is also free with the suffix."""
        names = (wanted if n == 1 else f"{wanted}.{n}" for n in itertools.count(1))
        return next(
            name for name in names if self.admitted.keys().isdisjoint((name, name + suffix))
        )

    def _commit(
        self,
        plan: Plan,
        fecs: Sequence[Fec] = (),
        absorb: Collection[str] = (),
        *new: LspRecord,
    ) -> None:
        """Install a plan, and only then enter it. `fecs` go on the LSP of its last step."""
        records: dict[str, LspRecord] = {}
        for step in plan.steps:
            name = step.request.name
            old = (
                next((each for each in new if each.request.name == name), None)
                or self.admitted[name]
            )
            for_good = step.what == "preempted" and not step.path and old.role != "configured"
            records[name] = LspRecord(step.request, old.role, old.number, for_good)
        self._install(plan, records, fecs, absorb)
        for record in new:
            self._numbers.claim(record.number)
        for name in absorb:
            self._forget(name)
        for step in plan.steps:
            name = step.request.name
            self._count(step, records[name], self.ted.lsps.get(name))
            self._enter(records[name], step.path)
        if plan.cascade is not None:
            self.counters.preempted += plan.preempted
            self.counters.wasted_bps += plan.wasted_bps
            self.counters.cascades[plan.cascade] += 1
        for step in plan.steps:
            self._notify(Notification(step.what, step.request.name, step.path, step.why))

    def _commit_plain(self, lsp: Lsp, fec: Fec, role: Role) -> Lsp:
        """What `_commit` does for the commonest plan: one new LSP, with nothing special to it."""
        request, path = lsp.request, lsp.path
        name, number = request.name, self._numbers.peek()
        self.signalling.set_up(request, path, fec)
        self._numbers.claim(number)
        self.counters.setups += 1
        self.counters.signalled_hops += len(path.arcs)
        self.admitted[name] = LspRecord(request, role, number)
        self.ted.add(lsp)
        if self.ted.failed_links:
            self._displaced.add(name)
        self._notify(Notification("placed", name, path))
        return lsp

    def _install(
        self,
        plan: Plan,
        records: Mapping[str, LspRecord],
        fecs: Sequence[Fec],
        absorb: Collection[str],
    ) -> None:
        subject = plan.steps[-1].request
        if not self.policy.labelled:
            for way in subject.ways:
                self.igp.route_to(way.destination)
            return
        absorbed = (fec for name in absorb for fec in self.signalling.ftn.fecs_on(name))
        steer = dict.fromkeys([*absorbed, *fecs], (subject.name,))
        if subject.partner:
            steer |= {fec: (subject.partner,) for fec in fecs if fec.egress == subject.source}
        orders = [
            self._order(record, step.path)
            for step, record in zip(plan.steps, records.values(), strict=True)
            # The requests of a shared LSP that is lost are about to be placed one by one.
            if step.path or record.role != "shared"
        ]
        self.signalling.signal(orders, steer, self.now)

    def _order(self, record: LspRecord, path: Path | None) -> LspOrder:
        return LspOrder(record.request, path, record.number, record.role != "hop_by_hop")

    def _enter(self, record: LspRecord, path: Path | None) -> None:
        request, name = record.request, record.request.name
        held = self.ted.lsps.get(name)
        self.admitted[name] = record
        self._waiting.pop(name, None)
        self._reduced.pop(name, None)
        if path is None:
            self.ted.discard(name)
            if not record.stopped and not request.returning:
                self._waiting[name] = None
            return
        self.ted.add(Lsp(request, path))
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
        self._waiting.pop(name, None)
        self._reduced.pop(name, None)
        self._displaced.discard(name)
        self.ted.discard(name)
        self.signalling.withdraw(name, self.now)
        self._notify(Notification("released", name))

    def _count(self, step: Step, record: LspRecord, held: Lsp | None) -> None:
        counters = self.counters
        counters.reduced += step.what == "reduced"
        if step.path is None:
            counters.preempted_for_good += step.what == "preempted" and held is not None
        elif self.is_signalled(record) and step.what != "relabelled":
            counters.signalled_hops += step.path.hops
            if step.what == "placed":
                counters.setups += 1
            elif step.what in ("moved", "preempted"):
                counters.reroutes += 1
            else:
                counters.resizes += 1

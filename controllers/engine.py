"""The engine: it has the policy place LSPs, keeps the ledger, and has the tables follow.

It does no I/O of its own and reads no clock: the caller tells it the time with `advance`.
"""

import itertools
import random
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeVar

from controllers.controls import Controls
from controllers.dataplanes.base import Dataplane
from controllers.decisions import BlockedError, checked
from controllers.errors import InputError, PolicyError, unknown
from controllers.igp import Igp
from controllers.immutable import Immutable
from controllers.installer import Installer
from controllers.ledger import Ledger
from controllers.lsp import Lsp, Request
from controllers.network import Network
from controllers.notices import Notice, Tally
from controllers.numbering import Rotation
from controllers.planning import Plan, Planner, Step
from controllers.policies.base import Policy, Reject
from controllers.room import Scope, skew_of
from controllers.signalling import Labelling, Order, Signalling
from controllers.steering import Legs
from controllers.tables import Fec
from controllers.topology import Path, Topology
from controllers.units import format_rate

T = TypeVar("T")

HOLD_S = 1.0
"""How long after a link changes the head ends of working LSPs look for better paths."""

_MOST_LSPS = 65_535  # The range of a tunnel's index in RFC 3811.

Role = Literal["configured", "own", "shared", "hop_by_hop"]
"""An LSP that the user asked for, one made for a single request, one made for the requests of a
pair of routers, or a request's reservation on the links' own one-hop LSPs."""


@dataclass(frozen=True)
class Admitted(Immutable):
    """An LSP, up or down. One that is `stopped` was preempted, and does not try again."""

    request: Request
    role: Role
    number: int
    stopped: bool = False


class Engine:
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
        notify: Callable[[Notice], None] = lambda notice: None,
    ) -> None:
        self.topology = topology
        self.policy = policy
        self.controls = controls or Controls()
        self.now = 0.0
        self.tally = Tally()
        self.admitted: dict[str, Admitted] = {}
        self.ledger = Ledger(topology, self.controls.classes)
        self.network = Network(self.ledger, random.Random(seed))
        self.installer = Installer(dataplane)
        self.signalling = Signalling(self.ledger, self.installer, php, scale, self.controls.police)
        self.igp = Igp(topology, self.ledger, self.installer)
        self._displaced: set[str] = set()  # Took their paths while some link was down.
        self.lenient = False
        """Whether a policy that fails while an LSP is placed again merely leaves that LSP down."""
        self._notify = notify
        self._numbers = Rotation(_MOST_LSPS, "LSPs")
        self._waiting: dict[str, None] = {}
        self._reduced: dict[str, None] = {}
        self._reoptimize_at: float | None = None

    def admit(
        self,
        request: Request,
        *fecs: Fec,
        role: Role = "configured",
        absorb: Collection[str] = (),
        preempt: bool = True,
    ) -> Lsp | Reject:
        """Place an LSP for the packets of `fecs`, or change nothing.

        It takes over the bandwidth and the FECs of the LSPs in `absorb`, which end. A two-way
        request gets an LSP pair, and each FEC goes on the LSP that ends at its egress.
        """
        for name in request.names:
            if name in self.admitted:
                raise InputError(f"there is already an LSP named {name!r}")
        if request.two_way:  # A policy that moved one direction would part the two.
            path = request.explicit_path if self.policy.labelled else None
            request = replace(request, pinned=True, explicit_path=path)
        plan = self._plan(Step(request, None, "placed", ""), preempt, absorb)
        if isinstance(plan, Reject):
            self._notify(Notice("rejected", request.name, why=plan.reason))
            return plan
        new = (Admitted(way, role, self._numbers.peek(i)) for i, way in enumerate(request.ways))
        self._commit(plan, fecs, absorb, *new)
        placed = self.ledger.lsps[request.name]
        if len(plan.steps) > 1 or absorb:
            self._revive("other LSPs moved")
        return placed

    def enter_down(self, request: Request, fec: Fec, stopped: bool, why: str) -> None:
        """Keep a request that has lost its LSP, and for which there is no other path."""
        step = Step(request, None, "preempted" if stopped else "down", why)
        record = Admitted(request, "hop_by_hop", self._numbers.peek())
        self._commit(Plan([step]), [fec], (), record)

    def resize(
        self, request: Request, *fecs: Fec, absorb: Collection[str] = (), preempt: bool = True
    ) -> Reject | None:
        """Give an LSP another bandwidth, where it is if that has room, or change nothing."""
        old, held = self.find(request.name).request, self.ledger.lsps.get(request.name)
        why = f"to {format_rate(request.bandwidth_bps)}"
        step = Step(request, held.path if held else None, "resized", why)
        shrinks = not absorb and request.bandwidth_bps <= old.bandwidth_bps
        plan = self._direct(step) if shrinks else self._plan(step, preempt, absorb)
        if isinstance(plan, Reject):
            return plan
        self._commit(plan, fecs, absorb)
        self._revive(f"{request.name} was resized")
        return None

    def set_demand(self, name: str, demand_bps: int) -> None:
        """Learn how much of a shared LSP is needed. The rest is idle, and others may have it."""
        old = self.admitted[name]
        record = replace(old, request=replace(old.request, demand_bps=demand_bps))
        self._enter(record, self.ledger.lsps[name].path)
        if demand_bps < old.request.needed_bps:
            self._revive("a request was released")

    def reroute(self, name: str, path: Path | Sequence[str]) -> Lsp:
        """Move an LSP to a path of the caller's choosing, without losing a packet."""
        request = self.find(name).request
        if not self.policy.labelled:
            raise InputError("IP forwarding cannot follow an explicit path")
        scope = Scope(skew_bps=skew_of(request))
        view = Network(self.ledger, self.network.random, dict.fromkeys(request.names), scope)
        lsp = checked(self.topology, view, request, path, self.policy.overbook)
        if lateness := request.too_slow(lsp.path):
            raise BlockedError(f"{lsp.path} has {lateness}")
        if request.pinned and request.explicit_path:
            request = replace(request, explicit_path=lsp.path.routers)
        self._commit(self._direct(Step(request, lsp.path, "moved", "on request")))
        self._displaced -= set(request.names)  # It stays where it was put, while that works.
        self._revive(f"{name} moved")
        return Lsp(request, lsp.path)

    def move(self, moves: Sequence[tuple[Lsp, str]]) -> None:
        """Make a policy's own moves, which have been checked, each with its reason."""
        for lsp, why in moves:
            self._commit(Plan([Step(lsp.request, lsp.path, "moved", why)]))
        if moves:
            self._revive("other LSPs moved")

    def steer(self, fec: Fec, legs: Legs) -> None:
        """Put a FEC's packets on a chain of LSPs."""
        self.signalling.signal([], {fec: legs}, self.now)

    def release(self, name: str) -> None:
        for each in self.find(name).request.names:
            for fec in self.signalling.steering.riders(each):
                self.signalling.unsteer(fec, self.now)
            self._forget(each)
        self._revive(f"{name} was released")

    def restore(
        self, record: Admitted, path: Path | None, labelling: Labelling, displaced: bool
    ) -> None:
        """Take back an LSP as it was stored, with its labels, and without asking the policy."""
        if self.policy.labelled:
            order = replace(self._order(record, path), given=labelling)
            self.signalling.signal([order], {}, self.now)
        self._numbers.claim(record.number)
        self._enter(record, path)
        (self._displaced.add if displaced else self._displaced.discard)(record.request.name)

    def reconsider(self) -> None:
        """Have the head ends look for better paths, once things have had time to settle."""
        self._reoptimize_at = self.now + HOLD_S

    def set_failed_links(self, links: Collection[int]) -> None:
        """Learn which links are down, and mend what cannot wait."""
        before, self.ledger.failed_links = self.ledger.failed_links, frozenset(links)
        self.reconsider()
        self.igp.converge()
        broken: dict[str, str] = {}
        for lsp in self._by_priority():
            down = [arc for arc in lsp.path if not self.network.is_up(arc)]
            bypasses = self.signalling.bypasses(lsp.name)
            detours = [bypasses.get(arc) for arc in down]
            if any(path is None or self.network.obstacle(path) for path in detours):
                broken |= dict.fromkeys(lsp.request.names, f"link {down[0]} failed")
                continue
            for arc, detour in zip(down, detours, strict=True):
                if arc.link not in before:
                    why = f"link {arc} failed; its bypass is {detour}"
                    self._notify(Notice("bypassed", lsp.name, lsp.path, why))
        for name in broken:  # All at once, so that none holds bandwidth that another needs.
            self._enter(self.admitted[name], None)
        for name, why in broken.items():
            if refusal := self._place_again(name, why):
                step = Step(self.admitted[name].request, None, "down", why)
                self._commit(self._direct(replace(step, why=f"{why}, and {refusal.reason}")))
        self._revive("a path is free again")
        if not self.policy.labelled:  # IP routes have no head end that could wait.
            self._reoptimize()

    @property
    def next_timer(self) -> float | None:
        """When `advance` next has work to do."""
        timers = (self._reoptimize_at, self.signalling.next_sweep)
        return min((timer for timer in timers if timer is not None), default=None)

    def advance(self, now: float) -> None:
        self.now = now
        if self._reoptimize_at is not None and self._reoptimize_at <= now:
            self._reoptimize()
        self.signalling.sweep(now)

    def find(self, name: str) -> Admitted:
        if name not in self.admitted:
            raise InputError(unknown("LSP", name, self.admitted))
        return self.admitted[name]

    def is_signalled(self, record: Admitted) -> bool:
        return self.policy.labelled and record.role != "hop_by_hop"

    def is_displaced(self, name: str) -> bool:
        return name in self._displaced

    def excusing(self, place: Callable[[], T]) -> T | Reject:
        try:
            return place()
        except PolicyError as error:
            if self.lenient:
                return Reject(str(error))
            raise

    def unused_name(self, wanted: str, suffix: str = "") -> str:
        """One that is also free with the suffix."""
        names = (wanted if n == 1 else f"{wanted}.{n}" for n in itertools.count(1))
        return next(
            name for name in names if self.admitted.keys().isdisjoint((name, name + suffix))
        )

    def _reoptimize(self) -> None:
        """Move LSPs off their bypasses, let displaced ones return, and renew stale bypasses."""
        self._reoptimize_at = None
        for name in [lsp.name for lsp in self._by_priority()]:
            if name not in self.ledger.lsps:  # One before it has just preempted it.
                continue
            on_bypass = self.network.obstacle(self.ledger.lsps[name].path) is not None
            if on_bypass or name in self._displaced:
                self._place_again(name, "the head end found a better path", preempt=on_bypass)
            lsp = self.ledger.lsps[name]
            stale = self.signalling.bypasses(name) != self.signalling.best_bypasses(lsp)
            if stale and self.policy.labelled:
                step = Step(lsp.request, lsp.path, "relabelled", "its bypasses changed")
                self._commit(Plan([step]))
        self._revive("other LSPs moved")

    def _revive(self, why: str) -> None:
        """Try again for the LSPs that are down or reduced, highest priority first."""

        def priority(name: str) -> int:
            return self.admitted[name].request.priority

        tried: set[str] = set()
        while untried := [name for name in self._waiting if name not in tried]:
            for name in sorted(untried, key=priority):
                tried.add(name)
                if self._place_again(name, why) is None and self.controls.preemption:
                    tried.clear()  # What it preempted may have left room elsewhere.
                    break
        for name in sorted(self._reduced, key=priority):
            request, path = self.ledger.lsps[name].request, self.ledger.lsps[name].path
            network = self.network.for_class(request.traffic_class)
            if all(network.fits(arc, request.needed_bps - request.bandwidth_bps) for arc in path):
                whole = replace(request, bandwidth_bps=request.needed_bps)
                self._commit(Plan([Step(whole, path, "restored", why)]))

    def _place_again(self, name: str, why: str, preempt: bool = True) -> Reject | None:
        request = self.admitted[name].request
        if request.returning:  # It goes along with its partner.
            return None
        step = Step(request, None, "moved", why)
        plan = self.excusing(lambda: self._plan(step, preempt))
        if isinstance(plan, Reject):
            return plan
        held = {lsp.name: lsp.path for lsp in map(self.ledger.lsps.get, request.names) if lsp}
        if {each.request.name: each.path for each in plan.steps} != held:
            self._commit(plan)
        elif not self.ledger.failed_links:
            self._displaced.discard(name)
        return None

    def _direct(self, step: Step) -> Plan:
        return Plan(step.both_ways(self.topology))

    def _plan(self, subject: Step, preempt: bool, absorb: Collection[str] = ()) -> Plan | Reject:
        preemption = self.controls.preemption if preempt else None
        return Planner(self.ledger, self.policy, self.network.random, preemption, absorb).plan(
            subject
        )

    def _commit(
        self,
        plan: Plan,
        fecs: Sequence[Fec] = (),
        absorb: Collection[str] = (),
        *new: Admitted,
    ) -> None:
        """Install a plan, and only then enter it. `fecs` go on the LSP of its last step."""
        records: dict[str, Admitted] = {}
        for step in plan.steps:
            name = step.request.name
            old = (
                next((each for each in new if each.request.name == name), None)
                or self.admitted[name]
            )
            for_good = step.what == "preempted" and not step.path and old.role != "configured"
            records[name] = Admitted(step.request, old.role, old.number, for_good)
        self._install(plan, records, fecs, absorb)
        for record in new:
            self._numbers.claim(record.number)
        for name in absorb:
            self._forget(name)
        for step in plan.steps:
            name = step.request.name
            self._count(step, records[name], self.ledger.lsps.get(name))
            self._enter(records[name], step.path)
        if plan.cascade is not None:
            self.tally.preempted += plan.preempted
            self.tally.wasted_bps += plan.wasted_bps
            self.tally.cascades[plan.cascade] += 1
        for step in plan.steps:
            self._notify(Notice(step.what, step.request.name, step.path, step.why))

    def _install(
        self,
        plan: Plan,
        records: Mapping[str, Admitted],
        fecs: Sequence[Fec],
        absorb: Collection[str],
    ) -> None:
        subject = plan.steps[-1].request
        if not self.policy.labelled:
            for way in subject.ways:
                self.igp.route_to(way.destination)
            return
        absorbed = (fec for name in absorb for fec in self.signalling.steering.riders(name))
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

    def _order(self, record: Admitted, path: Path | None) -> Order:
        return Order(record.request, path, record.number, record.role != "hop_by_hop")

    def _enter(self, record: Admitted, path: Path | None) -> None:
        request, name = record.request, record.request.name
        held = self.ledger.lsps.get(name)
        self.admitted[name] = record
        self._waiting.pop(name, None)
        self._reduced.pop(name, None)
        if path is None:
            self.ledger.discard(name)
            if not record.stopped and not request.returning:
                self._waiting[name] = None
            return
        self.ledger.add(Lsp(request, path))
        if request.is_reduced:
            self._reduced[name] = None
        if held is None or held.path != path:
            (self._displaced.add if self.ledger.failed_links else self._displaced.discard)(name)

    def _forget(self, name: str) -> None:
        record, held = self.admitted.pop(name), self.ledger.lsps.get(name)
        if held and self.is_signalled(record):
            self.tally.teardowns += 1
            self.tally.signalled_hops += held.path.hops
        self._numbers.free(record.number)
        self._waiting.pop(name, None)
        self._reduced.pop(name, None)
        self._displaced.discard(name)
        self.ledger.discard(name)
        self.signalling.withdraw(name, self.now)
        self._notify(Notice("released", name))

    def _count(self, step: Step, record: Admitted, held: Lsp | None) -> None:
        tally = self.tally
        tally.reduced += step.what == "reduced"
        if step.path is None:
            tally.preempted_for_good += step.what == "preempted" and held is not None
        elif self.is_signalled(record) and step.what != "relabelled":
            tally.signalled_hops += step.path.hops
            if step.what == "placed":
                tally.setups += 1
            elif step.what in ("moved", "preempted"):
                tally.reroutes += 1
            else:
                tally.resizes += 1

    def _by_priority(self) -> list[Lsp]:
        return sorted(self.ledger.lsps.values(), key=lambda lsp: lsp.request.priority)

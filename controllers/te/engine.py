"""The engine: it has the policy place LSPs, and place them again when things change.

It does no I/O of its own and reads no clock: the caller tells it the time with `advance`.
"""

import copy
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import TypeVar

from controllers.errors import InputError, PolicyError
from controllers.lsp import Lsp, Request
from controllers.network import Network
from controllers.policy import Reject, Reviewer
from controllers.tables import Fec
from controllers.te.decisions import BlockedError, checked, decide
from controllers.te.lsp_database import LspDatabase, LspRecord, Role
from controllers.te.notifications import Notification
from controllers.te.planning import Answer, Plan, Planner, Step
from controllers.ted import Scope
from controllers.topology import Path
from controllers.units import earliest, format_rate

T = TypeVar("T")

HOLD_S = 1.0
"""How long after a link changes the head ends of working LSPs look for better paths."""


class Engine(LspDatabase):
    lenient = False
    """Whether a policy that fails while an LSP is placed again merely leaves that LSP down."""

    _reoptimize_at: float | None = None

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
        if request.two_way:
            request = self._pinned(request)
        answer = None
        if not absorb and role != "hop_by_hop" and self._is_plain(request, fecs):
            scope = Scope(request.traffic_class)
            view = Network(self.ted, self.network.random, {request.name: None}, scope)
            answer = decide(self.policy, self.topology, view, request)
            if isinstance(answer, list) and len(answer) == 1:
                return self._commit_plain(answer[0], fecs[0], role)
        plan = self._plan(Step(request, None, "placed", ""), preempt, absorb, answer)
        if isinstance(plan, Reject):
            self._notify(Notification("rejected", request.name, why=plan.reason))
            return plan
        new = (LspRecord(way, role, self._numbers.peek(i)) for i, way in enumerate(request.ways))
        self._commit(plan, fecs, absorb, *new)
        placed = self.ted.lsps[request.name]
        if len(plan.steps) > 1 or absorb:
            self._retry_waiting("other LSPs moved")
        return placed

    def may_preempt(self, request: Request) -> bool:
        """Whether `admit` could cost another LSP its path. It asks a copy of the policy."""
        if not self.controls.preemption:
            return False
        rng = copy.copy(self.network.random)
        try:
            policy = copy.deepcopy(self.policy, {id(self.network.random): rng})
        except (TypeError, copy.Error):
            return True
        step = Step(self._pinned(request) if request.two_way else request, None, "placed", "")
        plan = Planner(self.ted, policy, rng, self.controls.preemption).plan(step)
        if isinstance(plan, Reject):
            return False
        revives = len(plan.steps) > 1 and self._waiting  # Those may preempt in their turn.
        return bool(plan.preempted or revives)

    def enter_down(self, request: Request, fec: Fec, stopped: bool, why: str) -> None:
        """Keep a request that has lost its LSP, and for which there is no other path."""
        step = Step(request, None, "preempted" if stopped else "down", why)
        record = LspRecord(request, "hop_by_hop", self._numbers.peek())
        self._commit(Plan([step]), [fec], (), record)

    def resize(
        self, request: Request, *fecs: Fec, absorb: Collection[str] = (), preempt: bool = True
    ) -> Reject | None:
        """Give an LSP another bandwidth, where it is if that has room, or change nothing."""
        old, held = self.find(request.name).request, self.ted.lsps.get(request.name)
        why = f"to {format_rate(request.bandwidth_bps)}"
        step = Step(request, held.path if held else None, "resized", why)
        shrinks = not absorb and request.bandwidth_bps <= old.bandwidth_bps
        plan = self._direct(step) if shrinks else self._plan(step, preempt, absorb)
        if isinstance(plan, Reject):
            return plan
        self._commit(plan, fecs, absorb)
        self._retry_waiting(f"{request.name} was resized")
        return None

    def set_demand(self, name: str, demand_bps: int) -> None:
        """Learn how much of a shared LSP is needed. The rest is idle, and others may have it."""
        old = self.admitted[name]
        record = replace(old, request=replace(old.request, demand_bps=demand_bps))
        self._enter(record, self.ted.lsps[name].path)
        if demand_bps < old.request.needed_bps:
            self._retry_waiting("a request was released")

    def reroute(self, name: str, path: Path | Sequence[str]) -> Lsp:
        """Move an LSP to a path of the caller's choosing, without losing a packet."""
        request = self.find(name).request
        if not self.policy.labelled:
            raise InputError("IP forwarding cannot follow an explicit path")
        scope = Scope(skew_bps=request.skew_bps)
        view = Network(self.ted, self.network.random, dict.fromkeys(request.names), scope)
        lsp = checked(self.topology, view, request, path, self.policy.overbook)
        if lateness := request.too_slow(lsp.path):
            raise BlockedError(f"{lsp.path} has {lateness}")
        if request.pinned and request.explicit_path:
            request = request.with_constraints(explicit_path=lsp.path.routers)
        self._commit(self._direct(Step(request, lsp.path, "moved", "on request")))
        self._displaced -= set(request.names)  # It stays where it was put, while that works.
        self._retry_waiting(f"{name} moved")
        return Lsp(request, lsp.path)

    def move(self, moves: Sequence[tuple[Lsp, str]]) -> None:
        """Make a policy's own moves, which have been checked, each with its reason."""
        for lsp, why in moves:
            self._commit(Plan([Step(lsp.request, lsp.path, "moved", why)]))
        if moves:
            self._retry_waiting("other LSPs moved")

    def release(self, name: str) -> None:
        for each in self.find(name).request.names:
            for fec in self.signalling.ftn.fecs_on(each):
                self.signalling.unmap_fec(fec, self.now)
            self._forget(each)
        self._retry_waiting(f"{name} was released")

    def reconsider(self) -> None:
        """Have the head ends look for better paths, once things have had time to settle."""
        self._reoptimize_at = self.now + HOLD_S

    def set_failed_links(self, links: Collection[int]) -> None:
        """Learn which links are down, and mend what cannot wait."""
        before, self.ted.failed_links = self.ted.failed_links, frozenset(links)
        self.reconsider()
        self.igp.converge()
        broken: dict[str, str] = {}
        for lsp in self._by_priority():
            down = [arc for arc in lsp.path if not self.network.is_up(arc)]
            bypasses = self.signalling.bypasses(lsp.name)
            detours = [bypasses.get(arc) for arc in down]
            if any(path is None or self.network.obstacle(path) for path in detours):
                broken |= dict.fromkeys(lsp.request.names, f"link {down[0].name} failed")
                continue
            for arc, detour in zip(down, detours, strict=True):
                if arc.link not in before:
                    way = detour.arcs[0].name if detour and detour.hops == 1 else detour
                    why = f"link {arc.name} failed; its bypass is {way}"
                    self._notify(Notification("bypassed", lsp.name, lsp.path, why))
        for name in broken:  # All at once, so that none holds bandwidth that another needs.
            self._enter(self.admitted[name], None)
        for name in self._in_turn(broken):
            why = broken[name]
            if refusal := self._place_again(name, why):
                step = Step(self.admitted[name].request, None, "down", why)
                self._commit(self._direct(replace(step, why=f"{why}, and {refusal.reason}")))
        self._retry_waiting("a path is free again")
        if not self.policy.labelled:  # IP routes have no head end that could wait.
            self._reoptimize()

    @property
    def waiting(self) -> list[Request]:
        """The LSPs that are down and will try again, in the order in which they will."""
        return [self.admitted[name].request for name in self._in_turn(self._waiting)]

    @property
    def next_timer(self) -> float | None:
        """When `advance` next has work to do."""
        return earliest((self._reoptimize_at, self.signalling.next_sweep))

    def advance(self, now: float) -> None:
        self.now = now
        if self._reoptimize_at is not None and self._reoptimize_at <= now:
            self._reoptimize()
        self.signalling.sweep(now)

    def tolerating_policy_errors(self, place: Callable[[], T]) -> T | Reject:
        try:
            return place()
        except PolicyError as error:
            if self.lenient:
                return Reject(str(error))
            raise

    def _reoptimize(self) -> None:
        """Move LSPs off their bypasses, let displaced ones return, and renew stale bypasses."""
        self._reoptimize_at = None
        for name in [lsp.name for lsp in self._by_priority()]:
            if name not in self.ted.lsps:  # One before it has just preempted it.
                continue
            on_bypass = self.network.obstacle(self.ted.lsps[name].path) is not None
            if on_bypass or name in self._displaced:
                self._place_again(name, "the head end found a better path", preempt=on_bypass)
            lsp = self.ted.lsps[name]
            stale = self.signalling.bypasses(name) != self.signalling.best_bypasses(lsp)
            if stale and self.policy.labelled:
                step = Step(lsp.request, lsp.path, "relabelled", "its bypasses changed")
                self._commit(Plan([step]))
        self._retry_waiting("other LSPs moved")

    def _retry_waiting(self, why: str) -> None:
        """Try again for the LSPs that are down or reduced, highest priority first."""

        def priority(name: str) -> int:
            return self.admitted[name].request.priority

        tried: set[str] = set()
        while untried := [name for name in self._waiting if name not in tried]:
            for name in self._in_turn(untried):
                tried.add(name)
                if self._place_again(name, why) is None and self.controls.preemption:
                    tried.clear()  # What it preempted may have left room elsewhere.
                    break
        for name in sorted(self._reduced, key=priority):
            request, path = self.ted.lsps[name].request, self.ted.lsps[name].path
            network = self.network.for_class(request.traffic_class)
            if all(network.fits(arc, request.needed_bps - request.bandwidth_bps) for arc in path):
                whole = replace(request, bandwidth_bps=request.needed_bps)
                self._commit(Plan([Step(whole, path, "restored", why)]))

    def _place_again(self, name: str, why: str, preempt: bool = True) -> Reject | None:
        request = self.admitted[name].request
        if request.returning:  # It goes along with its partner.
            return None
        step = Step(request, None, "moved", why)
        plan = self.tolerating_policy_errors(lambda: self._plan(step, preempt))
        if isinstance(plan, Reject):
            return plan
        held = {lsp.name: lsp.path for lsp in map(self.ted.lsps.get, request.names) if lsp}
        if {each.request.name: each.path for each in plan.steps} != held:
            self._commit(plan)
        elif not self.ted.failed_links:
            self._displaced.discard(name)
        return None

    def _pinned(self, pair: Request) -> Request:
        """A policy that moved one direction would part the two."""
        path = pair.explicit_path if self.policy.labelled else None
        return pair.with_constraints(pinned=True, explicit_path=path)

    def _direct(self, step: Step) -> Plan:
        return Plan(step.both_ways(self.topology))

    def _is_plain(self, request: Request, fecs: Sequence[Fec]) -> bool:
        """Whether the policy's first answer, if it accepts and moves nothing, is the whole plan."""
        preemption = self.controls.preemption
        bound = request.pinned or request.max_delay_s is not None
        if bound or self.ted.traffic_without_reservation or (preemption and preemption.eager):
            return False
        return self.policy.labelled and len(fecs) == 1 and self.signalling.is_plain(request, *fecs)

    def _plan(
        self,
        subject: Step,
        preempt: bool,
        absorb: Collection[str] = (),
        answer: Answer | None = None,
    ) -> Plan | Reject:
        preemption = self.controls.preemption if preempt else None
        planner = Planner(self.ted, self.policy, self.network.random, preemption, absorb)
        return planner.plan(subject, answer)

    def _in_turn(self, names: Collection[str]) -> list[str]:
        """By priority, and among equals as they come, unless the policy has an order of its own."""
        requests = [self.admitted[name].request for name in names]
        if isinstance(self.policy, Reviewer):
            requests.sort(key=self.policy.turn)
        return [request.name for request in sorted(requests, key=lambda each: each.priority)]

    def _by_priority(self) -> list[Lsp]:
        return sorted(self.ted.lsps.values(), key=lambda lsp: lsp.request.priority)

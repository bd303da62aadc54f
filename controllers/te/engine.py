"""The TE engine: it has the policy place LSPs, and places them again when the network changes.

It does no I/O of its own and reads no clock: the caller tells it the time with `advance`.
"""

import copy
from collections.abc import Callable, Collection, Container, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeVar

from controllers.equal_cost import EqualCostDatabase
from controllers.errors import InputError, PolicyError
from controllers.lsp import (
    LOWEST_PRIORITY,
    Lsp,
    Request,
    forward_name,
    is_plain,
    may_divide,
    skew_of,
)
from controllers.network import BlockedError, Network, checked
from controllers.policy import Notification, NotificationKind, Reject, Reviewer
from controllers.signalling.ftn import AnyFec, LspChain
from controllers.signalling.orders import Labelling, LspReport
from controllers.tables import Fec
from controllers.te.decisions import PolicyAnswer, decide
from controllers.te.lsp_database import LspDatabase, Role
from controllers.te.planning import Plan, Planner, Step
from controllers.te.protection import assess, sentences
from controllers.ted import Metrics, Scope, UnreservedBandwidth, released
from controllers.topology import Path
from controllers.units import earliest, format_rate

T = TypeVar("T")

HOLD_S = 1.0
"""How long after a link changes the engine looks for better paths for the LSPs that work."""

LEAVES_DETOUR = "it leaves a detour"


class Engine(LspDatabase):
    lenient = False
    """Whether a policy that fails while an LSP is placed again only leaves that LSP down."""

    reoptimize_at: float | None = None
    _retries_held = False

    def admit(
        self,
        request: Request,
        *fecs: Fec,
        role: Role = "configured",
        absorb: Collection[str] = (),
        preempt: bool = True,
    ) -> Lsp | Reject:
        """Place an LSP for the packets of `fecs`, or change nothing.

        The LSP takes over the bandwidth and the FECs of the LSPs in `absorb`, which end. A two-way
        request gets an LSP pair, and each FEC goes on the LSP that ends at its egress. An LSP
        in the role "own" becomes parallel LSPs if the policy divides it, and the first is returned.
        """
        for name in request.names:
            if name in self.admitted:
                raise InputError(f"there is already an LSP named {name!r}")
        answer = None
        divisible = role == "own" and self.policy.labelled and may_divide(request)
        taken = self.admitted if divisible else None
        if len(fecs) == 1 and not absorb and role != "hop_by_hop" and self._is_plain(request):
            scope = Scope(request.traffic_class)
            view = Network(self.ted, self.network.random, {request.name: None}, scope)
            answer = decide(self.policy, self.topology, view, request, taken)
            if type(answer) is list and len(answer) == 1:
                self._commit_plain(answer[0], fecs[0], role)
                return answer[0]
        request = self._pinned_if_pair(request)
        plan = self._plan(Step(request, None, "placed", ""), preempt, absorb, answer, taken)
        if isinstance(plan, Reject):
            self.notify(Notification("rejected", request.name, why=plan.reason))
            return plan
        chains = self._chains(request, fecs, absorb)
        self._commit(
            plan, dict.fromkeys(chains, plan.parts) if plan.parts else chains, absorb, role
        )
        placed = self.ted.lsps[plan.parts[0] if plan.parts else request.name]
        if len(plan.steps) > 1 or absorb:
            self._retry_waiting("other LSPs moved", with_room=not self.policy.overbook)
        return placed

    def may_preempt(self, request: Request) -> bool:
        """Whether `admit` could cost another LSP its path. A copy of the policy is asked."""
        if not self.controls.preemption:
            return False
        rng = copy.copy(self.network.random)
        try:
            policy = copy.deepcopy(self.policy, {id(self.network.random): rng})
        except (TypeError, copy.Error):
            return True
        step = Step(self._pinned_if_pair(request), None, "placed", "")
        plan = Planner(self.ted, policy, rng, self.controls.preemption).plan(step)
        if isinstance(plan, Reject):
            return False
        # After other LSPs have moved, the waiting ones are tried again, and they may preempt.
        return bool(plan.preempted or (len(plan.steps) > 1 and self._waiting_names()))

    def enter_down(self, request: Request, fec: Fec, stopped: bool, why: str) -> None:
        """Keep a request that has lost its shared LSP, and for which there is no other path."""
        step = Step(request, None, "preempted" if stopped else "down", why)
        self._commit(Plan([step]), self._chains(request, [fec]), role="hop_by_hop")

    def resize(
        self,
        request: Request,
        *fecs: Fec,
        absorb: Collection[str] = (),
        preempt: bool = True,
        why: str = "",
        shorten: bool = False,
    ) -> Reject | None:
        """Give an LSP another bandwidth, on its present path if that fits, or change nothing.

        With `shorten`, an LSP that grows leaves a detour, if the policy now has a shorter path.
        """
        old, held = self.find(request.name).request, self.ted.lsps.get(request.name)
        why = f"to {format_rate(request.bandwidth_bps)}" + f", {why}" * bool(why)
        step = Step(request, held.path if held else None, "resized", why)
        shrinks = not absorb and request.bandwidth_bps <= old.bandwidth_bps
        shorter = self._off_detour(step, absorb) if shorten and not shrinks else None
        plan = shorter or (self._direct(step) if shrinks else self._plan(step, preempt, absorb))
        if isinstance(plan, Reject):
            return plan
        self._commit(plan, self._chains(request, fecs, absorb), absorb)
        self._retry_waiting(f"{request.name} was resized")
        return None

    def set_demand(self, name: str, demand_bps: int) -> None:
        """Note how much of a shared LSP is needed. The rest is idle, and other LSPs may take it."""
        old = self.admitted[name]
        record = replace(old, request=replace(old.request, demand_bps=demand_bps))
        self._enter(record, self.ted.lsps[name].path)
        if demand_bps < old.request.needed_bps:
            self._retry_waiting("a request was released")

    def reroute(self, name: str, path: Path | Sequence[str]) -> Lsp:
        """Move an LSP to a path that the caller chooses, without losing a packet."""
        request = self.find(name).request
        if not self.policy.labelled:
            raise InputError("IP forwarding cannot follow an explicit path")
        scope = Scope(skew_bps=skew_of(request))
        view = Network(self.ted, self.network.random, released(request), scope)
        lsp = checked(view, request, path, self.policy.overbook)
        if lateness := request.too_slow(lsp.path):
            raise BlockedError(f"{lsp.path} has {lateness}")
        if request.pinned and request.explicit_path:
            request = request.with_constraints(explicit_path=lsp.path.routers)
        self._commit(self._direct(Step(request, lsp.path, "moved", "on request")))
        self._displaced -= set(request.names)  # It stays where it was put, while that path works.
        self._retry_waiting(f"{name} moved")
        return Lsp(request, lsp.path)

    @contextmanager
    def retrying_once(self, why: str) -> Iterator[None]:
        """For many changes in a row: the LSPs that wait for bandwidth are tried only at the end."""
        version, self._retries_held = self.ted.version, True
        try:
            yield
        finally:
            self._retries_held = False
        if self.ted.version != version:
            self._retry_waiting(why)

    def move(self, lsp: Lsp, why: str) -> None:
        """Make a policy's own move, which has been checked already."""
        self._commit(Plan([Step(lsp.request, lsp.path, "moved", why)]))

    def divide(self, fec: Fec, parts: Sequence[Lsp], why: str) -> None:
        """Put a request's FEC on these checked LSPs. Its other LSPs end."""
        names = tuple(part.name for part in parts)
        ended = [name for name in self.signalling.ftn.chains[fec] if name not in names]
        steps = [
            Step(
                part.request,
                part.path,
                "relabelled" if part.name in self.admitted else "placed",
                why,
            )
            for part in parts
        ]
        held = {name: self.ted.lsps[name].bandwidth_bps for name in names if name in self.ted.lsps}
        steps.sort(key=lambda step: step.request.bandwidth_bps > held.get(step.request.name, -1))
        self.counters.reroutes += bool(ended) or any(step.what == "placed" for step in steps)
        self._commit(Plan(steps), {fec: names}, ended, "own")

    def follow_demand(self, name: str, demand_bps: int, why: str) -> None:
        """Resize an LSP. If no path has room, it takes what its own has, and counts as reduced."""
        record, held = self.admitted[name], self.ted.lsps.get(name)
        request = replace(record.request, bandwidth_bps=demand_bps, demand_bps=None)
        if held is None:
            self._enter(replace(record, request=request), None)
        elif refusal := self.resize(request, why=why):
            free = min(map(self.network.for_request(request).available, held.path))
            size = min(demand_bps, held.bandwidth_bps + max(0, free))
            request = replace(request, bandwidth_bps=size, demand_bps=demand_bps)
            why = f"to {format_rate(size)} of {format_rate(demand_bps)}: {refusal.reason}"
            self._commit(Plan([Step(request, held.path, "reduced", why)]))

    def release(self, name: str, *parallel: str) -> None:
        for each in (*self.find(name).request.names, *parallel):
            for fec in self.signalling.ftn.fecs_on(each):
                self.signalling.unmap_fec(fec, self.now)
            self._forget(each)
        self._retry_waiting(f"{name} was released")

    def take_report(self, report: LspReport, *fecs: Fec) -> None:
        """Make the database agree with what the routers report of an LSP, and put `fecs` on it."""
        request, name, path = report.request, report.request.name, report.path
        old, held = self.admitted.get(name), self.ted.lsps.get(name)
        on_same_path = held is not None and held.path == path
        as_ordered = held and on_same_path and held.bandwidth_bps == request.bandwidth_bps
        if as_ordered and name in self.pending.unconfirmed:
            for notification in self.pending.confirm(name):
                self.notify(notification)
            return
        if self.awaits_routers:
            if held and not as_ordered:
                self._give_way(report, held)
            return
        same_route = on_same_path and self.signalling.labelling(name).labels == report.labels
        if old and old.request == request and (same_route or not (held or path)):
            return
        chains = self._chains(request, fecs)
        role: Role = "configured" if report.configured else "shared"
        if path is None:
            self._commit(self._direct(Step(request, None, "down", report.why)), chains, role=role)
            return
        what: NotificationKind = "resized" if same_route else "moved" if old else "placed"
        size = f"to {format_rate(request.bandwidth_bps)}, " if same_route else ""
        labelling = Labelling(report.labels, (None,) * path.hops)
        self.pending.fail(name, report.why)
        plan = Plan([Step(request, path, what, size + report.why)])
        self._commit(plan, chains, role=role, labelling=labelling)

    def reconsider(self) -> None:
        """Look for better paths after `HOLD_S`, when the network has had time to settle."""
        self.reoptimize_at = self.now + HOLD_S

    def set_failed_links(self, links: Collection[int]) -> None:
        """Note which links are down, and move at once the LSPs that no bypass saves."""
        before, self.ted.failed_links = self.ted.failed_links, frozenset(links)
        self.reconsider()
        self.signalling.links_changed()
        broken: dict[str, str] = {}
        for lsp in self._by_priority():
            if in_use := self.signalling.path_in_use(lsp, self.ted.failed_links):
                self._notify_bypassed(lsp, in_use, before)
            else:
                down = next(arc for arc in lsp.path if not self.network.is_up(arc))
                broken |= dict.fromkeys(lsp.request.names, f"link {down.name} failed")
        switched = [n for n in self._in_turn(broken) if self._switch_to_standby(n, broken[n])]
        for name in switched:
            for each in self.admitted[name].request.names:
                del broken[each]
        for name in broken:  # All at once, so that none holds bandwidth that another needs.
            self._enter(self.admitted[name], None)
        for name in self._in_turn(broken):
            why = broken[name]
            if self._switch_to_standby(name, why):  # Its bandwidth may be free by now.
                continue
            if refusal := self._place_again(name, why):
                why = f"{why}, and {refusal.reason}"
                self._commit(self._direct(Step(self.admitted[name].request, None, "down", why)))
        self._retry_waiting("a path is free again")
        if isinstance(self.ted, EqualCostDatabase):
            self._displaced.update(self.ted.displaced())
        if not self.policy.labelled:  # IP routes change at once: there is no ingress to hold them.
            self._reoptimize()

    def set_metrics(self, metrics: Sequence[Metrics]) -> None:
        """Take new metrics, by arc index. IP routes follow at once, and LSPs after `HOLD_S`."""
        before = self.ted.te_topology
        self.ted.set_metrics(metrics)
        if self.ted.te_topology is not before:
            self._displaced.update(self.ted.lsps)
        self.reconsider()
        self.signalling.links_changed()
        self._retry_waiting("a metric changed")  # The shortest path may now meet a delay limit.
        if not self.policy.labelled:
            self._reoptimize()

    def routes_changed(self, why: str = "the routers changed their routes") -> None:
        """The TE database has other IP routes. The requests follow them."""
        assert isinstance(self.ted, EqualCostDatabase)
        for name in dict.fromkeys(self._forward_name(each) for each in self.ted.displaced()):
            if refusal := self._place_again(name, why):
                step = Step(self.admitted[name].request, None, "down", refusal.reason)
                self._commit(self._direct(step))
        self._retry_waiting(why)

    def _forward_name(self, name: str) -> str:
        return forward_name(name) if self.admitted[name].request.returning else name

    @property
    def waiting(self) -> list[Request]:
        """The LSPs that are down and will be tried again, in the order of those tries."""
        return [self.admitted[name].request for name in self._in_turn(self._waiting_names())]

    @property
    def next_timer(self) -> float | None:
        """When `advance` next has work to do, or the signalling may have reports."""
        return earliest((self.reoptimize_at, self.signalling.next_timer(self.now)))

    def advance(self, now: float) -> None:
        self.now = now
        if self.reoptimize_at is not None and self.reoptimize_at <= now:
            self._reoptimize()
        self.signalling.advance(now)

    def tolerating_policy_errors(self, place: Callable[[], T]) -> T | Reject:
        """Call `place`. If the engine is `lenient`, a failure of the policy becomes a refusal."""
        try:
            return place()
        except PolicyError as error:
            if self.lenient:
                return Reject(str(error))
            raise

    def _off_detour(self, step: Step, absorb: Collection[str]) -> Plan | None:
        """The plan for a growing LSP that the policy would now put on a path of less metric."""
        request, present = step.request, step.path
        view = self.network.for_request(request)
        best = view.shortest_path(request.source, request.destination)
        if request.pinned or not (present and best) or present.metric <= best.metric:
            return None
        why = f"{step.why}; {LEAVES_DETOUR}"
        plan = self._plan(replace(step, path=None, why=why), False, absorb)
        if isinstance(plan, Reject):
            return None
        path = next(each.path for each in plan.steps if each.request.name == request.name)
        return plan if path and path.metric < present.metric else None

    def _give_way(self, report: LspReport, held: Lsp) -> None:
        """The routers have not kept to the plan. Take what they have, if that fits the TED."""
        request, path, failed = report.request, report.path, self.ted.failed_links
        self.pending.fail(request.name, report.why)
        if path and self.signalling.path_in_use(Lsp(request, path), failed):
            scope = Scope(request.traffic_class, skew_bps=skew_of(request))
            free = UnreservedBandwidth(self.ted, released(request), scope).free
            if self.policy.overbook or all(free[a.index] >= request.bandwidth_bps for a in path):
                size = f"to {format_rate(request.bandwidth_bps)}, " * (path == held.path)
                step = Step(request, path, "resized" if size else "moved", size + report.why)
                self._commit(self._direct(step))
                return
        self._commit(self._direct(Step(held.request, None, "down", report.why)))
        self.reconsider()

    def _reoptimize(self) -> None:
        """Move LSPs off their bypasses, let displaced ones return, and renew stale bypasses."""
        self.reoptimize_at = None
        for name in [lsp.name for lsp in self._by_priority()]:
            if name not in self.ted.lsps:  # An earlier LSP of this loop has preempted it.
                continue
            on_bypass = self.network.obstacle(self.ted.lsps[name].path) is not None
            if on_bypass or name in self._displaced:
                self._place_again(name, "the head end found a better path", preempt=on_bypass)
            self._renew_backups(self.ted.lsps[name])
        self._retry_waiting("other LSPs moved")

    def _notify_bypassed(self, lsp: Lsp, in_use: Path, failed_before: Collection[int]) -> None:
        if in_use == lsp.path:
            return
        for arc, bypass in self.signalling.bypasses(lsp.name).items():
            is_new = not self.network.is_up(arc) and arc.link not in failed_before
            if bypass and is_new and bypass.arcs[0] in in_use.arcs:
                way = bypass.arcs[0].name if bypass.hops == 1 else bypass
                why = f"link {arc.name} failed; its bypass is {way}"
                self.notify(Notification("bypassed", lsp.name, lsp.path, why))

    def _switch_to_standby(self, name: str, why: str) -> bool:
        """Move a broken LSP or pair to its standby path, if that works and has the bandwidth."""
        request, standby = self.admitted[name].request, self.signalling.standby(name)
        if standby is None or request.returning:
            return False
        scope = Scope(request.traffic_class, skew_bps=skew_of(request))
        view = Network(self.ted, self.network.random, released(request), scope)
        if view.obstacle(standby, 0 if self.policy.overbook else request.bandwidth_bps):
            return False
        why = f"{why}; the ingress switched to its standby path"
        self._commit(self._direct(Step(request, standby, "moved", why)))
        return True

    def _renew_backups(self, lsp: Lsp) -> None:
        if self.policy.labelled and self.signalling.has_stale_bypasses(lsp):
            step = Step(lsp.request, lsp.path, "relabelled", "its backups changed")
            self._commit(self._direct(step))

    def _retry_backups(self) -> None:
        """Bandwidth may be free for backups that lack it, or that took a worse path for it."""
        if self.ted.failed_links and self.reoptimize_at is not None:  # They wait for `HOLD_S`.
            return
        lsps = [self.ted.lsps[name] for name in self._backups_to_retry]
        for lsp in sorted(lsps, key=lambda lsp: lsp.request.priority):
            if sentences(assess(self.signalling, lsp, lsp.request)):
                self._renew_backups(lsp)
            else:
                del self._backups_to_retry[lsp.name]

    def _retry_waiting(self, why: str, with_room: bool = False) -> None:
        """Try again for the LSPs that are down or reduced, highest priority first.

        `with_room` spares the policy those for which no path has room.
        """
        if self._retries_held:
            return

        def priority(name: str) -> int:
            return self.admitted[name].request.priority

        tried: set[str] = set()
        while untried := [name for name in self._waiting_names(with_room) if name not in tried]:
            for name in self._in_turn(untried):
                tried.add(name)
                if self._place_again(name, why) is None and self.controls.preemption:
                    tried.clear()  # The LSPs that it preempted may have freed bandwidth elsewhere.
                    break
        for name in sorted(self._reduced, key=priority):
            request, path = self.ted.lsps[name].request, self.ted.lsps[name].path
            network = self.network.for_class(request.traffic_class)
            if all(network.fits(arc, request.needed_bps - request.bandwidth_bps) for arc in path):
                whole = replace(request, bandwidth_bps=request.needed_bps)
                self._commit(Plan([Step(whole, path, "restored", why)]))
        if self._backups_to_retry:
            self._retry_backups()

    def _waiting_names(self, with_room: bool = False) -> list[str]:
        """A pair is named once, since its two LSPs are placed together."""
        down, preempts = self._down, self.controls.preemption
        requests = (
            self.admitted[name].request for name in (down.worth_retrying() if with_room else down)
        )
        return [
            each.name
            for each in requests
            if not (
                with_room and down.is_cut_off(each, each.priority if preempts else LOWEST_PRIORITY)
            )
            if not each.returning
        ]

    def _place_again(self, name: str, why: str, preempt: bool = True) -> Reject | None:
        if self.signalling.routers_choose_paths:
            return Reject("its agent has yet to find another path")
        request = self.admitted[name].request
        if request.returning:  # It is placed together with the other direction.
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

    def _pinned_if_pair(self, request: Request) -> Request:
        """An LSP pair is pinned, since a policy that moved one direction would part the two."""
        if request.back_bps is None:
            return request
        path = request.explicit_path if self.policy.labelled else None
        return request.with_constraints(pinned=True, explicit_path=path)

    def _chains(
        self, request: Request, fecs: Sequence[Fec], absorb: Collection[str] = ()
    ) -> dict[AnyFec, LspChain]:
        """The LSP for each of `fecs`, and for each FEC of the LSPs in `absorb`."""
        chains: dict[AnyFec, LspChain] = {}
        for name in absorb:
            chains |= dict.fromkeys(self.signalling.ftn.fecs_on(name), (request.name,))
        for fec in fecs:
            is_back = fec.egress == request.source and request.two_way
            chains[fec] = (request.names[1] if is_back else request.name,)
        return chains

    def _direct(self, step: Step) -> Plan:
        """The plan for a change that needs no decision of the policy."""
        return Plan(step.both_ways(self.topology))

    def _is_plain(self, request: Request) -> bool:
        """Whether the policy's first answer is the whole plan, if it accepts and moves nothing.

        Such an LSP skips the planner and `_commit`, with which it would take 40 % longer. Only a
        request with no constraint but its priority does, so a new constraint changes nothing here.
        """
        preemption = self.controls.preemption
        if self.ted.traffic_without_reservation or (preemption and preemption.eager):
            return False
        return is_plain(request) and self.policy.labelled and not self.signalling.answers_later

    def _plan(
        self,
        subject: Step,
        preempt: bool,
        absorb: Collection[str] = (),
        answer: PolicyAnswer | None = None,
        taken: Container[str] | None = None,
    ) -> Plan | Reject:
        preemption = self.controls.preemption if preempt else None
        planner = Planner(self.ted, self.policy, self.network.random, preemption, absorb)
        return planner.plan(subject, answer, taken)

    def _in_turn(self, names: Collection[str]) -> list[str]:
        """Sort by priority. Equals keep their order, unless the policy has an order of its own."""
        requests = [self.admitted[name].request for name in names]
        if isinstance(self.policy, Reviewer):
            requests.sort(key=self.policy.turn)
        return [request.name for request in sorted(requests, key=lambda each: each.priority)]

    def _by_priority(self) -> list[Lsp]:
        return sorted(self.ted.lsps.values(), key=lambda lsp: lsp.request.priority)

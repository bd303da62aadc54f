"""Admission control: the entry point for bandwidth requests, and for LSPs that users configure."""

import copy
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from controllers.controls import Measurement
from controllers.dataplanes.base import Dataplane
from controllers.dataplanes.sim import SimDataplane
from controllers.errors import InputError, LabError, Refused, unknown
from controllers.loading.spec import PolicySpec
from controllers.lsp import Lsp, Request
from controllers.measurement.counters import Reading
from controllers.measurement.monitor import Monitor
from controllers.memory import collecting_seldom
from controllers.path_constraints import is_constrained
from controllers.policy import Action, Learner, Notification, Policy, Reject, Reviewer, Watcher
from controllers.signalling import orders
from controllers.signalling.ftn import AnyFec, LspChain
from controllers.signalling.orders import LspReport, Question, SignallingReport
from controllers.tables import Fec, MplsConfig
from controllers.te.actions import Actions
from controllers.te.answers import Finish, OpenQuestion, PendingAnswers
from controllers.te.auto_bandwidth import AutoBandwidthControl
from controllers.te.checks import DecisionChecks
from controllers.te.dispatch import Dispatcher
from controllers.te.engine import Engine
from controllers.te.lsp_selection import LspSelection
from controllers.te.lsp_traffic import LspTraffic
from controllers.te.matching import check_match, start_matching, stop_matching
from controllers.te.notifications import Listener
from controllers.te.pairing import Pairing
from controllers.te.requests import CarriedRequest, RequestTable
from controllers.te.reviews import LoadReviews, PolicyListener, Reviews
from controllers.te.trunks import Trunks
from controllers.te.what_if import WhatIfRecorder
from controllers.ted import Metrics
from controllers.topology import Path, Topology
from controllers.units import earliest

Outcome = Lsp | Reject | None
"""A refusal, or success: the LSP that was set up or moved if it is up, and otherwise None."""

OnOutcome = Callable[[Outcome], None]

_IGNORED_BY_IP = (
    "Plain IP forwarding follows the IGP's routes, so it ignores `include`, `exclude` and `via`."
)


class AdmissionControl:
    """Each request and each configured LSP has a FEC: the address at which to send on it.

    A `submit_` method returns at once, and calls `then` with the outcome: before it returns, or
    during a later call if the signalling answers later. Its namesake waits for the outcome. Bad
    input raises `InputError` before anything changes. `instance` is the policy, if already made.
    """

    def __init__(
        self,
        topology: Topology,
        policy: PolicySpec,
        dataplane: Dataplane,
        *,
        seed: int = 1,
        php: bool = True,
        scale: float = 1.0,
        mpls: MplsConfig | None = None,
        listener: Listener | None = None,
        instance: Policy | None = None,
    ) -> None:
        self.engine = engine = Engine(
            topology,
            instance or policy.create(),
            dataplane,
            controls=policy.controls,
            seed=seed,
            php=php,
            scale=scale,
            mpls=mpls,
        )
        self.signalling = engine.signalling
        self._listener = listener or Listener()
        if type(engine.policy).notified is not Policy.notified:
            self._listener = PolicyListener(self._listener, engine.policy)
        self.requests = RequestTable(engine, self._listener)
        self.configured: dict[str, Fec] = {}
        measurement = policy.controls.measurement or Measurement()
        self.monitor = Monitor(topology, measurement.estimate, scale)
        engine.ted.measured = self.monitor.measurement
        self._checks = None
        if measurement.check:
            self._checks = DecisionChecks(
                self.requests, self.monitor, engine.counters, self._listener
            )
        rule, chooser = policy.controls.lsp_setup, engine.policy
        self._trunks = Trunks(engine, self.requests, rule) if rule else None
        self._selection = LspSelection(engine, self.requests, self.configured, self._trunks)
        self._pairing = Pairing(engine, self.requests, self.configured, self._trunks)
        self._actions = actions = Actions(
            engine,
            self.requests,
            self.configured,
            self._listener,
            self._submit_resize,
            self.set_metrics,
        )
        self._reviews = self._load_reviews = None
        if isinstance(chooser, Reviewer):
            self._reviews = Reviews(engine, chooser, actions)
        if isinstance(chooser, Watcher):
            self._load_reviews = LoadReviews(engine, chooser, actions, scale)
        self.auto_bandwidth = AutoBandwidthControl(
            engine, self.requests, self._listener, self._submit_resize
        )
        if self._trunks and policy.controls.estimates_traffic:
            self.auto_bandwidth.also_measure(self._trunks.lsps, self._estimate_trunks)
        self._safeguard = policy.controls.what_if
        self._dispatcher = Dispatcher(
            engine, self.requests, self.configured, self._listener, self._trunks, self._reviews
        )
        engine.notify = self._dispatcher.queue

    # Requests.

    def request(
        self, request: Request, fec: Fec, via: Sequence[str] = (), back: Fec | None = None
    ) -> CarriedRequest | Reject:
        self.signalling.check_name(request.name)
        if via:
            self._selection.check(request, via)
        outcomes: list[Outcome] = []
        self.submit_request(request, _fecs(request, fec, back), via, outcomes.append)
        outcome = self._await(outcomes)
        return outcome if isinstance(outcome, Reject) else self.requests[request.name]

    def submit_request(
        self, request: Request, fecs: Sequence[Fec], via: Sequence[str], then: OnOutcome
    ) -> None:
        """Carry a request, on the configured LSPs `via` if any are named, or change nothing.

        `fecs` has one FEC for each direction.
        """
        request = self.engine.controls.applied_to(request, via)
        for name in request.names:
            if name in self.requests:
                raise InputError(f"there is already a request named {name!r}")
        if request.pinned and not self.engine.policy.labelled:
            raise InputError("IP forwarding cannot follow an explicit path")
        if not self.engine.policy.labelled and is_constrained(request):
            self.signalling.warnings.append(_IGNORED_BY_IP)
        counters, via = self.engine.counters, tuple(via)
        preempted = counters.preempted

        def finish(refusal: Reject | None) -> None:
            if refusal is None:
                counters.requests += 1
                for name in request.names:
                    self.requests.tell("placed", name)
                    if request.constraints.auto_bandwidth and not via:
                        self.auto_bandwidth.start(self.requests[name].lsps[0])
            then(refusal and self._refuse(request, refusal))

        def finish_or_undo(refusal: Reject | None) -> None:
            if refusal and request.name in self.requests:
                self._remove_request(request.name, announce=False)
            finish(refusal)

        if self.signalling.routers_choose_paths:
            self._ask(request.source, orders.Admit(request, via), finish, fecs[0])
            return
        if missing := [name for name in via if name not in self.configured]:
            finish(Reject(f"LSP {missing[0]} was not set up"))
            return
        if via:
            self._selection.check(request, via)
        with self._dispatcher.settling():
            refusal = self._objection(lambda trial: trial.submit_request(request, fecs, via, _skip))
            selection = self._pairing if request.two_way else self._selection
            if refusal := refusal or selection.carry(request, fecs, via):
                self._refuse(request, refusal)
        if refusal:
            then(refusal)
            return
        counters.preempting += counters.preempted > preempted
        lsps = (lsp for name in request.names for lsp in self.requests[name].lsps)
        self.engine.pending.when_confirmed(lsps, finish_or_undo)

    def release(self, name: str) -> None:
        request = self.requests[name].request
        self._remove_request(name, announce=True)
        self.signalling.release(request)

    def expect(self, requests: Sequence[Request]) -> None:
        """Say that these requests are about to be submitted together."""
        if self._reviews:
            self._reviews.expect(requests)

    def follow_demands(self, demands_bps: Mapping[str, int]) -> None:
        """Give requests of `Network.requests` other sizes. One that finds no room is reduced."""
        with self._dispatcher.settling():
            self._actions.follow_demands(demands_bps)

    def carry_out(self, actions: Iterable[Action]) -> None:
        """Do what the policy could do between requests."""
        with self._dispatcher.settling():
            self._actions.carry_out(actions)

    def lsps_of(self, name: str) -> list[str]:
        """The LSPs that carry a request. A link's own one-hop LSP is named like its arc."""
        lsps = self.requests[name].lsps
        if not self.engine.policy.labelled:
            return []
        if self.engine.admitted[lsps[0]].role == "hop_by_hop":
            return [str(arc) for arc in self.requests.path(name) or ()]
        return list(lsps)

    # Configured LSPs.

    def add_lsp(self, request: Request, fec: Fec, back: Fec | None = None) -> Lsp | Reject:
        outcomes: list[Outcome] = []
        self.submit_lsp(request, _fecs(request, fec, back), outcomes.append)
        return self._await(outcomes) or _still_down(request.name)

    def submit_lsp(self, request: Request, fecs: Sequence[Fec], then: OnOutcome) -> None:
        """Configure an LSP or a pair. It keeps its size, and is tried again whenever it is down."""
        engine, name = self.engine, request.name
        request = engine.controls.applied_to(request)
        if engine.controls.signalling == "frr":
            raise InputError(
                "FRRouting takes no configured LSPs, since all its traffic follows OSPF's routes. "
                "Add a request, or change a cost"
            )
        if not engine.policy.labelled:
            raise InputError("the policy is plain IP forwarding, which has no LSPs")
        if request.constraints.auto_bandwidth:
            then = partial(self._finish_auto_bandwidth, request, then)
        if request.constraints.match:
            check_match(engine, request)
            then = partial(self._finish_matching, request, then)
        if self.signalling.routers_choose_paths:
            if self.ingress_of(name) or name in engine.admitted:
                raise InputError(f"there is already an LSP named {name!r}")
            self.signalling.check_name(name)
            finish = partial(self._finish_with_lsp, name, None, then)
            self._ask(request.source, orders.Configure(request), finish, fecs[0])
            return
        try:
            objection = None
            if self._safeguard and engine.may_preempt(request):
                objection = self._objection(lambda trial: trial.submit_lsp(request, fecs, _skip))
            outcome = objection or engine.admit(request, *fecs)
            if isinstance(outcome, Reject):
                self._listener.lsp(Notification("rejected", name, why=outcome.reason))
            else:
                for index, each in enumerate(request.names):
                    self.configured[each] = fecs[index]
        finally:
            self._dispatcher.settle()
        if isinstance(outcome, Reject) or not engine.pending.unconfirmed:
            then(outcome)
        else:
            engine.pending.when_confirmed(
                request.names, partial(self._finish_set_up, request, then)
            )

    @contextmanager
    def in_bulk(self) -> Iterator[None]:
        """For setting up many LSPs in a row. After a `DataplaneError` this object is of no use."""
        with collecting_seldom(), self.engine.installer.batching():
            yield

    def resize_lsp(self, name: str, bandwidth_bps: int) -> Reject | None:
        outcomes: list[Outcome] = []
        self.submit_resize(name, bandwidth_bps, outcomes.append)
        outcome = self._await(outcomes)
        return outcome if isinstance(outcome, Reject) else None

    def submit_resize(self, name: str, bandwidth_bps: int, then: OnOutcome) -> None:
        self._changeable(name)
        self.requests.require_fit(name, bandwidth_bps)
        self._submit_resize(name, bandwidth_bps, "", then)

    def _submit_resize(self, name: str, bandwidth_bps: int, why: str, then: Finish) -> None:
        old = self.engine.admitted[name].request
        if self.signalling.routers_choose_paths:
            self._ask(old.source, orders.Resize(name, bandwidth_bps), then)
            return
        if old.two_way and not bandwidth_bps:
            raise InputError("an LSP pair needs some bandwidth each way")
        request = replace(old, bandwidth_bps=bandwidth_bps, demand_bps=None)
        minimum = min(old.minimum_bps or 0, bandwidth_bps) or None
        with self._dispatcher.settling():
            refusal = self._objection(
                lambda trial: trial._submit_resize(name, bandwidth_bps, why, _skip)
            )
            request = request.with_constraints(minimum_bps=minimum)
            refusal = refusal or self.engine.resize(request, why=why)
        if refusal:
            then(refusal)
        else:
            self.engine.pending.when_confirmed(old.names, then)

    def reroute_lsp(self, name: str, path: Path | Sequence[str]) -> Lsp | Reject:
        outcomes: list[Outcome] = []
        self.submit_reroute(name, path, outcomes.append)
        return self._await(outcomes) or _still_down(name)

    def submit_reroute(self, name: str, path: Path | Sequence[str], then: OnOutcome) -> None:
        """Move any LSP, also one that was made for requests."""
        request = self.engine.find(name).request
        if self.signalling.routers_choose_paths:
            routers = path.routers if isinstance(path, Path) else tuple(path)
            ends = request.source, request.destination
            if fault := self.engine.topology.route_fault(routers, *ends):
                raise InputError(fault)
            finish = partial(self._finish_with_lsp, name, None, then)
            self._ask(request.source, orders.Reroute(name, routers), finish)
            return
        with self._dispatcher.settling():
            moved = self.engine.reroute(name, path)
        finish = partial(self._finish_with_lsp, name, moved, then)
        self.engine.pending.when_confirmed(request.names, finish)

    def remove_lsp(self, name: str) -> None:
        outcomes: list[Outcome] = []
        self.submit_removal(name, outcomes.append)
        if isinstance(outcome := self._await(outcomes), Reject):
            raise Refused(outcome.reason)

    def submit_removal(self, name: str, then: OnOutcome) -> None:
        if self.signalling.routers_choose_paths:
            ingress = self.ingress_of(name) or self._changeable(name).source
            self.requests.require_empty(name)
            self._ask(ingress, orders.Remove(name), then)
            return
        self.requests.require_empty(*self._changeable(name).names)
        self._remove_lsp(name)
        then(None)

    def ingress_of(self, name: str) -> str | None:
        """Where an LSP starts, if it is configured or is about to be."""
        if name in self.configured:
            return self.engine.admitted[name].request.source
        question = self.engine.pending.configuring(name)
        return question.router if question else None

    def fecs_of_lsp(self, name: str) -> list[Fec]:
        """The FEC of each direction of an LSP. Only a configured LSP has any."""
        names = self.engine.find(name).request.names
        return [self.configured[each] for each in names if each in self.configured]

    def require_new_name(self, request: Request) -> None:
        """Raise `InputError` if an LSP or a request has the name of either direction."""
        for name in request.names:
            if name in self.requests or name in self.engine.admitted:
                kind = "a request" if name in self.requests else "an LSP"
                raise InputError(f"there is already {kind} named {name!r}")

    # The network and the clock.

    def set_failed_links(self, links: Collection[int]) -> None:
        with self._dispatcher.settling():
            self.engine.set_failed_links(links)
        self._take_reports(self.signalling.reports(self.engine.now))

    def set_metrics(self, changed: Mapping[int, Metrics]) -> None:
        """Give some arcs, by index, other metrics."""
        ted = self.engine.ted
        with self._dispatcher.settling():
            self.engine.set_metrics([changed.get(i, old) for i, old in enumerate(ted.metrics)])
            for name in ted.lsps:  # That they await a better path must be stored.
                self._listener.touched("lsp", name)
        self._take_reports(self.signalling.reports(self.engine.now))

    def follow_routes(self) -> None:
        """Move the requests, after the TE database has adopted the routes of real routers."""
        with self._dispatcher.settling():
            self.engine.routes_changed()

    def measured(self, readings: Sequence[Reading], now: float | None = None) -> None:
        """Take in link readings. With measurement on, new paths avoid traffic with no reservation.

        A policy that watches the loads may move LSPs, at `now` if that is later than `advance`.
        """
        if not readings:
            return
        ted = self.engine.ted
        reserved = ted.take_peaks()
        for reading in readings:
            self.engine.counters.estimates += self.monitor.add(reading, reserved)
            self.signalling.measured(reading)
        if self.engine.controls.measurement:
            ted.set_traffic_without_reservation(self.monitor.traffic_without_reservation())
        if self._checks:
            self._checks.measured()
        if self._load_reviews:
            self.advance(self.engine.now if now is None else now)
            with self._dispatcher.settling():
                self._load_reviews.review(readings[-1])

    @property
    def next_timer(self) -> float | None:
        return earliest(p.next_timer for p in (self.engine, self._trunks, self._reviews) if p)

    def advance(self, now: float) -> None:
        with self._dispatcher.settling():
            self.engine.advance(now)
            if self._trunks:
                self._dispatcher.settle()
                self._trunks.advance(now)
            if self._reviews:
                self._dispatcher.settle()
                self._reviews.advance(now)
        self._take_reports(self.signalling.reports(now))

    def idle_until(self, until: float) -> None:
        """Promise that no call comes before this time, or before `next_timer` if that is sooner."""
        own = (part.next_timer for part in (self._trunks, self._reviews) if part)
        self.signalling.idle_until(earliest((until, self.engine.reoptimize_at, *own)) or until)

    def await_answers(self) -> None:
        """Wait until the routers have answered everything. The engine's clock stands still."""
        while self.engine.pending.waiting or self.signalling.is_busy:
            self._take_reports(self.signalling.await_reports())

    # The state as a whole.

    def restore(
        self,
        configured: dict[str, Fec],
        requests: Sequence[CarriedRequest],
        cursor: tuple[str, int] | None = None,
    ) -> None:
        """Take back what was stored, once the engine has its LSPs again."""
        engine = self.engine
        self.configured.update(configured)
        self._dispatcher.restore()
        if engine.policy.labelled:
            chains: dict[AnyFec, LspChain] = {fec: (name,) for name, fec in configured.items()}
            chains.update((carried.fec, carried.lsps) for carried in requests)
            self.signalling.signal([], chains, engine.now)
            for name in configured:
                start_matching(engine, engine.admitted[name].request)
        for carried in requests:
            self.requests.enter(carried)
        if self._trunks:
            self._trunks.restore()
        self.auto_bandwidth.start(*engine.admitted)
        lsps = map(self._as_reported, engine.admitted)
        self.signalling.resume(lsps, ((each.request, each.lsps) for each in requests), cursor)

    def what_if_copy(self, listener: Listener) -> "AdmissionControl":
        """A copy of the whole state, whose tables are only in memory."""
        if not self.signalling.allows_what_if:
            holders = "agents" if self.signalling.routers_choose_paths else "routers"
            raise InputError(
                "a what-if needs the whole state in one place, and this policy's is spread over "
                f"its {holders}; try the change in a second lab, with --lab NAME and "
                "--dataplane sim" + " --policy ecmp" * (self.engine.controls.signalling == "frr")
            )
        tables = SimDataplane(self.signalling.context.mpls)
        tables.entries.update(self.engine.installer.entries)
        swaps = {
            id(self.engine.installer.dataplane): tables,
            id(self._listener): listener,
            id(self.engine.pending): PendingAnswers(),  # Those who wait belong to the original.
            id(self.monitor): self.monitor,  # It can be shared, since a copy gets no readings.
        }
        try:
            return copy.deepcopy(self, swaps)
        except (TypeError, copy.Error) as error:
            raise LabError(f"the policy cannot be copied for a what-if: {error}") from None

    def _objection(self, action: Callable[["AdmissionControl"], object]) -> Reject | None:
        """Try an action on a copy. Copying is slow, and only preemption can do harm."""
        if self._safeguard is None or not self.engine.controls.preemption:
            return None
        recorder = WhatIfRecorder(self.engine.counters)
        trial = self.what_if_copy(recorder)
        trial._safeguard = None
        action(trial)
        return recorder.objection(self._safeguard, trial.engine.counters)

    def _as_reported(self, name: str) -> LspReport:
        request, lsp = self.engine.admitted[name].request, self.engine.ted.lsps.get(name)
        labels = self.signalling.labelling(name).labels
        return LspReport(request, lsp.path if lsp else None, labels, "", name in self.configured)

    # The parts of an operation.

    def _await(self, outcomes: list[Outcome]) -> Outcome:
        """The outcome that an operation has put in this list, or is about to."""
        if not outcomes:
            self.await_answers()
        return outcomes[0]

    def _ask(self, router: str, question: Question, finish: Finish, fec: Fec | None = None) -> None:
        if reason := self.signalling.ask(router, question):
            finish(Reject(reason))
        else:
            self.engine.pending.questions[question] = OpenQuestion(router, fec, finish)

    def _changeable(self, name: str) -> Request:
        """An LSP that the user may resize or remove. Routers let the user change theirs too."""
        if name in self.configured or self.signalling.routers_choose_paths:
            return self.engine.find(name).request
        if name in self.engine.admitted:
            raise InputError(f"LSP {name} was made for requests, and follows them by itself")
        raise InputError(unknown("LSP", name, self.configured))

    def _refuse(self, request: Request, refusal: Reject) -> Reject:
        self.engine.counters.requests += 1
        self.engine.counters.rejected += 1
        for name in request.names:
            self._listener.request(Notification("rejected", name, why=refusal.reason))
        return refusal

    def _finish_with_lsp(
        self, name: str, planned: Lsp | None, then: OnOutcome, refusal: Reject | None
    ) -> None:
        then(refusal or planned or self.engine.ted.lsps.get(name))

    def _finish_set_up(self, request: Request, then: OnOutcome, refusal: Reject | None) -> None:
        """A new LSP that the routers refuse is taken back, and is announced only as rejected."""
        if refusal:
            self._dispatcher.hide(request.names)
            if request.name in self.configured:
                self._remove_lsp(request.name)
            self._listener.lsp(Notification("rejected", request.name, why=refusal.reason))
        self._finish_with_lsp(request.name, None, then, refusal)

    def _finish_auto_bandwidth(self, request: Request, then: OnOutcome, outcome: Outcome) -> None:
        if not isinstance(outcome, Reject):
            self.auto_bandwidth.start(*request.names)
        then(outcome)

    def _finish_matching(self, request: Request, then: OnOutcome, outcome: Outcome) -> None:
        if not isinstance(outcome, Reject):
            start_matching(self.engine, request)
        then(outcome)

    def _remove_request(self, name: str, announce: bool) -> None:
        carried, policy = self.requests[name], self.engine.policy
        role = self.engine.admitted[carried.lsps[0]].role
        with self._dispatcher.settling():
            for each in carried.request.names:
                self.signalling.unmap_fec(self.requests[each].fec, self.engine.now)
                self.requests.remove(each)
                if announce:
                    self._listener.request(Notification("released", each))
                if isinstance(policy, Learner):
                    policy.ended(each)
            if role in ("own", "hop_by_hop"):
                self.engine.release(*carried.lsps)
            if self._trunks and role != "configured":
                self._dispatcher.settle()
                self._trunks.released(carried)

    def _estimate_trunks(self, traffic: LspTraffic, seconds: float) -> None:
        assert self._trunks
        for name in list(self._trunks.lsps):
            with self._dispatcher.settling():
                self._trunks.measured(name, traffic, seconds)

    def _remove_lsp(self, name: str) -> None:
        with self._dispatcher.settling():
            for each in self.engine.admitted[name].request.names:
                self.configured.pop(each, None)
                stop_matching(self.engine, self.engine.admitted[each].request)
            self.engine.release(name)

    def _take_reports(self, reports: Iterable[SignallingReport]) -> None:
        for report in reports:
            if isinstance(report, orders.Sent):
                self._listener.message(report)
                continue
            if isinstance(report, orders.Signalled):
                self._listener.signalled(report.lsp, report.setup_s)
                continue
            with self._dispatcher.settling():
                if isinstance(report, LspReport):
                    self._dispatcher.take_lsp(report)
                elif isinstance(report, orders.Answered):
                    self._dispatcher.take_answer(report)
                elif isinstance(report, orders.Removed):
                    self._remove_lsp(report.lsp)
                elif isinstance(report, orders.Relabelled):
                    self._listener.touched("lsp", report.lsp)
                elif isinstance(report, orders.Released):
                    self.release(report.request)
                else:
                    self._listener.agent_restarted(report.router)


def _fecs(request: Request, fec: Fec, back: Fec | None) -> tuple[Fec, ...]:
    assert request.two_way == (back is not None), "there is one FEC for each direction"
    return (fec, back) if back else (fec,)


def _still_down(name: str) -> Reject:
    return Reject(f"LSP {name} is down, and will be as asked when it has a path again")


def _skip(outcome: Outcome) -> None:
    """A trial on a copy is judged by its notifications, not by its outcome."""

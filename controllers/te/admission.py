"""The front desk: bandwidth requests, and the LSPs that users ask for."""

import copy
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from controllers.controls import Measurement
from controllers.dataplanes.base import Dataplane
from controllers.dataplanes.sim import SimDataplane
from controllers.errors import InputError, LabError, unknown
from controllers.loading.spec import PolicySpec
from controllers.lsp import Lsp, Request
from controllers.measurement.counters import Reading
from controllers.measurement.monitor import Monitor
from controllers.memory import collecting_seldom
from controllers.policy import Learner, Policy, Reject, Reviewer, Watcher
from controllers.tables import Fec
from controllers.te.decisions import consult
from controllers.te.engine import Engine
from controllers.te.lsp_selection import LspSelection
from controllers.te.notifications import Notification
from controllers.te.requests import CarriedRequest, Listener, RequestTable
from controllers.te.reviews import Reviews
from controllers.te.trunks import Trunks
from controllers.te.what_if import WhatIfRecorder
from controllers.topology import Path, Topology
from controllers.units import earliest


class AdmissionControl:
    """Requests and configured LSPs each have a FEC, the address at which to send on them.

    `instance` is the policy, if it has been made already.
    """

    _engine_class = Engine

    def __init__(
        self,
        topology: Topology,
        policy: PolicySpec,
        dataplane: Dataplane,
        *,
        seed: int = 1,
        php: bool = True,
        scale: float = 1.0,
        listener: Listener | None = None,
        instance: Policy | None = None,
    ) -> None:
        self.engine = self._engine_class(
            topology,
            instance or policy.create(),
            dataplane,
            controls=policy.controls,
            seed=seed,
            php=php,
            scale=scale,
            notify=self._hear,
        )
        self._listener = listener or Listener()
        self.requests = RequestTable(self.engine, self._listener)
        self.configured: dict[str, Fec] = {}
        rule = policy.controls.lsp_setup
        self._trunks = Trunks(self.engine, self.requests, rule) if rule else None
        self._selection = LspSelection(self.engine, self.requests, self.configured, self._trunks)
        reviewer = self.engine.policy
        self._reviews = Reviews(self.engine, reviewer) if isinstance(reviewer, Reviewer) else None
        measurement = policy.controls.measurement or Measurement()
        self.monitor = Monitor(topology, measurement.estimate, scale)
        self._scale = scale
        self._unwatched = 2  # The first readings on real packets are from before the traffic began.
        self._safeguard = policy.controls.what_if
        self._heard: deque[tuple[Notification, bool]] = deque()
        self._shown: set[str] = set()  # The LSPs that are configured or shared.
        self._begin(policy, php, scale)

    def _begin(self, policy: PolicySpec, php: bool, scale: float) -> None:
        """For a subclass to make its own state."""

    def request(
        self, request: Request, fec: Fec, via: Sequence[str] = (), back: Fec | None = None
    ) -> CarriedRequest | Reject:
        """Carry a request, on the configured LSPs `via` if any are named, or change nothing.

        A two-way request has a second FEC, for the way `back`.
        """
        for name in request.names:
            if name in self.requests:
                raise InputError(f"there is already a request named {name!r}")
        if request.pinned and not self.engine.policy.labelled:
            raise InputError("IP forwarding cannot follow an explicit path")
        if via:
            self._selection.chains.check(request, via)
        counters = self.engine.counters
        preempted = counters.preempted
        with self._settling():
            refusal = self._objection(lambda twin: twin.request(request, fec, via, back))
            fecs = _fecs(request, fec, back)
            if refusal := refusal or self._selection.carry(request, fecs, tuple(via)):
                return self.refuse(request, refusal)
        counters.requests += 1
        counters.preempting += counters.preempted > preempted
        for name in request.names:
            self.requests.tell("placed", name)
        return self.requests[request.name]

    def refuse(self, request: Request, refusal: Reject) -> Reject:
        self.engine.counters.requests += 1
        self.engine.counters.rejected += 1
        for name in request.names:
            self._listener.request(Notification("rejected", name, why=refusal.reason))
        return refusal

    def release(self, name: str) -> None:
        carried = self.requests[name]
        first = carried.lsps[0]
        role = self.engine.admitted[first].role
        with self._settling():
            for each in carried.request.names:
                self.engine.signalling.unmap_fec(self.requests[each].fec, self.engine.now)
                self.requests.remove(each)
                if isinstance(self.engine.policy, Learner):
                    self.engine.policy.ended(each)
            if role in ("own", "hop_by_hop"):
                self.engine.release(first)
            if self._trunks and role != "configured":
                self._settle()
                self._trunks.left(carried.request)

    def add_lsp(self, request: Request, fec: Fec, back: Fec | None = None) -> Lsp | Reject:
        """Configure an LSP or a pair. It keeps its size, and tries again whenever it is down."""
        if not self.engine.policy.labelled:
            raise InputError("the policy is plain IP forwarding, which has no LSPs")
        fecs = _fecs(request, fec, back)
        try:
            objection = None
            if self._safeguard and self.engine.may_preempt(request):
                objection = self._objection(lambda twin: twin.add_lsp(request, *fecs))
            outcome = objection or self.engine.admit(request, *fecs)
            if isinstance(outcome, Reject):
                self._listener.lsp(Notification("rejected", request.name, why=outcome.reason))
                return outcome
            self.configured[request.name] = fec
            if back:
                self.configured[request.names[1]] = back
            return outcome
        finally:
            self._settle()

    @contextmanager
    def in_bulk(self) -> Iterator[None]:
        """For setting up many LSPs in a row. After a `DataplaneError` the broker is of no use."""
        with collecting_seldom(), self.engine.installer.gathering():
            yield

    def resize_lsp(self, name: str, bandwidth_bps: int) -> Reject | None:
        old = self._configured(name)
        self.requests.require_fit(name, bandwidth_bps)
        if old.two_way and not bandwidth_bps:
            raise InputError("an LSP pair needs some bandwidth each way")
        minimum = min(old.minimum_bps or 0, bandwidth_bps) or None
        request = replace(old, bandwidth_bps=bandwidth_bps, demand_bps=None).with_constraints(
            minimum_bps=minimum
        )
        with self._settling():
            objection = self._objection(lambda twin: twin.resize_lsp(name, bandwidth_bps))
            return objection or self.engine.resize(request)

    def reroute_lsp(self, name: str, path: Path | Sequence[str]) -> Lsp | Reject:
        with self._settling():
            return self.engine.reroute(name, path)

    def remove_lsp(self, name: str) -> None:
        names = self._configured(name).names
        self.requests.require_empty(*names)
        with self._settling():
            for each in names:
                del self.configured[each]
            self.engine.release(name)

    def lsps_of(self, name: str) -> list[str]:
        """The LSPs that a request rides. A link's own one-hop LSP is named like its arc."""
        legs = self.requests[name].lsps
        if not self.engine.policy.labelled:
            return []
        if self.engine.admitted[legs[0]].role == "hop_by_hop":
            return [str(arc) for arc in self.requests.path(name) or ()]
        return list(legs)

    def set_failed_links(self, links: Collection[int]) -> None:
        with self._settling():
            self.engine.set_failed_links(links)

    def measured(self, readings: Sequence[Reading], now: float | None = None) -> None:
        """Take in link loads. With measurement on, new paths then avoid unreserved traffic.

        A policy that watches the loads may move LSPs, at `now` if that is later than `advance`.
        """
        if readings:
            ted = self.engine.ted
            reserved = ted.take_peaks()
            for reading in readings:
                self.monitor.add(reading, reserved)
            if self.engine.controls.measurement:
                ted.set_traffic_without_reservation(self.monitor.unreserved())
            if isinstance(self.engine.policy, Watcher):
                self.advance(self.engine.now if now is None else now)
                self._watch(self.engine.policy, readings[-1])

    @property
    def next_timer(self) -> float | None:
        return earliest(p.next_timer for p in (self.engine, self._trunks, self._reviews) if p)

    def advance(self, now: float) -> None:
        with self._settling():
            self.engine.advance(now)
            if self._trunks:
                self._settle()
                self._trunks.advance(now)
            if self._reviews:
                self._settle()
                self._reviews.advance(now)

    def recall(self, configured: dict[str, Fec], requests: Sequence[CarriedRequest]) -> None:
        """Take back what was stored, once the engine has its LSPs again."""
        self.configured.update(configured)
        admitted = self.engine.admitted
        self._shown = {n for n, lsp in admitted.items() if lsp.role in ("configured", "shared")}
        steer = {fec: (name,) for name, fec in configured.items()}
        if self.engine.policy.labelled:
            chains = {carried.fec: carried.lsps for carried in requests}
            self.engine.signalling.signal([], {**steer, **chains}, self.engine.now)
        for carried in requests:
            self.requests.enter(carried)
        if self._trunks:
            self._trunks.recall()

    def what_if_copy(self, listener: Listener) -> "AdmissionControl":
        """A copy of the whole state, whose tables are in memory alone."""
        tables = SimDataplane()
        tables.entries.update(self.engine.installer.entries)
        swaps = {
            id(self.engine.installer.dataplane): tables,
            id(self._listener): listener,
            id(self.monitor): self.monitor,  # A copy is given no readings.
        }
        try:
            return copy.deepcopy(self, swaps)
        except (TypeError, copy.Error) as error:
            raise LabError(f"the policy cannot be copied for a what-if: {error}") from None

    def _watch(self, watcher: Watcher, reading: Reading) -> None:
        if self._unwatched:
            self._unwatched -= 1
            return
        loads = [None if rate is None else rate * self._scale for rate in reading.rates_bps]
        signals, moves = consult(watcher, self.engine.topology, self.engine.network, loads)
        for signal in signals:
            self._listener.signal(signal.arc, signal.why)
        with self._settling():
            self.engine.move(moves)

    def _objection(self, action: Callable[["AdmissionControl"], object]) -> Reject | None:
        """It copies the whole state, and only preemption can give it anything to object to."""
        if self._safeguard is None or not self.engine.controls.preemption:
            return None
        witness = WhatIfRecorder(self.engine.counters)
        twin = self.what_if_copy(witness)
        twin._safeguard = None
        action(twin)
        return witness.objection(self._safeguard, twin.engine.counters)

    def _configured(self, name: str) -> Request:
        if name in self.configured:
            return self.engine.admitted[name].request
        if name in self.engine.admitted:
            raise InputError(f"LSP {name} was made for requests, and follows them by itself")
        raise InputError(unknown("LSP", name, self.configured))

    def _hear(self, notification: Notification) -> None:
        if notification.what == "rejected":
            return
        record = self.engine.admitted.get(notification.name)
        if record and record.role in ("configured", "shared"):
            self._shown.add(notification.name)
        self._heard.append((notification, notification.name in self._shown))
        if notification.what == "released":
            self._shown.discard(notification.name)

    @contextmanager
    def _settling(self) -> Iterator[None]:
        try:
            yield
        finally:
            self._settle()

    def _settle(self) -> None:
        """Follow up what the engine has done, once the table of requests agrees with it."""
        while self._heard:
            notification, shown = self._heard.popleft()
            self._listener.touched("lsp", notification.name)
            if shown:
                self._listener.lsp(notification)
            record = self.engine.admitted.get(notification.name)
            if record is None or notification.what in ("placed", "released"):
                continue
            lost = not notification.path and notification.name not in self.engine.ted.lsps
            if lost and self._trunks and record.role == "shared":
                self._trunks.scatter(notification)
            else:
                self.requests.pass_on(notification, shown)
        if self._reviews:
            self._reviews.notice()


def _fecs(request: Request, fec: Fec, back: Fec | None) -> tuple[Fec, ...]:
    assert request.two_way == (back is not None), "there is one FEC for each direction"
    return (fec, back) if back else (fec,)

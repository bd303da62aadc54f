"""Carry requests hop by hop or on their pair's shared LSP, and keep that LSP to size.

Only requests that are to be treated alike share an LSP: those of one class, priority and so on.
"""

import heapq
from dataclasses import dataclass, field, replace
from functools import partial

from controllers import routing
from controllers.controls import Pair, SetupRule
from controllers.lsp import Lsp, Request
from controllers.policy import Reject
from controllers.tables import Fec
from controllers.te.engine import Engine
from controllers.te.notifications import Notification, NotificationKind
from controllers.te.requests import CarriedRequest, RequestTable
from controllers.units import format_rate


@dataclass
class _Group:
    """`kind` is any of its requests, without a name or a size."""

    kind: Request
    trunk: str | None = None
    beside: dict[str, None] = field(default_factory=dict)
    watch: int | None = None
    peak: int = 0


class Trunks:
    def __init__(self, engine: Engine, requests: RequestTable, rule: SetupRule) -> None:
        self._engine = engine
        self._requests = requests
        self._rule = rule
        self._costs = engine.controls.costs
        self._groups: dict[Request, _Group] = {}
        self._reviews: list[tuple[float, int, _Group]] = []
        self._serial = 0
        self._made = 0
        self._hops: dict[tuple[str, str], int] = {}

    def carry(self, request: Request, fec: Fec) -> Reject | None:
        group = self._group(request)
        try:
            if not _may_share(request):
                return self._go_alone(group, request, fec)
            pair = self._pair(group)
            if group.trunk and request.bandwidth_bps <= pair.capacity - pair.on_lsp:
                self._engine.map_fec(fec, (group.trunk,))
                self._requests.enter(CarriedRequest(request, fec, (group.trunk,)))
                self._demand_changed(group)
                return None
            return self._make_room(group, pair, CarriedRequest(request, fec, ()))
        finally:
            self._tidy(group)

    def pays_alone(self, request: Request) -> bool:
        """Whether an LSP for this one request is better than going hop by hop."""
        pair = Pair(self._distance(request), 0, 0, request.bandwidth_bps)
        return bool(pair.hop_by_hop and self._rule.on_arrival(pair, self._costs))

    def left(self, request: Request) -> None:
        """A request has been taken out of the table."""
        if not _may_share(request):
            return
        group = self._group(request)
        group.beside.pop(request.name, None)
        self._demand_changed(group)
        capacity = self._rule.on_departure(self._pair(group), self._costs)
        if capacity:
            self._gather(group, capacity)
        elif capacity == 0:
            self._tear_down(group)
        self._tidy(group)

    def scatter(self, notification: Notification) -> None:
        """A shared LSP has found no path as a whole, so its requests each look for their own."""
        record = self._engine.admitted[notification.name]
        group, riders = self._group(record.request), self._requests.on_lsp(notification.name)
        group.trunk = group.watch = None
        self._engine.release(notification.name)
        cause = notification.why.partition(", and ")[
            0
        ]  # The rest says why the whole found no path.
        for request in riders:
            fec = self._requests[request.name].fec
            place = partial(self._go_hop_by_hop, group, request, fec, preempt=not record.stopped)
            if refusal := self._engine.tolerating_policy_errors(place):
                own = replace(request, name=self._engine.unused_name(request.name))
                self._engine.enter_down(own, fec, record.stopped, f"{cause}, and {refusal.reason}")
                self._requests.enter(CarriedRequest(request, fec, (own.name,)))
                group.beside[request.name] = None
            else:
                what: NotificationKind = "preempted" if record.stopped else "moved"
                self._requests.tell(
                    what, request.name, f"{cause}; it leaves LSP {notification.name}"
                )
        self._tidy(group)

    def recall(self) -> None:
        """Learn the groups from an engine and a table that have been restored."""
        for name, record in self._engine.admitted.items():
            if record.role == "shared":
                group = self._group(record.request)
                group.trunk = name
                self._watch(group)
            elif record.role == "hop_by_hop":
                for request in filter(_may_share, self._requests.on_lsp(name)):
                    self._group(request).beside[request.name] = None

    @property
    def next_timer(self) -> float | None:
        return self._reviews[0][0] if self._reviews else None

    def advance(self, now: float) -> None:
        while self._reviews and self._reviews[0][0] <= now:
            _, serial, group = heapq.heappop(self._reviews)
            if group.watch != serial or not group.trunk:
                continue
            group.watch = None
            capacity = self._rule.review(self._pair(group), group.peak, self._costs)
            if capacity:
                request = self._engine.admitted[group.trunk].request
                self._engine.resize(replace(request, bandwidth_bps=capacity), preempt=False)
            elif capacity == 0:
                self._tear_down(group)
            self._watch(group)
            self._tidy(group)

    def _make_room(self, group: _Group, pair: Pair, newcomer: CarriedRequest) -> Reject | None:
        """A request preempts only for its own bandwidth, never for that of its whole group."""
        request = newcomer.request
        self._engine.counters.routed += 1
        grown = replace(pair, hop_by_hop=pair.hop_by_hop + request.bandwidth_bps)
        if capacity := self._rule.on_arrival(grown, self._costs):
            alone = capacity == request.bandwidth_bps and not group.trunk
            refusal = self._gather(group, capacity, newcomer, preempt=alone)
            self._engine.counters.signalling += refusal is None
            if refusal is None or alone:
                return refusal
        return self._go_hop_by_hop(group, request, newcomer.fec, preempt=True)

    def _go_alone(self, group: _Group, request: Request, fec: Fec) -> Reject | None:
        pays = self.pays_alone(request)
        refusal = self._requests.place_alone(request, fec, "own" if pays else "hop_by_hop")
        self._engine.counters.routed += 1
        self._engine.counters.signalling += pays and refusal is None
        return refusal

    def _gather(
        self,
        group: _Group,
        capacity: int,
        newcomer: CarriedRequest | None = None,
        preempt: bool = False,
    ) -> Reject | None:
        """Set up or resize the group's LSP, and move onto it all that goes beside."""
        engine, moving = self._engine, self._movable(group)
        boarding = [*moving, newcomer] if newcomer else moving
        demand = self._requests.used_bps(group.trunk) if group.trunk else 0
        demand += sum(carried.request.bandwidth_bps for carried in boarding)
        name = group.trunk or self._next_name()
        request = replace(group.kind, name=name, bandwidth_bps=capacity, demand_bps=demand)
        fecs = [newcomer.fec] if newcomer else []
        absorb = [carried.lsps[0] for carried in moving]
        outcome: Lsp | Reject | None
        if group.trunk:
            outcome = engine.resize(request, *fecs, absorb=absorb, preempt=False)
        else:
            outcome = engine.admit(request, *fecs, role="shared", absorb=absorb, preempt=preempt)
        if isinstance(outcome, Reject):
            return outcome
        self._made += group.trunk is None
        group.trunk, group.watch = name, None
        for carried in boarding:
            group.beside.pop(carried.request.name, None)
            self._requests.enter(replace(carried, lsps=(name,)))
        for carried in moving:
            why = f"onto LSP {name}, now of {format_rate(capacity)}"
            self._requests.tell("moved", carried.request.name, why)
        self._watch(group)
        return None

    def _go_hop_by_hop(
        self, group: _Group, request: Request, fec: Fec, preempt: bool
    ) -> Reject | None:
        refusal = self._requests.place_alone(request, fec, "hop_by_hop", preempt)
        if refusal is None:
            group.beside[request.name] = None
        return refusal

    def _tear_down(self, group: _Group) -> None:
        if group.trunk and not self._requests.on_lsp(group.trunk):
            self._engine.release(group.trunk)
            group.trunk = group.watch = None

    def _demand_changed(self, group: _Group) -> None:
        if group.trunk:
            demand = self._requests.used_bps(group.trunk)
            self._engine.set_demand(group.trunk, demand)
            group.peak = max(group.peak, demand)
            self._watch(group)

    def _watch(self, group: _Group) -> None:
        if group.trunk and group.watch is None:
            pair = self._pair(group)
            if (timer := self._rule.patience_s(pair, self._costs)) is not None:
                self._serial += 1
                group.watch, group.peak = self._serial, pair.on_lsp
                heapq.heappush(self._reviews, (self._engine.now + timer, self._serial, group))

    def _movable(self, group: _Group) -> list[CarriedRequest]:
        """The requests that go hop by hop, but for those that are down."""
        requests = (self._requests[name] for name in group.beside)
        return [carried for carried in requests if carried.lsps[0] in self._engine.ted.lsps]

    def _pair(self, group: _Group) -> Pair:
        lsps = self._engine.ted.lsps
        others = [lsps[carried.lsps[0]] for carried in self._movable(group)]
        beside = sum(lsp.bandwidth_bps for lsp in others)
        if group.trunk and (lsp := lsps.get(group.trunk)):
            return Pair(lsp.path.hops, lsp.bandwidth_bps, lsp.request.needed_bps, beside)
        return Pair(others[-1].path.hops if others else self._distance(group.kind), 0, 0, beside)

    def _distance(self, request: Request) -> int:
        ends = request.source, request.destination
        if ends not in self._hops:
            topology = self._engine.topology
            path = routing.cheapest_path(topology, *ends, routing.metrics(topology))
            self._hops[ends] = path.hops if path else 1
        return self._hops[ends]

    def _group(self, request: Request) -> _Group:
        kind = replace(request, name="", bandwidth_bps=0, demand_bps=None)
        if kind.minimum_bps is not None:
            kind = kind.with_constraints(minimum_bps=None)
        return self._groups.setdefault(kind, _Group(kind))

    def _tidy(self, group: _Group) -> None:
        if not group.trunk and not group.beside:
            del self._groups[group.kind]

    def _next_name(self) -> str:
        """The number moves on only when it has been used, so that a refusal changes nothing."""
        name = f"auto-{self._made + 1}"
        while name in self._engine.admitted or name in self._requests:
            self._made += 1
            name = f"auto-{self._made + 1}"
        return name


def _may_share(request: Request) -> bool:
    """An LSP is slowed or policed as a whole, which would hit the others on it."""
    particular = request.minimum_bps is not None or request.police or request.two_way
    return bool(request.bandwidth_bps) and not particular

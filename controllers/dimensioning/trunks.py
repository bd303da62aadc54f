"""Carry requests hop by hop or on their pair's shared LSP, and keep that LSP to size.

Only requests that are to be treated alike share an LSP: those of one class, priority and so on.
"""

import heapq
from dataclasses import dataclass, field, replace

from controllers import routing
from controllers.bookings import Booking, Bookings
from controllers.dimensioning.rule import Pair, SetupRule
from controllers.engine import Engine
from controllers.lsp import Request
from controllers.notices import Happening, Notice
from controllers.policies.base import Reject
from controllers.tables import Fec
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
    def __init__(self, engine: Engine, bookings: Bookings, rule: SetupRule) -> None:
        self._engine = engine
        self._bookings = bookings
        self._rule = rule
        self._costs = engine.controls.costs
        self._groups: dict[Request, _Group] = {}
        self._reviews: list[tuple[float, int, _Group]] = []
        self._serial = 0
        self._made = 0
        self._hops: dict[tuple[str, str], int] = {}

    def carry(self, request: Request, fec: Fec) -> Reject | None:
        """A request preempts only for its own bandwidth, and so only to go hop by hop."""
        group = self._group(request)
        pair = self._pair(group)
        refusal = None
        if group.trunk and 0 < request.bandwidth_bps <= pair.capacity - pair.riding:
            self._engine.steer(fec, (group.trunk,))
            self._bookings.enter(Booking(request, fec, (group.trunk,)))
            self._demand_changed(group)
        else:
            self._engine.tally.routed += 1
            grown = replace(pair, beside=pair.beside + request.bandwidth_bps)
            capacity = self._rule.on_arrival(grown, self._costs) if request.bandwidth_bps else None
            if capacity and self._gather(group, capacity, Booking(request, fec, ())):
                self._engine.tally.signalling += 1
            else:
                refusal = self._go_hop_by_hop(group, request, fec, preempt=True)
        self._tidy(group)
        return refusal

    def left(self, request: Request) -> None:
        """A request has been taken out of the table."""
        group = self._group(request)
        group.beside.pop(request.name, None)
        self._demand_changed(group)
        capacity = self._rule.on_departure(self._pair(group), self._costs)
        if capacity:
            self._gather(group, capacity, None)
        elif capacity == 0:
            self._tear_down(group)
        self._tidy(group)

    def scatter(self, notice: Notice) -> None:
        """A shared LSP has found no path as a whole, so its requests each look for their own."""
        record = self._engine.admitted[notice.name]
        group, riders = self._group(record.request), self._bookings.riders(notice.name)
        group.trunk = group.watch = None
        self._engine.release(notice.name)
        why = f"LSP {notice.name}: {notice.why}"
        for request in riders:
            fec = self._bookings[request.name].fec
            if self._go_hop_by_hop(group, request, fec, preempt=not record.stopped):
                own = replace(request, name=self._engine.unused_name(request.name))
                self._engine.enter_down(own, fec, record.stopped, why)
                self._bookings.enter(Booking(request, fec, (own.name,)))
                group.beside[request.name] = None
            else:
                what: Happening = "preempted" if record.stopped else "moved"
                self._bookings.tell(what, request.name, f"{why}; the request goes hop by hop")
        self._tidy(group)

    def recall(self) -> None:
        """Learn the groups from an engine and a table that have been restored."""
        for name, record in self._engine.admitted.items():
            if record.role == "shared":
                group = self._group(record.request)
                group.trunk = name
                self._watch(group)
            elif record.role == "hop_by_hop":
                for request in self._bookings.riders(name):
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

    def _gather(self, group: _Group, capacity: int, newcomer: Booking | None) -> bool:
        """Set up or resize the group's LSP, and move onto it all that goes beside."""
        engine, moving = self._engine, self._movable(group)
        boarding = [*moving, newcomer] if newcomer else moving
        riders = self._bookings.riders(group.trunk) if group.trunk else []
        demand, minimum = _needs([*riders, *(booking.request for booking in boarding)])
        name = group.trunk or self._next_name()
        request = replace(
            group.kind, name=name, bandwidth_bps=capacity, demand_bps=demand, minimum_bps=minimum
        )
        fecs = [newcomer.fec] if newcomer else []
        absorb = [booking.legs[0] for booking in moving]
        if group.trunk:
            outcome = engine.resize(request, *fecs, absorb=absorb, preempt=False)
        else:
            outcome = engine.admit(request, *fecs, role="shared", absorb=absorb, preempt=False)
        if isinstance(outcome, Reject):
            return False
        self._made += group.trunk is None
        group.trunk, group.watch = name, None
        for booking in boarding:
            group.beside.pop(booking.request.name, None)
            self._bookings.enter(replace(booking, legs=(name,)))
        for booking in moving:
            why = f"onto LSP {name}, now of {format_rate(capacity)}"
            self._bookings.tell("moved", booking.request.name, why)
        self._watch(group)
        return True

    def _go_hop_by_hop(
        self, group: _Group, request: Request, fec: Fec, preempt: bool
    ) -> Reject | None:
        own = replace(request, name=self._engine.unused_name(request.name))
        outcome = self._engine.admit(own, fec, role="hop_by_hop", preempt=preempt)
        if isinstance(outcome, Reject):
            return outcome
        self._bookings.enter(Booking(request, fec, (own.name,)))
        group.beside[request.name] = None
        return None

    def _tear_down(self, group: _Group) -> None:
        if group.trunk and not self._bookings.riders(group.trunk):
            self._engine.release(group.trunk)
            group.trunk = group.watch = None

    def _demand_changed(self, group: _Group) -> None:
        if group.trunk:
            demand, minimum = _needs(self._bookings.riders(group.trunk))
            self._engine.set_demand(group.trunk, demand, minimum)
            group.peak = max(group.peak, demand)
            self._watch(group)

    def _watch(self, group: _Group) -> None:
        if group.trunk and group.watch is None:
            pair = self._pair(group)
            if (patience := self._rule.patience_s(pair, self._costs)) is not None:
                self._serial += 1
                group.watch, group.peak = self._serial, pair.riding
                heapq.heappush(self._reviews, (self._engine.now + patience, self._serial, group))

    def _movable(self, group: _Group) -> list[Booking]:
        """The requests that go hop by hop, and have all the bandwidth that they asked for."""
        bookings = (self._bookings[name] for name in group.beside)
        held = ((each, self._engine.ledger.lsps.get(each.legs[0])) for each in bookings)
        return [b for b, lsp in held if lsp and lsp.bandwidth_bps and not lsp.request.is_reduced]

    def _pair(self, group: _Group) -> Pair:
        beside = sum(booking.request.bandwidth_bps for booking in self._movable(group))
        if group.trunk and (lsp := self._engine.ledger.lsps.get(group.trunk)):
            return Pair(lsp.path.hops, lsp.bandwidth_bps, lsp.request.needed_bps, beside)
        ends = group.kind.source, group.kind.destination
        if ends not in self._hops:
            topology = self._engine.topology
            path = routing.cheapest_path(topology, *ends, routing.metrics(topology))
            self._hops[ends] = path.hops if path else 1
        return Pair(self._hops[ends], 0, 0, beside)

    def _group(self, request: Request) -> _Group:
        kind = replace(request, name="", bandwidth_bps=0, minimum_bps=None, demand_bps=None)
        return self._groups.setdefault(kind, _Group(kind))

    def _tidy(self, group: _Group) -> None:
        if not group.trunk and not group.beside:
            del self._groups[group.kind]

    def _next_name(self) -> str:
        """The number moves on only when it has been used, so that a refusal changes nothing."""
        name = f"auto-{self._made + 1}"
        while name in self._engine.admitted or name in self._bookings:
            self._made += 1
            name = f"auto-{self._made + 1}"
        return name


def _needs(requests: list[Request]) -> tuple[int, int | None]:
    """What the requests need together, and the least that they can make do with."""
    demand = sum(request.bandwidth_bps for request in requests)
    slack = sum(r.bandwidth_bps - r.minimum_bps for r in requests if r.minimum_bps is not None)
    return demand, demand - slack if slack else None

"""Traffic trunks: one shared LSP for the requests between two routers, sized by a `SetupRule`.

A request that is not on its own pair's trunk goes over a chain of other trunks, or hop by hop. Only
requests that are to be treated alike share a trunk: those of one class, priority and so on.
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

from controllers import routing
from controllers.controls import Pair, SetupRule
from controllers.lsp import Lsp, Request
from controllers.measurement.usage import TOLERANCE, Usage
from controllers.policy import Notification, NotificationKind, Reject
from controllers.signalling.ftn import LspChain
from controllers.tables import Fec
from controllers.te.auto_bandwidth import STEP_BPS
from controllers.te.engine import Engine
from controllers.te.lsp_traffic import LspTraffic
from controllers.te.requests import CarriedRequest, RequestTable, may_share, shortest_chain
from controllers.topology import LARGEST_FRAME_BITS
from controllers.units import format_rate


@dataclass
class _Group:
    """The requests that may share a trunk. `kind` is any of them, without its name and size.

    `elsewhere` names those that go hop by hop or over a chain. `review` is the serial number of the
    review that is due, and `peak` the most that the trunk has needed since that was scheduled.
    """

    kind: Request
    trunk: str | None = None
    elsewhere: dict[str, None] = field(default_factory=dict)
    review: int | None = None
    peak: int = 0
    usage: Usage = field(default_factory=Usage)


class Trunks:
    def __init__(self, engine: Engine, requests: RequestTable, rule: SetupRule) -> None:
        self.lsps: dict[str, _Group] = {}
        """The group of each trunk."""
        self._leaving: dict[str, dict[str, _Group]] = {}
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
        """Put a new request on a trunk, a chain of trunks, an LSP of its own, or hop by hop."""
        group = self._group(request)
        try:
            if not may_share(request):
                return self._carry_alone(group, request, fec)
            pair = self._pair(group)
            if group.trunk and request.bandwidth_bps <= pair.capacity - pair.on_lsp:
                self._ride(CarriedRequest(request, fec, (group.trunk,)))
                return None
            return self._carry_beyond_trunk(group, pair, CarriedRequest(request, fec, ()))
        finally:
            self._drop_if_empty(group)

    def pays_alone(self, request: Request) -> bool:
        """Whether an LSP for this one request is better than going hop by hop."""
        pair = Pair(self._distance(request), 0, 0, request.bandwidth_bps)
        return bool(pair.hop_by_hop and self._rule.on_arrival(pair, self._costs))

    def released(self, carried: CarriedRequest) -> None:
        """Shrink or tear down a trunk, if the rule says so now that a request has ended."""
        if not may_share(carried.request):
            return
        group = self._group(carried.request)
        group.elsewhere.pop(carried.request.name, None)
        self._demands_changed(carried.lsps)
        self._schedule_review(group)
        capacity = self._rule.on_departure(self._pair(group), self._costs)
        if capacity:
            self._set_capacity(group, capacity)
        elif capacity == 0:
            self._tear_down(group)
        self._drop_if_empty(group)

    def split_up(self, notification: Notification) -> None:
        """A trunk has found no path as a whole, so find a path for each of its requests."""
        record = self._engine.admitted[notification.name]
        owner, requests = self._group(record.request), self._requests.on_lsp(notification.name)
        ridden = {lsp: None for each in requests for lsp in self._requests[each.name].lsps}
        self._set_trunk(owner, None)
        self._engine.release(notification.name)
        cause = notification.why.partition(", and ")[0]  # The rest is about the trunk.
        for request in requests:
            group, fec = self._group(request), self._requests[request.name].fec
            place = partial(self._carry_hop_by_hop, group, request, fec, preempt=not record.stopped)
            if refusal := self._engine.tolerating_policy_errors(place):
                own = replace(request, name=self._engine.unused_name(request.name))
                self._engine.enter_down(own, fec, record.stopped, f"{cause}, and {refusal.reason}")
                self._requests.enter(CarriedRequest(request, fec, (own.name,)))
                group.elsewhere[request.name] = None
            else:
                what: NotificationKind = "preempted" if record.stopped else "moved"
                why = f"{cause}; it leaves LSP {notification.name}"
                self._requests.tell_once_moved(what, request.name, why)
        self._demands_changed(tuple(ridden))
        self._drop_if_empty(owner)

    def measured(self, name: str, traffic: LspTraffic, seconds: float) -> None:
        """Take a reading of a trunk's traffic. It grows at once, and shrinks in a review."""
        engine, group = self._engine, self.lsps.get(name)
        if not group or name not in engine.ted.lsps or (rate := traffic.rate_bps(name)) is None:
            return
        before, scale = group.usage.ratio, engine.signalling.context.scale
        group.usage.measured(rate, 2 * LARGEST_FRAME_BITS * scale / seconds)
        if before == group.usage.ratio == 1 and self._rule.guarantee == 1:
            return
        self._demands_changed((name,))
        lsp, needed = engine.ted.lsps[name], self._needed_bps(group)
        # It takes only what is free, or two trunks would take each other's bandwidth by turns.
        free = min(map(engine.network.for_class(lsp.request.traffic_class).available, lsp.path))
        size = min(needed, lsp.bandwidth_bps + free)
        if size > lsp.bandwidth_bps * (1 + TOLERANCE):
            demand = min(size, self._requests.used_bps(name))
            request = replace(lsp.request, bandwidth_bps=size, demand_bps=demand)
            why = f"its traffic is forecast to be {format_rate(needed)}"
            grow = partial(engine.resize, request, preempt=False, why=why)
            engine.tolerating_policy_errors(grow)

    def restore(self) -> None:
        """Rebuild the groups, after the engine and the table of requests have been restored."""
        for name, record in self._engine.admitted.items():
            if record.role == "shared":
                group = self._group(record.request)
                self._set_trunk(group, name)
                group.usage.declare(self._requests.used_bps(name))
                self._schedule_review(group)
        for carried in self._requests:
            role = self._engine.admitted[carried.lsps[0]].role
            is_chained = role == "shared" and len(carried.lsps) > 1
            if (role == "hop_by_hop" or is_chained) and may_share(carried.request):
                self._group(carried.request).elsewhere[carried.request.name] = None

    @property
    def next_timer(self) -> float | None:
        return self._reviews[0][0] if self._reviews else None

    def advance(self, now: float) -> None:
        while self._reviews and self._reviews[0][0] <= now:
            _, serial, group = heapq.heappop(self._reviews)
            if group.review != serial or not group.trunk:
                continue
            group.review = None
            capacity = self._rule.review(self._pair(group), group.peak, self._costs)
            if capacity:
                request = self._engine.admitted[group.trunk].request
                demand = min(request.needed_bps, capacity)
                smaller = replace(request, bandwidth_bps=capacity, demand_bps=demand)
                self._engine.resize(smaller, preempt=False)
            elif capacity == 0:
                self._tear_down(group)
            self._schedule_review(group)
            self._drop_if_empty(group)

    def _carry_beyond_trunk(
        self, group: _Group, pair: Pair, newcomer: CarriedRequest
    ) -> Reject | None:
        """A request preempts only for its own bandwidth, never for that of its whole group."""
        request = newcomer.request
        self._engine.counters.routed += 1
        grown = replace(pair, hop_by_hop=pair.hop_by_hop + request.bandwidth_bps)
        if capacity := self._rule.on_arrival(grown, self._costs):
            alone = capacity == request.bandwidth_bps and not group.trunk
            refusal = self._set_capacity(group, capacity, newcomer, preempt=alone)
            self._engine.counters.signalling += refusal is None
            if refusal is None:
                return None
        if chain := self._chain(group, request):
            self._engine.counters.chained += 1
            self._ride(replace(newcomer, lsps=chain))
            group.elsewhere[request.name] = None
            return None
        if capacity and alone:  # The links have just been tried for the same bandwidth.
            return refusal
        return self._carry_hop_by_hop(group, request, newcomer.fec, preempt=True)

    def _chain(self, group: _Group, request: Request) -> LspChain | None:
        """Trunks that have room for the request, if switching costs less there than hop by hop."""
        kind, lsps = group.kind, self._engine.ted.lsps
        # A path, loose hops or a limit on delay hold for each trunk, and not for a chain of them.
        whole = kind.explicit_path or kind.constraints.via or kind.max_delay_s is not None
        if whole or not self._rule.chains:
            return None

        def usable(router: str) -> Iterator[Lsp]:
            for name, other in self._leaving.get(router, {}).items():
                if (
                    (lsp := lsps.get(name))
                    and lsp.request.idle_bps >= request.bandwidth_bps
                    and other.kind.traffic_class is kind.traffic_class
                    and other.kind.constraints == kind.constraints
                    and lsp.bandwidth_bps - self._needed_bps(other) >= request.bandwidth_bps
                ):
                    yield lsp

        chain = shortest_chain(request, usable, self._engine.signalling.php) or ()
        hops, switching = sum(lsps[name].path.hops for name in chain), self._costs.of_switching
        cheaper = switching(len(chain), hops - len(chain)) < switching(self._distance(request), 0)
        return chain if chain and cheaper else None

    def _ride(self, carried: CarriedRequest) -> None:
        self._engine.map_fec(carried.fec, carried.lsps)
        self._requests.enter(carried)
        self._demands_changed(carried.lsps)

    def _carry_alone(self, group: _Group, request: Request, fec: Fec) -> Reject | None:
        pays = self.pays_alone(request)
        refusal = self._requests.place_alone(request, [fec], "own" if pays else "hop_by_hop")
        self._engine.counters.routed += 1
        self._engine.counters.signalling += pays and refusal is None
        return refusal

    def _set_capacity(
        self,
        group: _Group,
        capacity: int,
        newcomer: CarriedRequest | None = None,
        preempt: bool = False,
    ) -> Reject | None:
        """Set up or resize the group's trunk, and move its other requests onto it."""
        engine, moving = self._engine, self._movable(group)
        joining = [*moving, newcomer] if newcomer else moving
        demand = self._requests.used_bps(group.trunk) if group.trunk else 0
        demand += sum(carried.request.bandwidth_bps for carried in joining)
        name = group.trunk or self._next_name()
        demand = min(demand, capacity)
        request = replace(group.kind, name=name, bandwidth_bps=capacity, demand_bps=demand)
        fecs = [carried.fec for carried in joining if len(carried.lsps) != 1]
        absorb = [carried.lsps[0] for carried in moving if len(carried.lsps) == 1]
        outcome: Lsp | Reject | None
        if group.trunk:
            outcome = engine.resize(request, *fecs, absorb=absorb, preempt=False, shorten=True)
        else:
            outcome = engine.admit(request, *fecs, role="shared", absorb=absorb, preempt=preempt)
        if isinstance(outcome, Reject):
            return outcome
        self._made += group.trunk is None
        self._set_trunk(group, name)
        for carried in joining:
            group.elsewhere.pop(carried.request.name, None)
            self._requests.enter(replace(carried, lsps=(name,)))
        group.usage.declare(self._requests.used_bps(name))
        self._demands_changed(tuple(lsp for carried in moving for lsp in carried.lsps))
        for carried in moving:
            why = f"onto LSP {name}, now of {format_rate(capacity)}"
            self._requests.tell_once_moved("moved", carried.request.name, why)
        self._schedule_review(group)
        return None

    def _carry_hop_by_hop(
        self, group: _Group, request: Request, fec: Fec, preempt: bool
    ) -> Reject | None:
        refusal = self._requests.place_alone(request, [fec], "hop_by_hop", preempt)
        if refusal is None:
            group.elsewhere[request.name] = None
        return refusal

    def _tear_down(self, group: _Group) -> None:
        if group.trunk and not self._requests.on_lsp(group.trunk):
            self._engine.release(group.trunk)
            self._set_trunk(group, None)

    def _set_trunk(self, group: _Group, name: str | None) -> None:
        leaving = self._leaving.setdefault(group.kind.source, {})
        if name:
            self.lsps[name] = leaving[name] = group
        elif group.trunk:
            del self.lsps[group.trunk], leaving[group.trunk]
            group.usage = Usage()
        group.trunk, group.review = name, None

    def _demands_changed(self, lsps: LspChain) -> None:
        """Those of these LSPs that are trunks now carry other requests, or other traffic.

        Traffic beyond what was declared counts as idle, so it never causes a refusal.
        """
        for name in lsps:
            if (group := self.lsps.get(name)) and (lsp := self._engine.ted.lsps.get(name)):
                declared, needed = self._requests.used_bps(name), self._needed_bps(group)
                group.usage.declare(declared)
                self._engine.set_demand(name, min(declared, needed, lsp.bandwidth_bps))
                group.peak = max(group.peak, needed)
                self._schedule_review(group)

    def _needed_bps(self, group: _Group) -> int:
        """What the requests on the trunk have declared, or else are forecast to send."""
        declared = self._requests.used_bps(group.trunk or "")
        ratio = max(self._rule.guarantee, group.usage.ratio)
        if ratio == 1 or not declared or (ratio > 1 and self._engine.controls.police):
            return declared
        return STEP_BPS * max(1, math.ceil(declared * ratio / STEP_BPS))

    def _schedule_review(self, group: _Group) -> None:
        if group.trunk and group.review is None:
            pair = self._pair(group)
            if (timer := self._rule.patience_s(pair, self._costs)) is not None:
                self._serial += 1
                group.review, group.peak = self._serial, pair.on_lsp
                heapq.heappush(self._reviews, (self._engine.now + timer, self._serial, group))

    def _movable(self, group: _Group) -> list[CarriedRequest]:
        """The requests that are not on the trunk, and are up."""
        requests, up = (self._requests[name] for name in group.elsewhere), self._engine.ted.lsps
        return [carried for carried in requests if all(lsp in up for lsp in carried.lsps)]

    def _pair(self, group: _Group) -> Pair:
        others = [carried.request for carried in self._movable(group)]
        others_bps = sum(request.bandwidth_bps for request in others)
        if group.trunk and (lsp := self._engine.ted.lsps.get(group.trunk)):
            return Pair(lsp.path.hops, lsp.bandwidth_bps, self._needed_bps(group), others_bps)
        path = self._requests.path(others[-1].name) if others else None
        return Pair(path.hops if path else self._distance(group.kind), 0, 0, others_bps)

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

    def _drop_if_empty(self, group: _Group) -> None:
        if not group.trunk and not group.elsewhere:
            del self._groups[group.kind]

    def _next_name(self) -> str:
        """A number counts as used only once its LSP exists, so that a refusal changes nothing."""
        name = f"auto-{self._made + 1}"
        while name in self._engine.admitted or name in self._requests:
            self._made += 1
            name = f"auto-{self._made + 1}"
        return name

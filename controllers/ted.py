"""The TE database (TED): which LSPs reserve how much bandwidth on each direction of each link.

`UnreservedBandwidth` works out from it what is left for one class, at one priority.
"""

import copy
from bisect import bisect_left, insort
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from operator import sub
from typing import NamedTuple

from controllers.bandwidth_constraints import ClassLimits, Constraint
from controllers.lsp import LOWEST_PRIORITY, Lsp, Request, TrafficClass
from controllers.memory import value
from controllers.path_constraints import PathConstraints
from controllers.routing import ShortestPaths
from controllers.topology import Arc, Path, Topology

IDLE = LOWEST_PRIORITY + 1
"""A level below all priorities, for bandwidth that an LSP holds but does not need."""


def taken(request: Request, level: int, constraint: Constraint) -> int:
    """How much of an LSP's bandwidth counts against a constraint, at this priority or higher."""
    if request.traffic_class not in constraint.classes:
        return 0
    if level == IDLE:
        return request.bandwidth_bps
    return request.bandwidth_bps - request.idle_bps if request.holding <= level else 0


def backup_name(name: str) -> str:
    """The key of an LSP's backup reservation. A view that supposes None for it counts it free."""
    return f"{name}\0backup"  # No LSP's name.


def released(request: Request) -> dict[str, Lsp | None]:
    """For a view to suppose that an LSP or a pair holds nothing, not even for its backups."""
    names = request.names
    if request.constraints.protect_bandwidth:
        names += tuple(map(backup_name, names))
    return dict.fromkeys(names)


class Metrics(NamedTuple):
    """The metrics of an arc. With no TE metric, path computation uses the IGP's."""

    igp: int
    te: int | None = None


class LinkMeasurement(NamedTuple):
    """What the latest poll found on an arc. The last four are for the queue of one class."""

    load_bps: int
    available_bps: int
    """The capacity less the forecast of the load. Reservations play no part in it."""
    delay_s: float
    """The mean time from entering the queue to reaching the next router."""
    jitter_s: float
    """The standard deviation of that time."""
    queue_length: float
    """The mean number of packets that waited."""
    drops: int
    """The packets that found the queue full, since the poll before."""


def metrics_of(topology: Topology) -> tuple[Metrics, ...]:
    """The metrics with which a network starts, by arc index."""
    return tuple(Metrics(way.metric, way.te_metric) for link in topology.links for way in link.ways)


class TeDatabase:
    """Reservations are in whole bit/s, so that releasing everything leaves exactly zero.

    The lists go by arc index. `version` changes whenever the free bandwidth or a metric may have.
    Under `plain_ip`, paths are the IGP's: no TE metric, colour or loose hop applies.
    """

    def __init__(
        self, topology: Topology, limits: ClassLimits | None = None, plain_ip: bool = False
    ) -> None:
        self.topology = topology
        self.limits = limits or ClassLimits()
        self.plain_ip = plain_ip
        self.metrics = metrics_of(topology)
        self.te_topology = topology.with_metrics(self._te_metrics())
        """The network as policies see it: the `metric` of its arcs is their present TE metric."""
        self.shortest = ShortestPaths(self.te_topology)
        self.lsps: dict[str, Lsp] = {}
        self.requests: dict[str, tuple[Request, tuple[str, ...]]] = {}
        """The requests whose LSPs a policy may divide and resize, with the names of those LSPs."""
        self.now = 0.0
        self.capacities = list(map(topology.reservable_bps, topology.arcs))
        """The most that may be reserved."""
        self.reserved = [0] * len(topology.arcs)
        self.backups: dict[str, Lsp] = {}
        """What bypasses and standby paths reserve, by `backup_name`. Policies see no such LSP."""
        self.backup_bps = list(self.reserved)
        """The part of `reserved` that is for `backups`."""
        self.failed_links: frozenset[int] = frozenset()
        self.traffic_without_reservation: list[int] | None = None
        """The measured rate of traffic that has no reservation, or None if there is none."""
        self.measured: Callable[[Arc, TrafficClass], LinkMeasurement | None] | None = None
        self.idle_bps = 0
        self.reducible = 0
        """How many LSPs have a minimum."""
        self.version = 0
        self._peak = list(self.reserved)
        self._crossing: list[dict[str, Lsp]] | None = None
        self._by_size: dict[int, dict[int, list[tuple[int, str]]]] = {}
        self._free: dict[tuple[int, Constraint], list[int]] = {}
        self._asked: dict[tuple[int, TrafficClass], list[list[int]]] = {}

    def igp_costs(self) -> list[float | None]:
        """A new list of the IGP's metrics as they are now, with None for an arc that is down."""
        costs: list[float | None] = [each.igp for each in self.metrics]
        for link in self.failed_links:
            costs[2 * link] = costs[2 * link + 1] = None
        return costs

    def set_metrics(self, metrics: Iterable[Metrics]) -> None:
        """Take new metrics for all the arcs."""
        self.metrics = tuple(metrics)
        self.version += 1
        changed = self.te_topology.with_metrics(self._te_metrics())
        if changed is not self.te_topology:
            # Copies of this database share the topology and the cache, so neither is altered.
            self.te_topology, self.shortest = changed, ShortestPaths(changed)
            self.lsps.update({name: self._on_te_arcs(lsp) for name, lsp in self.lsps.items()})
            for crossing in self._crossing or ():
                crossing.update({name: self.lsps[name] for name in crossing})

    def become(self, holdings: Iterable[tuple[Request, Path]]) -> None:
        """Hold exactly these LSPs. This is quick if most of them are held already."""
        gone = self.lsps.copy()
        for request, path in holdings:
            held = gone.pop(request.name, None)
            if held is None or (held.request, held.path) != (request, path):
                self.add(Lsp(request, path))
        for name in gone:
            self.discard(name)

    def add(self, lsp: Lsp) -> None:
        """Enter an LSP, in place of any that has its name. An LSP that has moved goes last."""
        name = lsp.request.name
        if self.te_topology is not self.topology:
            lsp = self._on_te_arcs(lsp)
        if old := self.lsps.get(name):
            if old.path == lsp.path:
                self._count(old, -1)
                self._sort_in(old, False)
            else:
                self.discard(name)
        self.lsps[name] = lsp
        self._count(lsp, 1)
        if self._crossing:
            self._sort_in(lsp, True)
            for arc in self.topology.occupied(lsp.path):
                self._crossing[arc.index][name] = lsp

    def discard(self, name: str) -> None:
        if lsp := self.lsps.pop(name, None):
            self._count(lsp, -1)
            if self._crossing:
                self._sort_in(lsp, False)
                for arc in self.topology.occupied(lsp.path):
                    del self._crossing[arc.index][name]
            if self.backups:
                self.reserve_backup(lsp.request, ())

    def reserve_backup(self, request: Request, arcs: tuple[Arc, ...]) -> None:
        """Hold an LSP's bandwidth on just these other arcs too, with its class and priority."""
        name = backup_name(request.name)
        old = self.backups.pop(name, None)
        if arcs:
            self.backups[name] = Lsp(replace(request, demand_bps=None), Path(arcs))
        for sign, lsp in ((-1, old), (1, self.backups.get(name))):
            if lsp:
                for arc in self.topology.occupied(lsp.path):
                    self.backup_bps[arc.index] += sign * lsp.bandwidth_bps
                    self._peak[arc.index] += sign * lsp.bandwidth_bps
                self._count(lsp, sign)

    def crossing(self, arc: Arc) -> dict[str, Lsp]:
        """The LSPs on an arc. Most policies never ask, so the index is built at the first call."""
        if self._crossing is None:
            self._crossing = [{} for _ in self.topology.arcs]
            for name, lsp in self.lsps.items():
                for each in self.topology.occupied(lsp.path):
                    self._crossing[each.index][name] = lsp
        return self._crossing[arc.index]

    def by_size(self, arc: Arc) -> dict[int, list[tuple[int, str]]]:
        """For each holding priority, the bandwidths and names of the LSPs on an arc, in order."""
        if arc.index not in self._by_size:
            own = self._by_size[arc.index] = {level: [] for level in range(LOWEST_PRIORITY + 1)}
            for name, lsp in self.crossing(arc).items():
                insort(own[lsp.request.holding], (lsp.bandwidth_bps, name))
        return self._by_size[arc.index]

    def free(self, level: int, kind: TrafficClass) -> list[list[int]]:
        """Under each of a class's constraints, what is not held at this priority or a higher one.

        The lists are not copies: the database keeps them up to date from the first call on.
        """
        lists = self._asked.get((level, kind))
        if lists is None:
            lists = self._asked[level, kind] = [self._left(level, c) for c in self.limits.on(kind)]
        return lists

    def set_traffic_without_reservation(self, rates_bps: list[int]) -> None:
        self.traffic_without_reservation = rates_bps if any(rates_bps) else None
        self.version += 1

    def take_peaks(self) -> list[int]:
        """The most that was reserved on each arc since the last call, not counting backups."""
        peaks, self._peak = self._peak, list(self.reserved)
        return list(map(sub, peaks, self.backup_bps))

    def __deepcopy__(self, memo: object = None) -> "TeDatabase":
        clone = copy.copy(self)
        clone.lsps, clone.requests = self.lsps.copy(), self.requests.copy()
        clone.backups, clone.backup_bps = self.backups.copy(), list(self.backup_bps)
        clone.reserved, clone._peak = list(self.reserved), list(self._peak)
        clone._crossing = self._crossing and list(map(dict.copy, self._crossing))
        clone._free = {key: list(left) for key, left in self._free.items()}
        clone._asked, clone._by_size = {}, {}
        return clone

    def _sort_in(self, lsp: Lsp, is_added: bool) -> None:
        for arc in self.topology.occupied(lsp.path) if self._by_size else ():
            if own := self._by_size.get(arc.index):
                sizes, item = (
                    own[lsp.request.holding],
                    (lsp.request.bandwidth_bps, lsp.request.name),
                )
                if is_added:
                    insort(sizes, item)
                else:
                    del sizes[bisect_left(sizes, item)]

    def _te_metrics(self) -> list[int]:
        return [igp if te is None or self.plain_ip else te for igp, te in self.metrics]

    def _on_te_arcs(self, lsp: Lsp) -> Lsp:
        """The LSP with the arcs of `te_topology`, so that its path has the present TE metric."""
        arcs = self.te_topology.arcs
        return Lsp(lsp.request, Path(tuple([arcs[arc.index] for arc in lsp.path.arcs])))

    def _left(self, level: int, constraint: Constraint) -> list[int]:
        if (level, constraint) not in self._free:
            left = list(map(constraint.limit_bps, self.capacities))
            if level == IDLE and len(constraint.classes) == len(TrafficClass):
                left = [limit - held for limit, held in zip(left, self.reserved, strict=True)]
            else:
                for lsp in chain(self.lsps.values(), self.backups.values()):
                    if amount := taken(lsp.request, level, constraint):
                        for arc in self.topology.occupied(lsp.path):
                            left[arc.index] -= amount
            self._free[level, constraint] = left
        return self._free[level, constraint]

    def _count(self, lsp: Lsp, sign: int) -> None:
        request, arcs, reserved = lsp.request, self.topology.occupied(lsp.path), self.reserved
        total, peak = sign * request.bandwidth_bps, self._peak
        for arc in arcs:
            held = reserved[arc.index] = reserved[arc.index] + total
            if held > peak[arc.index]:
                peak[arc.index] = held
        for (level, constraint), left in self._free.items():
            if amount := sign * taken(request, level, constraint):
                for arc in arcs:
                    left[arc.index] -= amount
        if request.constraints.minimum_bps is not None:
            self.reducible += sign
        if request.demand_bps is not None:
            self.idle_bps += sign * request.idle_bps
        self.version += 1


@value
class Scope:
    """What counts as free, in a view of the network for an LSP of the class `kind`."""

    kind: TrafficClass = TrafficClass.BE
    level: int = IDLE
    """Bandwidth that is held below this priority counts as free."""
    measured: bool = False
    """Whether measured traffic with no reservation counts as taken."""
    barred: Arc | None = None
    """An arc on which the LSP may not preempt, so that only idle bandwidth is added there."""
    skew_bps: int | None = None
    """For an LSP pair, how much less it needs in reverse. An arc's reverse then limits it too."""
    constraints: PathConstraints | None = None
    """The colours and loose hops of the request that the view is for, if it has any."""
    moving: tuple[PathConstraints, ...] = ()
    """Those of the LSPs that were taken out of the view. The last apply, in place of the above."""


class UnreservedBandwidth:
    """What is `free` on each arc, by index, if the `supposed` LSPs replaced their namesakes.

    It is valid only until the TE database changes, since its lists may be the database's own.
    """

    __slots__ = ("_kind", "_ted", "forbidden", "free", "under", "version")

    def __init__(self, ted: TeDatabase, supposed: Mapping[str, Lsp | None], scope: Scope) -> None:
        self._ted = ted
        self._kind = scope.kind
        self.version = ted.version
        under = _supposing(ted, supposed, scope.level, scope.kind)
        if scope.barred and scope.level < LOWEST_PRIORITY:
            under = list(map(list, under))
            strict = _supposing(ted, supposed, LOWEST_PRIORITY, scope.kind)
            for left, other in zip(under, strict, strict=True):
                left[scope.barred.index] = other[scope.barred.index]
        self.under: Sequence[Sequence[int]] = under
        """What is free under each of the class's constraints, the whole link's last."""
        free = under[-1]
        if scope.measured and ted.traffic_without_reservation:
            free = list(map(sub, free, ted.traffic_without_reservation))
        if len(under) > 1:
            free = list(map(min, free, *under))
        if (skew := scope.skew_bps) is not None and ted.topology.shared:
            free = [(each + skew) // 2 for each in free]  # Both directions share it.
        elif skew is not None:
            free = [min(each, free[i ^ 1] + skew) for i, each in enumerate(free)]
        self.forbidden: frozenset[int] = frozenset()
        """The arcs that the constraints rule out. They have nothing free."""
        if constraints := scope.moving[-1] if scope.moving else scope.constraints:
            self.forbidden, free = constraints.forbidden(ted.topology), list(free)
            for index in self.forbidden:
                free[index] = min(0, free[index])
        self.free: Sequence[int] = free

    def binding(self, arc: Arc) -> Constraint | None:
        """The class limit that leaves less free on the arc than its capacity does, if any."""
        last = len(self.under) - 1
        tightest = min(range(last, -1, -1), key=lambda each: self.under[each][arc.index])
        return None if tightest == last else self._ted.limits.on(self._kind)[tightest]


def _supposing(
    ted: TeDatabase, supposed: Mapping[str, Lsp | None], level: int, kind: TrafficClass
) -> list[list[int]]:
    own = under = ted.free(level, kind)
    for name, version in supposed.items():
        if (held := ted.lsps.get(name) or ted.backups.get(name)) is version:
            continue
        if under is own:
            under = list(map(list, own))
        for sign, lsp in ((1, held), (-1, version)):
            for constraint, left in zip(ted.limits.on(kind), under, strict=True):
                if lsp and (amount := sign * taken(lsp.request, level, constraint)):
                    for arc in ted.topology.occupied(lsp.path):
                        left[arc.index] += amount
    return under

"""Equal-cost multipath (ECMP): each router divides its traffic equally over its best next hops."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from heapq import heappop, heappush

from controllers.bandwidth_constraints import ClassLimits, Constraint
from controllers.lsp import Lsp
from controllers.memory import Immutable
from controllers.routing import Costs
from controllers.ted import Metrics, TeDatabase, taken
from controllers.topology import Arc, Path, Topology

HeldRoutes = Mapping[str, Mapping[str, Sequence[int]]]
"""What real routers hold: by destination and then by router, the indexes of the next arcs."""
Midpoints = Mapping[tuple[str, str], str]
"""By source and destination, the router by way of which segment routing sends their traffic."""


class _Routes:
    """The routes to one destination. The lists go by rank, which is 0 for the destination.

    A router ranks higher than all of its next hops. One that has no route has no rank.
    """

    def __init__(self, topology: Topology) -> None:
        self.ranks: dict[str, int] = {}
        self.next_hops: list[list[tuple[int, int]]] = []
        """The index of each arc, in the topology's order, with the rank of its target."""
        self._topology = topology
        self._best: dict[object, list[tuple[int, int]]] = {}

    def compute(self, destination: str, costs: Costs) -> None:
        topology = self._topology
        totals: list[float] = []
        frontier: list[tuple[float, int, str]] = [(0, 0, destination)]
        while frontier:
            total, _, router = heappop(frontier)
            if router in self.ranks:
                continue
            hops = [
                (arc.index, rank)
                for arc in topology.arcs_from[router]
                if (rank := self.ranks.get(arc.target)) is not None
                if (cost := costs[arc.index]) is not None and cost + totals[rank] == total
            ]
            self.ranks[router] = len(totals)
            totals.append(total)
            self.next_hops.append(hops)
            for source, index in topology.inward[topology.numbers[router]]:
                if (cost := costs[index]) is not None:
                    heappush(frontier, (total + cost, source, topology.arcs[index].source))

    def adopt(self, destination: str, costs: Costs, held: Mapping[str, Sequence[int]]) -> None:
        """Take real routes. A router whose traffic can loop or be dropped counts as having none."""
        arcs = self._topology.arcs
        usable = {
            name: sorted(i for i in own if costs[i] is not None) for name, own in held.items()
        }
        self.ranks[destination] = 0
        self.next_hops.append([])
        ranked = [destination]
        for router in ranked:
            for source in (arc.source for arc in self._topology.arcs_into[router]):
                own = usable.get(source) if source not in self.ranks else None
                if own and all(arcs[i].target in self.ranks for i in own):
                    self.next_hops.append([(i, self.ranks[arcs[i].target]) for i in own])
                    self.ranks[source] = len(ranked)
                    ranked.append(source)

    def best_path(self, source: str, worth: Callable[[Arc, int], float]) -> Path | None:
        """The path with the greatest sum of `worth(arc, next hops of the arc's source)`."""
        arcs = self._topology.arcs
        if worth not in self._best:
            sums, self._best[worth] = [0.0], [(-1, 0)]
            for hops in self.next_hops[1:]:
                options = [worth(arcs[index], len(hops)) + sums[rank] for index, rank in hops]
                sums.append(best := max(options))
                equal = (hop for hop, x in zip(hops, options, strict=True) if x > best - 1e-12)
                self._best[worth].append(next(equal))
        path, rank = [], self.ranks.get(source, 0)
        while rank:
            index, rank = self._best[worth][rank]
            path.append(arcs[index])
        return Path(tuple(path)) if path else None


class EqualCostRoutes(Immutable):
    """The routes of all the routers, for these costs. Parallel links are next hops of their own.

    If they are `held` by real routers, the costs only say which links are down. Traffic that has
    one of the `midpoints` follows the routes to it, and then those to its destination.
    """

    def __init__(
        self,
        topology: Topology,
        costs: Costs,
        held: HeldRoutes | None = None,
        midpoints: Midpoints | None = None,
    ) -> None:
        self.held = held
        self.midpoints = midpoints or {}
        self._topology = topology
        self._costs = costs
        self._routes: dict[str, _Routes] = {}
        self._usable: dict[tuple[str, str], bool] = {}

    def next_hops(self, destination: str) -> dict[str, list[int]]:
        """For each router that has a route, the indexes of its arcs towards the destination."""
        routes = self._to(destination)
        return {
            router: [index for index, _ in routes.next_hops[rank]]
            for router, rank in routes.ranks.items()
        }

    def midpoint(self, source: str, destination: str) -> str | None:
        """A pair's midpoint, unless a failure has made it one that the pair cannot use."""
        if (midpoint := self.midpoints.get(pair := (source, destination))) is None:
            return None
        if pair not in self._usable:
            self._usable[pair] = self.joins(source, midpoint, destination)
        return midpoint if self._usable[pair] else None

    def joins(self, source: str, midpoint: str, destination: str) -> bool:
        """Whether there are routes by way of the midpoint, on which no router is passed twice."""
        first, second = self.segment(source, midpoint), self.segment(midpoint, destination)
        arcs = self._topology.arcs
        passed = {arcs[index].source for index in first}
        return bool(first and second) and passed.isdisjoint(arcs[index].target for index in second)

    def shares(self, source: str, destination: str) -> dict[int, float]:
        """By arc index, the share of the traffic from `source` that crosses the arc."""
        if self.midpoints and (midpoint := self.midpoint(source, destination)):
            return self.segment(source, midpoint) | self.segment(midpoint, destination)
        return self.segment(source, destination)

    def segment(self, source: str, destination: str) -> dict[int, float]:
        """As `shares`, on the shortest paths themselves."""
        routes, shares = self._to(destination), {}
        first = routes.ranks.get(source, 0)
        arriving, waiting = {first: 1.0}, [-first]
        while rank := -heappop(waiting):
            hops = routes.next_hops[rank]
            share = arriving[rank] / len(hops)
            for index, after in hops:
                shares[index] = share
                if after in arriving:
                    arriving[after] += share
                else:
                    arriving[after] = share
                    heappush(waiting, -after)
        return shares

    def main_path(self, source: str, destination: str) -> Path | None:
        """The path with the largest share. Of equals, each router takes the link listed first."""
        return self._best_path(source, destination, _log_of_share)

    def slowest_path(self, source: str, destination: str) -> Path | None:
        return self._best_path(source, destination, _delay)

    def passing(self, destination: str, fill: Sequence[float]) -> dict[str, float]:
        """By source, the share that fits if each path is limited by its fullest arc.

        `fill` has each arc's load over its capacity.
        """
        found = self._by_fullest(destination, fill)
        direct = dict(found)
        for source in direct if self.midpoints else ():
            if midpoint := self.midpoint(source, destination):
                found[source] = defaultdict(float)
                for first, share in self._by_fullest(midpoint, fill, source)[source].items():
                    for second, part in direct[midpoint].items():
                        found[source][max(first, second)] += share * part
        return {
            router: 1 - sum(share * (1 - 1 / fullest) for fullest, share in parts.items())
            for router, parts in found.items()
        }

    def _best_path(
        self, source: str, destination: str, worth: Callable[[Arc, int], float]
    ) -> Path | None:
        if not (self.midpoints and (midpoint := self.midpoint(source, destination))):
            return self._to(destination).best_path(source, worth)
        first = self._to(midpoint).best_path(source, worth)
        second = self._to(destination).best_path(midpoint, worth)
        assert first and second
        return Path(first.arcs + second.arcs)

    def _by_fullest(
        self, destination: str, fill: Sequence[float], until: str | None = None
    ) -> dict[str, dict[float, float]]:
        """By source, the shares of its paths by their fullest arc, which is at least 1."""
        routes = self._to(destination)
        by_fullest: list[dict[float, float]] = [{1.0: 1.0}]
        for hops in routes.next_hops[1 : routes.ranks[until] + 1 if until else None]:
            own: dict[float, float] = defaultdict(float)
            by_fullest.append(own)
            for index, rank in hops:
                for fullest, share in by_fullest[rank].items():
                    own[max(fullest, fill[index])] += share / len(hops)
        return dict(zip(routes.ranks, by_fullest, strict=False))

    def _to(self, destination: str) -> _Routes:
        if destination not in self._routes:
            routes = _Routes(self._topology)
            if self.held is None:
                routes.compute(destination, self._costs)
            else:
                routes.adopt(destination, self._costs, self.held.get(destination, {}))
            self._routes[destination] = routes
        return self._routes[destination]


def _log_of_share(arc: Arc, next_hops: int) -> float:
    return -math.log(next_hops)


def _delay(arc: Arc, next_hops: int) -> float:
    return arc.delay_s


class EqualCostDatabase(TeDatabase):
    """The TE database under ECMP. A request counts on every arc, with the share that crosses it.

    Its `path` is only the one with the largest share. The shares follow failures and metrics at
    once, as IP routes do.
    """

    def __init__(self, topology: Topology, limits: ClassLimits | None = None) -> None:
        self._failed_links: frozenset[int] = frozenset()
        super().__init__(topology, limits, plain_ip=True)
        self.routes = EqualCostRoutes(self.te_topology, self.igp_costs())
        self._index: tuple[int, list[dict[str, Lsp]]] = -1, []

    @property
    def failed_links(self) -> frozenset[int]:
        return self._failed_links

    @failed_links.setter
    def failed_links(self, links: frozenset[int]) -> None:
        if links != self._failed_links:
            self._failed_links = links
            self._divide_again(self.routes.held)

    def set_metrics(self, metrics: Iterable[Metrics]) -> None:
        super().set_metrics(metrics)
        self._divide_again(self.routes.held)

    def adopt(self, held: HeldRoutes) -> None:
        """From now on, use the routes that real routers hold, and compute none."""
        self._divide_again(held)

    def steer(self, midpoints: Midpoints) -> None:
        self._divide_again(self.routes.held, dict(midpoints))

    def crossing(self, arc: Arc) -> dict[str, Lsp]:
        if self._index[0] != self.version:
            self._index = self.version, [{} for _ in self.topology.arcs]
            for name, lsp in self.lsps.items():
                for index, _ in self._shares(lsp):
                    self._index[1][index][name] = lsp
        return self._index[1][arc.index]

    def displaced(self) -> list[str]:
        """The requests whose `path` no longer has the largest share."""
        ends = {name: (x.request.source, x.request.destination) for name, x in self.lsps.items()}
        return [
            name for name, x in self.lsps.items() if x.path != self.routes.main_path(*ends[name])
        ]

    def _divide_again(self, held: HeldRoutes | None, midpoints: Midpoints | None = None) -> None:
        midpoints = self.routes.midpoints if midpoints is None else midpoints
        self.routes = EqualCostRoutes(self.te_topology, self.igp_costs(), held, midpoints)
        self.reserved, self.idle_bps = [0] * len(self.reserved), 0
        self._free, self._asked = {}, {}
        self.version += 1
        for lsp in self.lsps.values():
            self._count(lsp, 1)

    def _shares(self, lsp: Lsp) -> Iterable[tuple[int, float]]:
        shares = self.routes.shares(lsp.request.source, lsp.request.destination).items()
        return [*shares, *((i ^ 1, x) for i, x in shares)] if self.topology.shared else shares

    def _left(self, level: int, constraint: Constraint) -> list[int]:
        if (level, constraint) not in self._free:
            left = self._free[level, constraint] = list(map(constraint.limit_bps, self.capacities))
            for lsp in self.lsps.values():
                if amount := taken(lsp.request, level, constraint):
                    for index, share in self._shares(lsp):
                        left[index] -= round(amount * share)
        return self._free[level, constraint]

    def _count(self, lsp: Lsp, sign: int) -> None:
        request, shares, reserved, peak = lsp.request, self._shares(lsp), self.reserved, self._peak
        total = sign * request.bandwidth_bps
        for index, share in shares:
            held = reserved[index] = reserved[index] + round(total * share)
            if held > peak[index]:
                peak[index] = held
        for (level, constraint), left in self._free.items():
            if amount := sign * taken(request, level, constraint):
                for index, share in shares:
                    left[index] -= round(amount * share)
        self.idle_bps += sign * request.idle_bps
        self.version += 1


def equal_cost_routes(ted: TeDatabase) -> EqualCostRoutes | None:
    """The present routes, if the routers divide traffic over equal-cost paths."""
    return ted.routes if isinstance(ted, EqualCostDatabase) else None

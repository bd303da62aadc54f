"""Segment routing with at most two segments, as in Bhatia et al., found by local search.

Traffic between two routers takes the IGP's shortest paths, with ECMP, to a midpoint and then to its
destination. The ingress pushes the node SIDs of the two. The search, like that of Gay, Hartert and
Vissicchio, gives the pairs that load the fullest links another midpoint, one pair at a time.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from controllers.controls import Controls
from controllers.equal_cost import EqualCostRoutes, equal_cost_routes
from controllers.network import Network
from controllers.policies.base import SetMidpoints
from controllers.te.optimum.matrix_review import Matrix, MatrixReviewer
from controllers.te.optimum.problem import pool_of

POWERS = (4, 16, 64, 256)
"""The search lowers the sum of a power of the links' utilisations, with each of these in turn."""
PAIRS, MIDPOINTS = 300, 8
"""How many pairs a round tries, and how many midpoints for each."""


@dataclass
class SrTe(MatrixReviewer):
    default_controls = Controls(signalling="sr")

    rounds: int = 50  # The most with each power.

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rounds < 1:
            raise ValueError("`rounds` must be at least 1")

    def improve(self, network: Network, matrix: Matrix, first: bool) -> list[SetMidpoints]:
        routes = equal_cost_routes(network._ted)
        assert routes
        search = Search(network, routes, matrix)
        before = search.peak
        for power in POWERS:
            for _ in range(self.rounds):
                if not search.improve(power):
                    break
        if search.peak > before * 0.999:
            return []
        search.drop_needless_midpoints()
        why = f"new midpoints bring the peak from {before:.1%} to {search.peak:.1%}"
        return [SetMidpoints(search.midpoints(), why)]


class Search:
    """Routers go by number. A pair whose midpoint is its destination has one segment."""

    def __init__(self, network: Network, routes: EqualCostRoutes, matrix: Matrix) -> None:
        self._routes, self._names = routes, network.routers
        names, numbers = self._names, {name: n for n, name in enumerate(self._names)}
        arcs = {arc.index: arc for arc in network.arcs}
        pools = {i: pool_of(arc, network.shared_capacity) for i, arc in arcs.items()}
        self._segments = [
            {pools[i]: share / arcs[i].capacity_bps for i, share in routes.segment(a, b).items()}
            for a in names
            for b in names
        ]
        """For each two routers, how much one bit/s between them fills each link."""
        starts = np.cumsum([0, *map(len, self._segments)])
        columns = [pool for own in self._segments for pool in own]
        values = [fill for own in self._segments for fill in own.values()]
        self._fills = sparse.csr_matrix((values, columns, starts), (len(starts) - 1, max(arcs) + 1))
        ends = [(a, routes.midpoint(a, b) or b, b) for a, b in matrix]
        self._from, self._via, self._to = np.array([[numbers[x] for x in y] for y in ends]).T
        self._sizes = np.array(list(matrix.values()), dtype=float)
        self._fill = [0.0] * (max(arcs) + 1)
        for pair, via in enumerate(self._via):
            for pool, fill in self._load(pair, via).items():
                self._fill[pool] += fill

    @property
    def peak(self) -> float:
        return max(self._fill)

    def midpoints(self) -> dict[tuple[str, str], str]:
        names, pairs = self._names, zip(self._from, self._via, self._to, strict=True)
        return {(names[a], names[b]): names[via] for a, via, b in pairs if via != b}

    def improve(self, power: int) -> bool:
        """One round. The slope of the sum says which pairs and midpoints are worth a try."""
        count, peak = len(self._names), self.peak
        slopes = (np.array(self._fill).clip(0) / peak) ** (power - 1) + 1e-9
        prices = (self._fills @ slopes).reshape(count, count)
        paid = prices[self._from, self._via] + prices[self._via, self._to]
        dearest = np.argsort(-paid * self._sizes, kind="stable")[: 10 * PAIRS]
        offers = prices[self._from[dearest]] + prices[:, self._to[dearest]].T
        gains = (paid[dearest] - offers.min(axis=1)) * self._sizes[dearest]
        changed = False
        for row in np.argsort(-gains, kind="stable")[:PAIRS]:
            pair = dearest[row]
            cheapest = np.argsort(offers[row], kind="stable")[:MIDPOINTS]
            changes = {
                via: self._change(pair, via)
                for via in cheapest[offers[row, cheapest] < paid[pair]].tolist()
                if self._may_use(pair, via)
            }
            costs = {via: self._cost(each, power, peak) for via, each in changes.items()}
            if costs and costs[via := min(costs, key=costs.__getitem__)] < -1e-4:
                self._take(pair, via, changes[via])
                changed = True
        return changed

    def drop_needless_midpoints(self) -> None:
        peak = self.peak
        for pair in np.flatnonzero(self._via != self._to).tolist():
            change = self._change(pair, self._to[pair])
            if all(self._fill[pool] + more <= peak for pool, more in change.items()):
                self._take(pair, self._to[pair], change)

    def _may_use(self, pair: int, via: int) -> bool:
        source, midpoint, end = (self._names[n] for n in (self._from[pair], via, self._to[pair]))
        return midpoint == end or self._routes.joins(source, midpoint, end)

    def _load(self, pair: int, via: int) -> dict[int, float]:
        count, size = len(self._names), float(self._sizes[pair])
        first, second = self._from[pair] * count + via, via * count + self._to[pair]
        return {p: size * x for p, x in (self._segments[first] | self._segments[second]).items()}

    def _change(self, pair: int, via: int) -> dict[int, float]:
        change = self._load(pair, via)
        for pool, fill in self._load(pair, self._via[pair]).items():
            change[pool] = change.get(pool, 0) - fill
        return change

    def _cost(self, change: dict[int, float], power: int, peak: float) -> float:
        """How much the sum would grow. A link at twice the peak is refused, however full it is."""
        return sum(
            min(2, (self._fill[pool] + more) / peak) ** power - (self._fill[pool] / peak) ** power
            for pool, more in change.items()
        )

    def _take(self, pair: int, via: int, change: dict[int, float]) -> None:
        self._via[pair] = via
        for pool, more in change.items():
            self._fill[pool] += more

"""Plain IP with ECMP, on IGP metrics that are chosen for the demands, after Fortz and Thorup.

A local search changes one metric, or makes a router's next hops to one destination equally good,
and keeps the change if the links' loads are no worse. The loads are those of the requests.
"""

import random
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from controllers.network import Network
from controllers.policies.base import SetMetrics
from controllers.te.optimum.matrix_review import Matrix, MatrixReviewer
from controllers.te.optimum.problem import pool_of

Floats = NDArray[np.float64]

SLOPES = np.array([1, 3, 10, 70, 500, 5000])
OFFSETS = np.array([0, 2, 16, 178, 1468, 16318]) / 3
"""Fortz and Thorup's cost of a link is the highest of these lines, over its utilisation."""
POWER = 12
"""For the lowest peak, the search lowers the sum of this power of the links' utilisations."""


@dataclass
class IgpWeights(MatrixReviewer):
    objective: Literal["peak", "cost"] = "peak"
    max_metric: int = 20
    tries: int = 5000  # In the first search. Later ones start from its result, with a tenth.

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 2 <= self.max_metric <= 65_535:
            raise ValueError("`max_metric` must be from 2 to 65535")
        if self.tries < 1:
            raise ValueError("`tries` must be at least 1")

    def improve(self, network: Network, matrix: Matrix, first: bool) -> list[SetMetrics]:
        arcs, routing = network.arcs, Routing(network, matrix, self.objective)
        present = routing.of(np.array([arc.metric for arc in arcs], dtype=float))
        start = present
        if first or present.metrics.max() > self.max_metric:
            inverse = np.array([1 / arc.capacity_bps for arc in arcs])
            usual = present.metrics, inverse, np.ones(len(arcs))
            # Half of the range is left, so that a metric can rise as well as fall.
            scaled = (np.ceil(each / each.max() * self.max_metric / 2) for each in usual)
            start = min(map(routing.of, scaled), key=lambda each: each.guide)
        best = self._local_search(
            routing, start, self.tries if first else self.tries // 10, network.random
        )
        if best.score > present.score * 0.999:
            return []
        changed = {a: int(n) for a, n in zip(arcs, best.metrics, strict=True) if n != a.metric}
        why = f"new IGP metrics bring the peak from {present.peak:.1%} to {best.peak:.1%}"
        return [SetMetrics(changed, why)]

    def _local_search(
        self, routing: "Routing", start: "Loads", tries: int, rng: random.Random
    ) -> "Loads":
        best = now = start
        seen, idle = set(), 0
        for _ in range(tries):
            metrics = now.metrics.copy()
            if stuck := idle > len(metrics) * 5:  # Leave this local minimum.
                metrics = rng.choice([best, now]).metrics.copy()
                for arc in rng.choices(range(len(metrics)), k=max(4, len(metrics) // 10)):
                    metrics[arc] += rng.randint(-2, 2)
            else:
                routing.change(now, metrics, self.max_metric, rng)
            metrics, idle = metrics.clip(1, self.max_metric), idle + 1
            if (key := metrics.tobytes()) in seen:
                continue
            seen.add(key)
            new = routing.of(metrics, now)
            if stuck or new.guide <= now.guide:
                idle *= not stuck and new.guide == now.guide
                now = new
            best = min(best, new, key=lambda each: each.score)
        return best


@dataclass
class Loads:
    """What some metrics give. The rows of `distances` and `by_end` are the destinations."""

    metrics: Floats
    distances: Floats
    by_end: Floats
    fill: Floats
    peak: float
    score: float
    guide: float
    """What the search lowers. Unlike the peak, it also falls when a second-fullest link does."""


class Routing:
    """ECMP on arrays, quick enough to try thousands of metrics."""

    def __init__(self, network: Network, matrix: Matrix, objective: str) -> None:
        numbers, arcs = {name: n for n, name in enumerate(network.routers)}, network.arcs
        self._objective = objective
        self._tail = np.array([numbers[arc.source] for arc in arcs])
        self._head = np.array([numbers[arc.target] for arc in arcs])
        self._pool = np.array([pool_of(arc, network.shared_capacity) for arc in arcs])
        self._capacity = np.array([arc.capacity_bps for arc in arcs], dtype=float)
        wanted = np.zeros((len(numbers),) * 2)
        for (source, destination), bps in matrix.items():
            wanted[numbers[destination], numbers[source]] = bps
        self._ends = np.flatnonzero(wanted.any(axis=1))
        self._wanted = wanted[self._ends]
        hops, self._hop = np.unique(self._head * len(numbers) + self._tail, return_inverse=True)
        places = np.divmod(hops, len(numbers))
        self._reversed = sparse.csr_matrix((np.ones(len(hops)), places), wanted.shape)

    def of(self, metrics: Floats, known: Loads | None = None) -> Loads:
        """With `known`, only the destinations whose routes may have changed are routed again."""
        rows = np.arange(len(self._ends))
        distances, by_end = np.zeros(self._wanted.shape), np.zeros((len(rows), len(metrics)))
        if known:
            distances, by_end = known.distances.copy(), known.by_end.copy()
            arcs = np.flatnonzero(metrics != known.metrics)
            through = np.minimum(metrics, known.metrics)[arcs] + distances[:, self._head[arcs]]
            rows = np.flatnonzero((through <= distances[:, self._tail[arcs]]).any(axis=1))
        if len(rows):
            self._reversed.data[:] = np.inf
            np.minimum.at(self._reversed.data, self._hop, metrics)  # Of parallel links.
            distances[rows] = dijkstra(self._reversed, indices=self._ends[rows])
            by_end[rows] = self._divide(metrics, distances[rows], self._wanted[rows])
        fill = np.bincount(self._pool, by_end.sum(axis=0))[self._pool] / self._capacity
        if self._objective == "cost":
            score = guide = self._capacity @ (fill[:, None] * SLOPES - OFFSETS).max(axis=1)
        else:
            score, guide = fill.max(), (fill**POWER).sum()
        return Loads(metrics, distances, by_end, fill, fill.max(), score, guide)

    def change(self, now: Loads, metrics: Floats, most: int, rng: random.Random) -> None:
        """Make one random change to `metrics`, most often at a link that is nearly fullest."""
        arcs = range(len(metrics))
        full: int = rng.choices(arcs, ((now.fill / (now.peak or 1)) ** 4 + 1e-9).tolist())[0]
        if (kind := rng.random()) < 0.4:
            metrics[rng.choice(arcs)] = rng.randint(1, most)
        elif kind < 0.7:
            metrics[full] += rng.randint(1, max(1, most // 4))
        else:
            (end,) = rng.choices(range(len(self._ends)), (now.by_end[:, full] + 1e-9).tolist())
            beside = np.flatnonzero(self._tail == self._tail[full]).tolist()
            chosen: list[int] = [full, *(arc for arc in beside if rng.random() < 0.5)]
            if np.isfinite(rest := now.distances[end, self._head[chosen]]).all():
                metrics[chosen] = max(now.distances[end, self._tail[full]], rest.max() + 1) - rest

    def _divide(self, metrics: Floats, distances: Floats, wanted: Floats) -> Floats:
        """The load on each arc, if each router divides equally over its best next hops."""
        at_tail = distances[:, self._tail]
        ends, arcs = np.nonzero(
            (at_tail == metrics + distances[:, self._head]) & (at_tail < np.inf)
        )
        tails, heads = (ends * wanted.shape[1] + each[arcs] for each in (self._tail, self._head))
        shares, moving, carried = 1 / np.bincount(tails)[tails], wanted.ravel(), np.zeros(len(arcs))
        while (sent := moving[tails] * shares).any():  # Each round moves all traffic one hop.
            carried += sent
            moving = np.bincount(heads, sent, wanted.size).astype(float)
        loads = np.zeros(at_tail.shape)
        loads[ends, arcs] = carried
        return loads

"""The linear programs behind `bounds`, solved by column generation. It is slow to import.

All that one router sends is one commodity, and a column is a tree that carries all of it. HiGHS
finds the best mixture of the trees so far, and its dual values are a price for each link. The
shortest-path trees under those prices are the next columns. Any prices also prove a bound, so the
work is done when the mixture reaches it.
"""

import itertools
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from controllers.errors import LabError
from controllers.te.optimum.problem import FlowProblem

T = TypeVar("T")
Floats = NDArray[np.float64]
Indexes = NDArray[np.intp]

_GAP = 1e-7
"""The work is done when the mixture is within this share of the bound."""
_LOOSE_GAP, _MANY_ROUNDS = 0.002, 40
"""Where nearly all links are equally full, the last digits take very long, and this must do."""
_LEAST_GAIN = 2e-7
"""HiGHS would not use a column that gains less, so it would be found again and again."""
_TIE = 1e-12
"""What a hop costs, beside prices of about 1, so that the shortest of the free paths is taken."""
_STEEPNESS, _SMOOTHING = 20.0, 0.8
_PRIMAL_SIMPLEX = 4
"""After new columns the old solution is still feasible, so this method goes on from it."""


class Graph:
    """A problem as arrays. Arcs, pools, routers and sources are numbered from 0."""

    def __init__(self, problem: FlowProblem) -> None:
        arcs = problem.arcs
        self.routers = routers = _numbered([arc.source for arc in arcs])
        pools = {arc.pool: arc for arc in arcs}
        rows = _numbered(list(pools))
        self.pool = np.array([rows[arc.pool] for arc in arcs])
        self.capacity = np.array([arc.capacity_bps for arc in pools.values()], dtype=float)
        self.taken = np.array([arc.taken_bps for arc in pools.values()], dtype=float)
        sources, ends, rates = zip(*problem.demands, strict=True)
        self.sources = numbers = _numbered(sources)
        self.roots = np.array([routers[name] for name in numbers])
        self.wanted = np.zeros((len(numbers), len(routers)))
        """The bit/s from each source to each router."""
        self.wanted[[numbers[name] for name in sources], [routers[name] for name in ends]] = rates
        self.tail = np.array([routers[arc.source] for arc in arcs])
        self._hop = self.tail * len(routers) + [routers[arc.target] for arc in arcs]
        self._hops, self._first = np.unique(np.sort(self._hop), return_index=True)
        places = np.divmod(self._hops, len(routers))
        self._matrix = sparse.csr_matrix((np.ones(len(self._hops)), places), (len(routers),) * 2)

    def trees(self, prices: Floats) -> tuple[Floats, Indexes]:
        """By source and router: the least price of a path, and its last arc or -1.

        `prices` are for a bit/s on each pool.
        """
        lengths = prices[self.pool]
        cheapest = np.lexsort((lengths, self._hop))[self._first]  # Of parallel arcs.
        self._matrix.data = lengths[cheapest]
        totals, before = dijkstra(self._matrix, indices=self.roots, return_predecessors=True)
        size = len(self.routers)
        found = np.searchsorted(self._hops, before.astype(np.intp) * size + np.arange(size))
        return np.where(before < 0, 0, totals), np.where(before < 0, -1, cheapest[found])

    def loads(self, last_arcs: Indexes, wanted: Floats) -> Floats:
        """By source and pool, the bit/s that the trees put there."""
        count, size = last_arcs.shape
        sources, nowhere = np.arange(count)[:, None], count * size
        above = np.where(last_arcs < 0, nowhere, sources * size + self.tail[last_arcs])
        above, below = np.append(above, nowhere), np.append(wanted, 0)
        while above.min() < nowhere:  # Each round doubles how far down the sums reach.
            below += np.bincount(above, below, nowhere + 1)
            above = above[above]
        used, pools = last_arcs >= 0, len(self.capacity)
        places = (sources * pools + self.pool[last_arcs])[used]
        sums = np.bincount(places, below[:-1].reshape(count, size)[used], count * pools)
        return sums.reshape(count, pools).astype(float)


class Program:
    """A linear program that minimises, whose rows are fixed and whose columns may be added."""

    def __init__(self, lower: Floats, upper: Floats, seconds: float | None = None) -> None:
        self._seconds = seconds
        self._deadline = time.monotonic() + (math.inf if seconds is None else seconds)
        self._highs: Any = highspy.Highs()
        options = {"output_flag": False, "threads": 1, "presolve": "off", "solver": "simplex"}
        for name, value in options.items():
            self._highs.setOptionValue(name, value)
        none = np.zeros(0, dtype=np.int32)
        self._highs.addRows(len(lower), lower, upper, 0, none, none, np.zeros(0))

    def add(self, costs: Floats, columns: Any, most: float = math.inf) -> None:
        """`columns` is a matrix, dense or sparse, with a row for each new column."""
        new, count = sparse.csr_matrix(columns), len(costs)
        limits = np.zeros(count), np.full(count, most)
        self._highs.addCols(count, costs, *limits, new.nnz, new.indptr[:-1], new.indices, new.data)

    def solve(self) -> tuple[float, Floats, Floats, Floats]:
        """The least cost, each column's value, each row's value, and each row's dual value."""
        highs, left_s = self._highs, self._deadline - time.monotonic()
        highs.setOptionValue("time_limit", highs.getRunTime() + max(0, left_s))
        highs.run()
        status = highs.getModelStatus()
        if left_s <= 0 or status == highspy.HighsModelStatus.kTimeLimit:
            raise LabError(f"the solver needs more than {self._seconds:g} s")
        if status != highspy.HighsModelStatus.kOptimal:
            raise LabError(f"the solver failed: {highs.modelStatusToString(status)}")
        highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX)
        found = highs.getSolution()
        values, rows, duals = map(np.array, (found.col_value, found.row_value, found.row_dual))
        return highs.getObjectiveValue(), values, rows, duals


@dataclass(frozen=True)
class LeastPeak:
    """`trees` has those of the best mixture, by source: each router's last arc, or -1.

    That mixture has the `peak`. Nothing has less than `bound`, which is nearly always the same.
    """

    peak: float
    bound: float
    graph: Graph
    trees: dict[str, list[Indexes]]


def least_peak(problem: FlowProblem, seconds: float | None) -> LeastPeak:
    graph = Graph(problem)
    pools, count = len(graph.capacity), len(graph.sources)
    # The solver's tolerances are absolute, so loads are scaled to make the peak about 1.
    _, last_arcs = graph.trees(1 / graph.capacity)
    loads = graph.loads(last_arcs, graph.wanted)
    mean = (loads.sum(axis=0) + graph.taken) / graph.capacity
    unit = math.sqrt(mean.max() * mean.mean())
    capacity = graph.capacity * unit
    taken = graph.taken / capacity
    lower, upper = np.full(pools, -np.inf), -taken
    program = Program(np.append(lower, np.ones(count)), np.append(upper, np.ones(count)), seconds)
    program.add(np.ones(1), np.append(-np.ones(pools), np.zeros(count)))
    columns: list[tuple[int, Indexes]] = []
    new, best = np.arange(count), np.full(pools, 1 / pools)
    bound = (loads.sum(axis=0) / capacity + taken) @ best
    for rounds in itertools.count(1):
        program.add(np.zeros(len(new)), _with_sources(loads[new] / capacity, new, count))
        columns += [(source, last_arcs[source].copy()) for source in new.tolist()]
        peak, shares, rows, duals = program.solve()
        weights, worth = -duals[:pools].clip(max=0), duals[pools:]
        new = np.zeros(0, dtype=np.intp)
        for guide in _guides(weights, best, (rows[:pools] + taken) / peak + 1):
            totals, last_arcs = graph.trees(guide / capacity)
            if (proved := ((totals * graph.wanted).sum() + guide @ taken) / guide.sum()) > bound:
                bound, best = proved, guide / guide.sum()
            if peak <= bound * (1 + (_GAP if rounds < _MANY_ROUNDS else _LOOSE_GAP)):
                break
            loads = graph.loads(last_arcs, graph.wanted)
            if len(new := np.flatnonzero(worth - loads @ (weights / capacity) > _LEAST_GAIN)):
                break
        if not len(new):
            break
    trees: dict[str, list[Indexes]] = {name: [] for name in graph.sources}
    names = list(graph.sources)
    for (source, tree), share in zip(columns, shares[1:], strict=True):
        if share > 0:
            trees[names[source]].append(tree)
    return LeastPeak(peak * unit, (peak if rounds < _MANY_ROUNDS else bound) * unit, graph, trees)


def most_admissible(problem: FlowProblem, seconds: float | None) -> float:
    """Here a tree carries only the demands whose paths cost less than 1, a bit/s's worth."""
    graph = Graph(problem)
    pools, count = len(graph.capacity), len(graph.sources)
    free = np.maximum(0, graph.capacity - graph.taken)
    unit = min(graph.wanted.sum(), graph.capacity.sum()) / count
    upper = np.append(free / graph.capacity, np.ones(count))
    program = Program(np.full(pools + count, -np.inf), upper, seconds)
    carried, prices, worth = 0.0, np.zeros(pools), np.zeros(count)
    while True:
        totals, last_arcs = graph.trees(prices + _TIE)
        wanted = np.where(totals < 1, graph.wanted, 0)
        gains = (wanted * (1 - totals)).sum(axis=1)
        new = np.flatnonzero(gains / unit - worth > _LEAST_GAIN)
        if not len(new) or gains.sum() + prices @ free <= carried * (1 + _GAP):
            return carried
        loads = graph.loads(last_arcs[new], wanted[new]) / graph.capacity
        program.add(-wanted[new].sum(axis=1) / unit, _with_sources(loads, new, count))
        least, _, _, duals = program.solve()
        carried, worth = -least * unit, -duals[pools:]
        prices = -duals[:pools].clip(max=0) * unit / graph.capacity


def _guides(weights: Floats, best: Floats, fill: Floats) -> Iterator[Floats]:
    """Prices under which to look for better trees. The last are the dual values themselves.

    Those are zero on all but the fullest links, so their trees overload others, and they jump from
    round to round. So the first prices also keep trees off the links that are nearly as full, and
    stay near those that have proved the `best` bound. That saves most of the rounds.
    """
    near = np.exp(_STEEPNESS * (fill - 1)) + 0.01
    wider = weights + 0.1 * near / near.sum()
    yield _SMOOTHING * best + (1 - _SMOOTHING) * wider
    yield wider
    yield weights + _TIE


def _with_sources(loads: Floats, sources: Indexes, count: int) -> Floats:
    """Each tree also has a 1 in its source's row, where the shares of the trees add up."""
    return np.hstack([loads, sources[:, None] == np.arange(count)])


def _numbered(items: Sequence[T]) -> dict[T, int]:
    return {item: number for number, item in enumerate(dict.fromkeys(items))}

"""Turn the least peak's solution into paths for LSPs, at any size. It is slow to import.

Each request may stay on its path, or take any path that the solution's trees give it. A linear
program chooses the fewest moves that bring every link under a ceiling. It divides no more requests
than there are links at the ceiling, and those are made whole where a looser ceiling allows.
"""

import copy
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from controllers.lsp import WHOLE_WEIGHT, Lsp, Request, divided
from controllers.network import Network
from controllers.path_constraints import is_constrained
from controllers.policy import Move, Multipath
from controllers.tables import HASH_BUCKETS
from controllers.te.optimum import programs
from controllers.te.optimum.problem import flow_problem, pool_of
from controllers.te.optimum.search import movable
from controllers.topology import Path

Shares = list[tuple[Path, int]]
"""Paths with their weights, the heaviest first."""
_Way = tuple[int, ...]
"""A path, as the positions of its arcs among the working ones."""

_HOP_COST = 0.1
"""What a longer path costs for each hop, where a move costs 1."""
_KEEPING_COST = 0.01
"""The cost of leaving a request divided, so that one is made whole when it can be."""
_EXCESS_COST = 1e7


class Subject(NamedTuple):
    """What may get other paths: a request with its LSPs that are up, or one LSP by itself."""

    request: Request
    lsps: Sequence[Lsp]
    divisible: bool

    @property
    def has_its_bandwidth(self) -> bool:
        return sum(lsp.bandwidth_bps for lsp in self.lsps) == self.request.bandwidth_bps

    @property
    def is_settled(self) -> bool:
        """Whether it has all its bandwidth on one path."""
        return len(self.lsps) == 1 and self.has_its_bandwidth


def subjects_of(
    network: Network, divides: Callable[[Request], bool], in_full: bool
) -> list[Subject]:
    """All that may move. Requests that lack some bandwidth are among them only `in_full`."""
    free = {x.name: x for x in movable(network) if not is_constrained(x.request)}
    found = []
    for request, lsps in network.requests():
        subject = Subject(request, lsps, divides(request) or len(lsps) > 1)
        may_move = not (request.pinned or is_constrained(request) or request.max_delay_s)
        if (
            may_move
            and (in_full or subject.has_its_bandwidth)
            and all(x.name in free for x in lsps)
        ):
            found.append(subject)
            for lsp in lsps:
                del free[lsp.name]
    found += [Subject(x.request, [x], False) for x in free.values() if not x.request.max_delay_s]
    return [each for each in found if each.request.bandwidth_bps]


class Rerouting:
    """`least` is the lowest possible peak, if only the subjects change their paths."""

    def __init__(self, network: Network, subjects: Sequence[Subject]) -> None:
        self._network, self._arcs, shared = network, network.arcs, network.shared_capacity
        held: Counter[int] = Counter()
        for lsp in (lsp for each in subjects for lsp in each.lsps):
            for arc in lsp.path.arcs:
                held[pool_of(arc, shared)] += lsp.request.bandwidth_bps
        problem = flow_problem(
            self._arcs,
            ((x.source, x.destination, x.bandwidth_bps) for x, _, _ in subjects),
            shared,
            lambda arc: network.reserved(arc) - held[pool_of(arc, shared)],
        )
        connected = {(source, destination) for source, destination, _ in problem.demands}
        self._subjects = [x for x in subjects if (x[0].source, x[0].destination) in connected]
        self.least = 0.0
        if connected:
            self._solution = programs.least_peak(problem, None)
            self.least = self._solution.peak

    def plan(self, tolerance: float) -> Iterator[tuple[Subject, Shares]]:
        """The subjects that need other paths, for a peak within this share of the least."""
        if not self._subjects:
            return
        graph = self._solution.graph
        ways = list(self._candidates())
        sizes = np.array([each.request.bandwidth_bps for each in self._subjects], dtype=float)
        reservable = np.zeros(len(graph.capacity))
        reservable[graph.pool] = [self._network.reservable(arc) for arc in self._arcs]
        aim, most = (
            np.minimum(peak * graph.capacity, reservable * max(1, peak)) - graph.taken
            for peak in (self.least * (1 + tolerance / 2), self.least * (1 + tolerance))
        )
        shares, loads = self._solve(ways, sizes, aim)
        for number in sorted((n for n in shares if len(shares[n]) > 1), key=sizes.__getitem__):
            self._make_whole(shares[number], sizes[number], loads, most, self._subjects[number])
        for number, subject in enumerate(self._subjects):
            if number in shares or not subject.is_settled:
                own = shares.get(number) or {next(iter(ways[number])): 1.0}
                yield subject, self._weighted(own)

    def _candidates(self) -> Iterator[dict[_Way, float]]:
        """For each subject, the cost of each path. It starts on the first, at no cost."""
        graph, place = self._solution.graph, {a.index: n for n, a in enumerate(self._arcs)}
        tail = graph.tail.tolist()
        trees = {x: [tree.tolist() for tree in own] for x, own in self._solution.trees.items()}
        for request, lsps, _ in self._subjects:
            largest_first = sorted(lsps, key=lambda lsp: -lsp.request.bandwidth_bps)
            own = [tuple([place[arc.index] for arc in x.path.arcs]) for x in largest_first]
            if not own and (
                path := self._network.shortest_path(request.source, request.destination)
            ):
                own = [tuple([place[arc.index] for arc in path.arcs])]
            costs = dict.fromkeys(own, _KEEPING_COST)
            for tree in trees[request.source]:
                back, router = [], graph.routers[request.destination]
                while (arc := tree[router]) >= 0:
                    back.append(arc)
                    router = tail[arc]
                extra = max(0, len(back) - len(own[0]))
                costs.setdefault(tuple(back[::-1]), (1 if lsps else _HOP_COST) + _HOP_COST * extra)
            yield costs

    def _solve(
        self, ways: Sequence[dict[_Way, float]], sizes: programs.Floats, aim: programs.Floats
    ) -> tuple[dict[int, dict[_Way, float]], programs.Floats]:
        """The shares of the subjects that leave their first path, and the load on each pool."""
        graph = self._solution.graph
        firsts = [next(iter(own)) for own in ways]
        others = [(n, way) for n, own in enumerate(ways) for way in own if way is not firsts[n]]
        owners = np.array([number for number, _ in others], dtype=np.intp)
        on_first = sparse.diags(sizes) @ self._crossing(firsts)
        loads = np.asarray(on_first.sum(axis=0)).ravel()
        change = sparse.diags(sizes[owners]) @ self._crossing([way for _, way in others])
        change -= on_first[owners]
        scale, pools = self.least * graph.capacity, len(graph.capacity)
        several = np.flatnonzero(np.bincount(owners, minlength=len(ways)) > 1)
        of_subject = sparse.identity(len(ways), format="csr")[owners][:, several]
        upper = np.append((aim - loads) / scale, np.ones(len(several)))
        program = programs.Program(np.full(len(upper), -np.inf), upper)
        program.add(np.full(pools, _EXCESS_COST), -sparse.eye(pools, len(upper)))
        costs = np.array([ways[number][way] for number, way in others])
        program.add(costs, sparse.hstack([change @ sparse.diags(1 / scale), of_subject]), most=1)
        moved = program.solve()[1][pools:]
        shares: dict[int, dict[_Way, float]] = {}
        for column in np.flatnonzero(moved > 1e-6):
            number, way = others[column]
            shares.setdefault(number, {})[way] = moved[column]
        for number, own in shares.items():
            if (rest := 1 - sum(own.values())) > 1e-6:
                own[firsts[number]] = rest
        return shares, loads + moved @ change

    def _crossing(self, ways: Sequence[_Way]) -> sparse.csr_matrix:
        """A row for each path, with a 1 for each pool that it draws on."""
        graph, starts = self._solution.graph, np.cumsum([0, *map(len, ways)])
        pools = graph.pool[np.array([arc for way in ways for arc in way], dtype=np.intp)]
        shape = len(ways), len(graph.capacity)
        return sparse.csr_matrix((np.ones(len(pools)), pools, starts), shape)

    def _make_whole(
        self,
        shares: dict[_Way, float],
        size: float,
        loads: programs.Floats,
        most: programs.Floats,
        subject: Subject,
    ) -> None:
        """Put a subject on one of its paths if that keeps the loads under `most`, or if it must."""
        pool, rest = self._solution.graph.pool, loads.copy()
        for way, share in shares.items():
            rest[pool[list(way)]] -= size * share
        excess = {way: ((rest + size) / most.clip(1))[pool[list(way)]].max() for way in shares}
        best = min(shares, key=lambda way: (max(1, excess[way]), -shares[way]))
        if excess[best] <= 1 or not subject.divisible:
            rest[pool[list(best)]] += size
            loads[:] = rest
            shares.clear()
            shares[best] = 1.0

    def _weighted(self, shares: dict[_Way, float]) -> Shares:
        ways = sorted(shares, key=lambda way: -shares[way])[:HASH_BUCKETS]
        weights = divided(WHOLE_WEIGHT, [round(1e9 * shares[way]) for way in ways])
        paths = (Path(tuple([self._arcs[arc] for arc in way])) for way in ways)
        return [(path, weight) for path, weight in zip(paths, weights, strict=True) if weight]


def fits(network: Network, request: Request, shares: Shares, held: Sequence[Lsp] = ()) -> bool:
    """Whether a request has room on these paths, if it gives up what it has `held`."""
    needed: Counter[int] = Counter()
    topology, sizes = network._topology, divided(request.bandwidth_bps, [w for _, w in shares])
    parts = [(path, size) for (path, _), size in zip(shares, sizes, strict=True)]
    for path, size in [*parts, *((lsp.path, -lsp.request.bandwidth_bps) for lsp in held)]:
        for arc in topology.occupied(path):
            needed[arc.index] += size
    arcs = (arc for path, _ in shares for arc in path.arcs)
    return all(network.is_up(a) and network.available(a) >= needed[a.index] for a in arcs)


def in_turn(network: Network, plan: Iterable[tuple[Subject, Shares]]) -> tuple[list[Move], Network]:
    """The moves in an order in which each has room, and the network after them.

    A move that never has room is left out.
    """
    ted = copy.deepcopy(network._ted)
    after, moves, waiting = Network(ted, network.random), [], list(plan)
    while waiting:
        blocked = []
        for subject, shares in waiting:
            request, lsps, _ = subject
            if not fits(after.for_class(request.traffic_class), request, shares, lsps):
                blocked.append((subject, shares))
                continue
            for lsp in lsps:
                ted.discard(lsp.name)
            sizes = divided(request.bandwidth_bps, [weight for _, weight in shares])
            for number, (path, _) in enumerate(shares):
                part = replace(
                    request, name=f"{request.name}\0{number}", bandwidth_bps=sizes[number]
                )
                ted.add(Lsp(part, path))
            is_simple = len(shares) == 1 and subject.is_settled
            name, paths = (
                (lsps[0].name, shares[0][0]) if is_simple else (request.name, Multipath(shares))
            )
            moves.append(Move(name, paths))
        waiting = blocked if len(blocked) < len(waiting) else []
    return moves, after

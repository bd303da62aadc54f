"""JOINED: Working links and the demands between routers, as plain values that a solver can take.

The multi-commodity-flow bounds, for demands that may be divided freely over any paths.

With `seconds`, the solver raises a `LabError` once it has taken that long.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from controllers.topology import Arc

Demand = tuple[str, str, float]
"""From, to, and bit/s."""


class Pipe(NamedTuple):
    """A working arc. Those with the same `pool` draw on one capacity."""

    source: str
    target: str
    pool: int
    capacity_bps: int
    taken_bps: int


@dataclass(frozen=True)
class Problem:
    """`demands` has one for each pair that working links connect. The rest is `cut_off_bps`."""

    pipes: tuple[Pipe, ...]
    demands: tuple[Demand, ...]
    cut_off_bps: float

    @property
    def connected_bps(self) -> float:
        return sum(bps for _, _, bps in self.demands)

    @property
    def size(self) -> int:
        """The number of flow variables."""
        return len({source for source, _, _ in self.demands}) * len(self.pipes)


def pool_of(arc: Arc, shared: bool) -> int:
    return 2 * arc.link if shared else arc.index


def pose(
    arcs: Iterable[Arc],
    demands: Iterable[Demand],
    shared: bool = False,
    taken: Callable[[Arc], int] = lambda arc: 0,
) -> Problem:
    """`arcs` are both directions of each working link. What is `taken` there cannot move."""
    pipes = tuple(
        Pipe(arc.source, arc.target, pool_of(arc, shared), arc.capacity_bps, taken(arc))
        for arc in arcs
    )
    pairs: dict[tuple[str, str], float] = {}
    for source, destination, bps in demands:
        if bps:
            pairs[source, destination] = pairs.get((source, destination), 0) + bps
    island = _islands(pipes)
    connected = {(a, b) for a, b in pairs if island.get(a, a) == island.get(b, b)}
    return Problem(
        pipes,
        tuple((*pair, pairs[pair]) for pair in sorted(connected)),
        sum(bps for pair, bps in pairs.items() if pair not in connected),
    )


def _islands(pipes: Iterable[Pipe]) -> dict[str, str]:
    """For each router with a working link, one router that stands for all that it can reach."""
    neighbours: dict[str, list[str]] = {}
    for pipe in pipes:
        neighbours.setdefault(pipe.source, []).append(pipe.target)
    island: dict[str, str] = {}
    for first in neighbours:
        frontier = [first]
        while frontier:
            if (router := frontier.pop()) not in island:
                island[router] = first
                frontier += neighbours[router]
    return island


@lru_cache(maxsize=16)
def least_peak(problem: Problem, seconds: float | None = None) -> float:
    """The least utilisation of the fullest link with all demands carried. It may be over 1."""
    if not problem.demands:
        return evident_peak(problem)
    from controllers.te.optimum import programs  # SciPy is slow to import.

    return programs.least_peak(problem, seconds)


@lru_cache(maxsize=16)
def most_admissible(problem: Problem, seconds: float | None = None) -> float:
    """The most bit/s that fit, if any part of any demand may be left out."""
    if not problem.demands or least_peak(problem, seconds) <= 1:
        return problem.connected_bps
    from controllers.te.optimum import programs

    return programs.most_admissible(problem, seconds)


def evident_peak(problem: Problem) -> float:
    """A weaker bound that needs no solver: a router's own traffic must cross its own links."""
    capacity: Counter[tuple[str, str]] = Counter()
    load: dict[tuple[str, str], float] = defaultdict(float)
    for pipe in problem.pipes:
        for side in (("out", pipe.source), ("in", pipe.target)):
            capacity[side] += pipe.capacity_bps
            load[side] += pipe.taken_bps
    for source, destination, bps in problem.demands:
        load["out", source] += bps
        load["in", destination] += bps
    fixed = (pipe.taken_bps / pipe.capacity_bps for pipe in problem.pipes)
    return max((*fixed, *(load[side] / capacity[side] for side in capacity)), default=0.0)

"""Working links and the demands between routers, as plain values that a solver can take."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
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

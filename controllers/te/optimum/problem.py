"""The multi-commodity flow problem: working links and demands, as plain values for a solver."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from controllers.errors import LabError
from controllers.topology import Arc

Demand = tuple[str, str, float]
"""The source, the destination, and the rate in bit/s."""


class FlowArc(NamedTuple):
    """A working arc. Arcs with the same `pool` share one capacity."""

    source: str
    target: str
    pool: int
    capacity_bps: int
    taken_bps: int


@dataclass(frozen=True)
class FlowProblem:
    """`demands` has one entry for each connected pair. `cut_off_bps` is all other traffic."""

    arcs: tuple[FlowArc, ...]
    demands: tuple[Demand, ...]
    cut_off_bps: float

    @property
    def connected_bps(self) -> float:
        return sum(bps for _, _, bps in self.demands)

    @property
    def size(self) -> int:
        """Sources times arcs, with which the solver's work grows."""
        return len({source for source, _, _ in self.demands}) * len(self.arcs)


@dataclass(frozen=True)
class SolverLimits:
    """The largest `size` of a problem, and the most time to solve it."""

    size: int
    seconds: float | None

    def check(self, problem: FlowProblem) -> None:
        if problem.size > self.size:
            raise LabError(
                f"sources times link directions are {problem.size:,}, and the limit is "
                f"{self.size:,}"
            )


RUN_LIMITS = SolverLimits(1_000_000, 10.0)
"""For a command that gives the bounds beside its other results."""
STUDY_LIMITS = SolverLimits(5_000_000, 600.0)
"""For `compare` and `survey`, whose purpose is the bounds, and for a `load`."""


def pool_of(arc: Arc, shared: bool) -> int:
    """The capacity that an arc draws on: its own, or its link's if the directions share one."""
    return 2 * arc.link if shared else arc.index


def flow_problem(
    working: Iterable[Arc],
    demands: Iterable[Demand],
    shared: bool = False,
    taken: Callable[[Arc], int] = lambda arc: 0,
) -> FlowProblem:
    """`working` has both directions of each link that is up.

    `taken` gives the load on an arc that cannot be moved.
    """
    arcs = tuple(
        FlowArc(arc.source, arc.target, pool_of(arc, shared), arc.capacity_bps, taken(arc))
        for arc in working
    )
    pairs: dict[tuple[str, str], float] = {}
    for source, destination, bps in demands:
        if bps:
            pairs[source, destination] = pairs.get((source, destination), 0) + bps
    component = _components(arcs)
    connected = {(a, b) for a, b in pairs if component.get(a, a) == component.get(b, b)}
    return FlowProblem(
        arcs,
        tuple((*pair, pairs[pair]) for pair in sorted(connected)),
        sum(bps for pair, bps in pairs.items() if pair not in connected),
    )


def _components(arcs: Iterable[FlowArc]) -> dict[str, str]:
    """Map each router that has a working link to one router of its connected component."""
    neighbours: dict[str, list[str]] = {}
    for arc in arcs:
        neighbours.setdefault(arc.source, []).append(arc.target)
    component: dict[str, str] = {}
    for first in neighbours:
        frontier = [first]
        while frontier:
            if (router := frontier.pop()) not in component:
                component[router] = first
                frontier += neighbours[router]
    return component

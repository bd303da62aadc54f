"""The multi-commodity-flow bounds, for demands that may be divided freely over any paths.

With `seconds`, the solver raises a `LabError` once it has taken that long.
"""

from collections import Counter, defaultdict
from functools import lru_cache

from controllers.optimum.problem import Problem


@lru_cache(maxsize=16)
def least_peak(problem: Problem, seconds: float | None = None) -> float:
    """The least utilisation of the fullest link with all demands carried. It may be over 1."""
    if not problem.demands:
        return evident_peak(problem)
    from controllers.optimum import programs  # SciPy is slow to import.

    return programs.least_peak(problem, seconds)


@lru_cache(maxsize=16)
def most_admissible(problem: Problem, seconds: float | None = None) -> float:
    """The most bit/s that fit, if any part of any demand may be left out."""
    if not problem.demands or least_peak(problem, seconds) <= 1:
        return problem.connected_bps
    from controllers.optimum import programs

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

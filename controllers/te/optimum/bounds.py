"""The best that any routing could do, if demands could be split freely over any paths.

With `seconds`, the solver raises `LabError` once it has run that long.
"""

from collections import Counter, defaultdict
from collections.abc import Callable

from controllers.errors import LabError
from controllers.network import Network
from controllers.te.optimum.problem import FlowProblem, flow_problem, pool_of
from controllers.te.optimum.search import movable

_MOST_REMEMBERED = 100_000
_solved: dict[tuple[str, int], float] = {}
"""By the program's name and the problem's hash, since a problem itself may take megabytes."""


def least_peak(problem: FlowProblem, seconds: float | None = None) -> float:
    """The lowest possible utilisation of the fullest link, with all demands carried.

    It may be more than 1.
    """
    if not problem.demands:
        return node_cut_peak(problem)
    from controllers.te.optimum import programs  # It is slow to import.

    return _remembered("peak", problem, lambda: programs.least_peak(problem, seconds).bound)


def most_admissible(problem: FlowProblem, seconds: float | None = None) -> float:
    """The most bit/s that fit, if any part of any demand may be rejected."""
    if not problem.demands or least_peak(problem, seconds) <= 1 + 1e-9:
        return problem.connected_bps
    from controllers.te.optimum import programs

    return _remembered("most", problem, lambda: programs.most_admissible(problem, seconds))


def _remembered(program: str, problem: FlowProblem, solve: Callable[[], float]) -> float:
    """The policies of a study all get the same demands, and so have the same bounds."""
    if (key := (program, hash(problem))) not in _solved:
        if len(_solved) >= _MOST_REMEMBERED:
            _solved.clear()
        _solved[key] = solve()
    return _solved[key]


def node_cut_peak(problem: FlowProblem) -> float:
    """A weaker bound that needs no solver: a router's own traffic must cross its own links."""
    capacity: Counter[tuple[str, str]] = Counter()
    load: dict[tuple[str, str], float] = defaultdict(float)
    for arc in problem.arcs:
        for side in (("out", arc.source), ("in", arc.target)):
            capacity[side] += arc.capacity_bps
            load[side] += arc.taken_bps
    for source, destination, bps in problem.demands:
        load["out", source] += bps
        load["in", destination] += bps
    fixed = (arc.taken_bps / arc.capacity_bps for arc in problem.arcs)
    return max((*fixed, *(load[side] / capacity[side] for side in capacity)), default=0.0)


def bound(network: Network) -> float:
    """A lower bound on the peak utilisation, if only the `movable` LSPs may change their paths."""
    lsps, shared = movable(network), network.shared_capacity
    movable_bps: Counter[int] = Counter()
    for lsp in lsps:
        for arc in lsp.path:
            movable_bps[pool_of(arc, shared)] += lsp.bandwidth_bps
    problem = flow_problem(
        network.arcs,
        ((lsp.request.source, lsp.request.destination, lsp.bandwidth_bps) for lsp in lsps),
        shared,
        lambda arc: network.reserved(arc) - movable_bps[pool_of(arc, shared)],
    )
    try:
        return least_peak(problem)
    except LabError:
        return node_cut_peak(problem)

"""How far a policy is from the bounds at one moment. `Distance` is part of the result formats."""

from dataclasses import dataclass, field, replace

from controllers.errors import LabError
from controllers.memory import Immutable
from controllers.te.optimum.bounds import Problem, least_peak, most_admissible


@dataclass(frozen=True)
class Limits:
    """The most flow variables of a program, and the most time for solving it."""

    size: int
    seconds: float | None


IN_PASSING = Limits(20_000, 10.0)
ON_REQUEST = Limits(200_000, 600.0)


@dataclass(frozen=True)
class Workings(Immutable):
    """`unserved` names the requests that lack some or all of their bandwidth."""

    problem: Problem
    unserved: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Distance:
    """The moment just before `at_s`. Rates are what is requested, as written, before `scale`.

    `admitted_bps` has a path, and `carried_bps` is the part of it that the links have room for.
    `peak_gap_percent` exists only if all that is not cut off is admitted, since refusing lowers the
    peak. If there are no bounds, `note` says why.
    """

    at_s: float
    requests: int
    offered_bps: int
    cut_off_bps: int
    admitted_bps: int
    carried_bps: int
    admissible_bps: int | None = None
    carried_gap_percent: float | None = None
    peak_percent: float
    least_peak_percent: float | None = None
    peak_gap_percent: float | None = None
    note: str | None = None
    workings: Workings = field(compare=False, repr=False)


def bounded(distance: Distance | None, limits: Limits = IN_PASSING) -> Distance | None:
    """With the bounds filled in. This is apart from the run, so that no VM has to load SciPy."""
    if distance is None:
        return None
    problem = distance.workings.problem
    try:
        if problem.size > limits.size:
            raise LabError(
                f"the program has {problem.size:,} variables, and the limit is {limits.size:,}"
            )
        least = 100 * least_peak(problem, limits.seconds)
        most = round(most_admissible(problem, limits.seconds))
    except Exception as error:  # No fault of the yardstick's may cost a run its results.
        why = str(error) or type(error).__name__
        return replace(distance, note=f"The bounds were not computed: {why}.")
    whole = distance.admitted_bps == problem.connected_bps
    return replace(
        distance,
        admissible_bps=most,
        carried_gap_percent=_gap(most - distance.carried_bps, most),
        least_peak_percent=least,
        peak_gap_percent=_gap(distance.peak_percent - least, least) if whole else None,
    )


def _gap(difference: float, bound: float) -> float | None:
    """The solver's last digits are noise, and would show as a gap of minus nothing."""
    return round(100 * difference / bound, 4) + 0.0 if bound else None

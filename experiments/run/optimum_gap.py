"""How far a policy is from the optimum. `OptimumGap` is part of the result formats."""

from dataclasses import dataclass, field, fields, replace
from typing import Protocol, TypeVar

from controllers.memory import Immutable
from controllers.te.optimum.bounds import least_peak, most_admissible
from controllers.te.optimum.problem import RUN_LIMITS, FlowProblem, SolverLimits


@dataclass(frozen=True)
class GapInputs(Immutable):
    """What the bounds are computed from. It is left out of the JSON.

    `unserved` names the requests that lack some or all of their bandwidth.
    """

    problem: FlowProblem
    unserved: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class OptimumGap:
    """The state just before `at_s`. Rates are the requested ones, as written, before `scale`.

    `admitted_bps` has a path, and `carried_bps` is the part of that which fits in the links.
    `peak_gap_percent` exists only if every request with connected ends is admitted, since a
    rejection lowers the peak. `note` says why there are no bounds, or what they ignore.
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
    workings: GapInputs = field(compare=False, repr=False)


@dataclass(frozen=True, kw_only=True)
class StepGap(OptimumGap):
    """The end of one step of a series. `step` counts from 1, and `time` is its name in its source.

    `paths_changed` counts the requests that use other links than at the end of the step before.
    Only a run with traffic has `load_peak_percent`: the fullest link's mean load in the step.
    """

    step: int
    time: str | None
    start_s: float
    paths_changed: int
    load_peak_percent: float | None = None


STEP_COLUMNS = [
    *("step", "time", "start_s"),
    *(each.name for each in fields(OptimumGap) if each.name != "workings"),
    *("paths_changed", "load_peak_percent"),
]
"""Those of steps.csv."""


class Judged(Protocol):
    """A run, a trial, or a row of a comparison."""

    @property
    def policy(self) -> str: ...

    @property
    def optimum(self) -> OptimumGap | None: ...

    @property
    def steps(self) -> list[StepGap]: ...


G = TypeVar("G", bound=OptimumGap)
J = TypeVar("J", bound=Judged)


def with_all_bounds(run: J, limits: SolverLimits = RUN_LIMITS) -> J:
    """A run or a trial, with the bounds of its busiest moment and of each of its steps."""
    steps = [with_bounds(step, limits) for step in run.steps]
    optimum = run.optimum and with_bounds(run.optimum, limits)
    return replace(run, optimum=optimum, steps=steps)  # type: ignore[type-var]


def with_bounds(gap: G, limits: SolverLimits = RUN_LIMITS) -> G:
    """Solve for the bounds. This is separate from the run, so that no VM has to load SciPy."""
    problem = gap.workings.problem
    try:
        limits.check(problem)
        least = 100 * least_peak(problem, limits.seconds)
        most = round(most_admissible(problem, limits.seconds))
    except Exception as error:  # A solver's failure must not lose the run's results.
        why = str(error) or type(error).__name__
        return replace(gap, note=f"The bounds were not computed: {why}.")
    whole = gap.admitted_bps == problem.connected_bps
    return replace(
        gap,
        admissible_bps=most,
        carried_gap_percent=_gap_percent(most - gap.carried_bps, most),
        least_peak_percent=least,
        peak_gap_percent=_gap_percent(gap.peak_percent - least, least) if whole else None,
    )


def _gap_percent(difference: float, bound: float) -> float | None:
    """In per cent, and rounded: the solver's last digits are noise, and would show as -0.0."""
    return round(100 * difference / bound, 4) + 0.0 if bound else None

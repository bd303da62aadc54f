"""What `compare` and `survey` yield: the formats of comparison.json and survey.json."""

from dataclasses import dataclass, field
from typing import Generic, TypeVar

from controllers.errors import LabError
from experiments.build import FORMAT, library_versions
from experiments.run.optimum_gap import STUDY_LIMITS, OptimumGap, with_bounds
from experiments.run.results import timestamp
from experiments.studies.simulate.trials import TrialJob, play


@dataclass(frozen=True, kw_only=True)
class ComparisonRow:
    """One policy on one network. `load_percent` and `factor` say how its demands were scaled."""

    network: str
    load_percent: float | None
    factor: float
    policy: str
    moves: int
    optimum: OptimumGap


@dataclass(frozen=True, kw_only=True)
class SurveyRow(ComparisonRow):
    """With no `link`, nothing has failed. `lost_bps` is not cut off, and yet not carried."""

    link: int | None
    between: list[str] | None
    parallel: int | None
    lost_bps: int
    unserved: list[str]


@dataclass(frozen=True)
class LeftOut:
    network: str
    policy: str
    reason: str


R = TypeVar("R", bound=ComparisonRow)


@dataclass(frozen=True, kw_only=True)
class OptimumResult(Generic[R]):
    """`notes` say what was assumed of each imported network."""

    format: int = FORMAT
    simulated: bool = True
    created: str = field(default_factory=timestamp)
    versions: dict[str, str | None] = field(default_factory=lambda: library_versions("sim"))
    sources: list[str]
    split: str | None
    notes: list[str]
    rows: list[R]
    left_out: list[LeftOut]


def judge(job: TrialJob) -> tuple[OptimumGap, int] | str:
    """A policy's distance from the bounds and its moves, or why it has none."""
    try:
        trial = play(*job)
    except LabError as error:
        return str(error)
    if (distance := with_bounds(trial.optimum, STUDY_LIMITS)) is None:
        return "no bandwidth is requested after the warm-up"
    return distance, trial.admission.actions.reroutes

"""The formats of comparison.json and survey.json."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

from experiments.build import FORMAT, library_versions
from experiments.run.optimum_gap import OptimumGap, StepGap
from experiments.run.results import as_json, timestamp
from experiments.scenario.model import Scenario

NOTHING_REQUESTED = "no bandwidth is requested after the warm-up"


class Verdict(NamedTuple):
    """What one job finds. These are fields of its row."""

    optimum: OptimumGap
    moves: int
    steps: list[StepGap]
    warnings: list[str]


def warnings_besides_notes(scenario: Scenario, warnings: Iterable[str]) -> list[str]:
    """A study gives the notes on its network only once."""
    return [text for text in warnings if text not in scenario.topology.notes]


@dataclass(frozen=True, kw_only=True)
class ComparisonRow:
    """One policy on one network. `load_percent` and `factor` say how its demands were scaled.

    With a series of matrices, `optimum` is that of its busiest step. Only `compare` gives a `rank`.
    """

    network: str
    load_percent: float | None
    factor: float
    policy: str
    moves: int
    optimum: OptimumGap
    rank: int | None = None
    steps: list[StepGap] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class SurveyRow(ComparisonRow):
    """With no `link` and no `srlg`, nothing has failed. With a `metric`, the link got that instead.

    `lost_bps` still has a route, but is not carried.
    """

    link: int | None
    between: list[str] | None
    parallel: int | None
    lost_bps: int
    unserved: list[str]
    srlg: str | None = None
    metric: int | None = None

    @property
    def is_whole(self) -> bool:
        """Whether this is the row of the network as it was."""
        return self.link is None and self.srlg is None


@dataclass(frozen=True)
class LeftOut:
    """A policy that has no row, and why."""

    network: str
    policy: str
    reason: str


@dataclass(frozen=True)
class Unfinished:
    """How far a study got before it was stopped. `policies` lack some or all of their rows."""

    cause: str
    finished: int
    planned: int
    policies: list[str]


R = TypeVar("R", bound=ComparisonRow)


@dataclass(frozen=True, kw_only=True)
class OptimumResult(Generic[R]):
    """`notes` say what was assumed of each imported network.

    A `partial` result lacks rows, and only such a result has `unfinished`.
    """

    format: int = FORMAT
    simulated: bool = True
    created: str = field(default_factory=timestamp)
    partial: bool = False
    unfinished: Unfinished | None = None
    versions: dict[str, str | None] = field(default_factory=lambda: library_versions("sim"))
    sources: list[str]
    split: str | None
    notes: list[str]
    rows: list[R]
    left_out: list[LeftOut]

    def to_json(self) -> dict[str, Any]:
        data = as_json(self)
        if not self.partial:
            del data["unfinished"]
        return data

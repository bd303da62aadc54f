"""The runs behind the reproduction of reallocation. No input is fitted to a published figure."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from controllers.te.notifications import Notification
from controllers.topology import Path
from controllers.units import parse_rate
from experiments.papers.common.paper import ExperimentJob, scenario_data, scenario_with
from experiments.run.admission_statistics import AdmissionRecorder
from experiments.scenario.model import Scenario
from experiments.studies.simulate.results import Trial
from experiments.studies.simulate.trials import play

ALGORITHMS = ("fbo", "fno", "alp")
FIXED, REROUTING = "fixed", "alp with rerouting"
LOADS_PERCENT = {"first": 100, "second": 75, "light": 25}
"""What each path is offered at first, as a share of its size."""


@dataclass(frozen=True)
class ReallocationRunSize:
    """Calls are `coarseness` times larger and fewer. `triggers` are tried besides the usual."""

    coarseness: int
    seeds: int
    triggers: tuple[str, ...]


FULL = ReallocationRunSize(1, 5, ("blocking", "load"))
QUICK = ReallocationRunSize(2, 3, ())


@dataclass(frozen=True)
class ReallocationRun:
    """`rerouted` counts the paths that end on another route than they began on."""

    trial: Trial
    rerouted: int
    moves_in_first_half: int


ReallocationRuns = dict[tuple[str, str], list[ReallocationRun]]
"""By experiment and policy."""


class _PathRecorder(AdmissionRecorder):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.first: dict[str, Path | None] = {}
        self.last: dict[str, Path | None] = {}
        self.early_moves = 0

    def lsp(self, notice: Notification) -> None:
        self.first.setdefault(notice.name, notice.path)
        self.last[notice.name] = notice.path
        early = self._admission.engine.now < self._scenario.duration_s / 2
        self.early_moves += early and notice.what == "moved"


def plan_jobs(size: ReallocationRunSize) -> list[ExperimentJob[str]]:
    fixed = {"name": "fbo", "label": FIXED, "trigger": "never"}
    rerouting = {"name": "alp", "label": REROUTING, "reroute": "true"}
    triggers = [{"name": "alp", "label": each, "trigger": each} for each in size.triggers]
    plan = {
        "first": [*({"name": name} for name in ALGORITHMS), fixed],
        "second": [{"name": "alp"}, rerouting, *triggers],
        "light": [rerouting],
    }
    return [
        job
        for name, policies in plan.items()
        for job in ExperimentJob.for_seeds(name, _scenario(name, size, policies), size.seeds)
    ]


def run_job(job: ExperimentJob[str]) -> ReallocationRun:
    paths = _PathRecorder(job.scenario)
    trial = play(job.scenario, job.policy, recorder=paths)
    rerouted = sum(path != paths.first[name] for name, path in paths.last.items())
    return ReallocationRun(trial, rerouted, paths.early_moves)


def _scenario(
    experiment: str, size: ReallocationRunSize, policies: Sequence[dict[str, str]]
) -> Scenario:
    base = scenario_data("reallocation")

    def loaded(stream: dict[str, Any]) -> dict[str, Any]:
        load = parse_rate(stream["load"]) * LOADS_PERCENT[experiment] // 100
        call = parse_rate(stream["size"]) * size.coarseness
        steady: dict[str, Any] = {"changes": []} if experiment == "light" else {}
        return stream | {"load": f"{load}bps", "size": f"{call}bps"} | steady

    return scenario_with(
        "reallocation",
        policies=[base["policies"][0] | policy for policy in policies],
        requests=[loaded(stream) for stream in base["requests"]],
    )

"""The runs behind the reproduction of reallocation. No input is fitted to a published figure."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from controllers.te.notifications import Notification
from controllers.topology import Path
from controllers.units import parse_rate
from experiments.papers.scenarios import varied, written
from experiments.run.admission_statistics import AdmissionRecorder
from experiments.scenario.model import Scenario
from experiments.studies.simulate.results import Trial
from experiments.studies.simulate.trials import Simulator, TrialJob, jobs_of, play

ALGORITHMS = ("fbo", "fno", "alp")
FIXED, REROUTING = "fixed", "alp with rerouting"
LOADS_PERCENT = {"first": 100, "second": 75, "light": 25}
"""What each path is offered at first, as a share of its size."""


@dataclass(frozen=True)
class Size:
    """Calls are `coarseness` times larger and fewer. `triggers` are tried besides the usual."""

    coarseness: int
    seeds: int
    triggers: tuple[str, ...]


FULL = Size(1, 5, ("blocking", "load"))
QUICK = Size(2, 3, ())


@dataclass(frozen=True)
class Run:
    """`rerouted` counts the paths that end on another route than they began on."""

    trial: Trial
    rerouted: int
    moves_in_first_half: int


@dataclass(frozen=True)
class Study:
    """`runs` go by experiment and policy, and are in order of seed."""

    size: Size
    edge_routers: list[str]
    runs: dict[tuple[str, str], list[Run]]


class _Witness(AdmissionRecorder):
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


def conduct(size: Size, simulator: Simulator) -> Study:
    fixed = {"name": "fbo", "label": FIXED, "trigger": "never"}
    rerouting = {"name": "alp", "label": REROUTING, "reroute": "true"}
    triggers = [{"name": "alp", "label": each, "trigger": each} for each in size.triggers]
    plan = {
        "first": [*({"name": name} for name in ALGORITHMS), fixed],
        "second": [{"name": "alp"}, rerouting, *triggers],
        "light": [rerouting],
    }
    jobs = [
        (name, job)
        for name, policies in plan.items()
        for job in jobs_of(_scenario(name, size, policies), size.seeds)
    ]
    played = simulator.map("reallocation: simulating", _play, [job for _, job in jobs])
    runs: dict[tuple[str, str], list[Run]] = {}
    for (name, _), run in zip(jobs, played, strict=True):
        runs.setdefault((name, run.trial.policy), []).append(run)
    return Study(size, jobs[0][1][0].topology.edge_routers, runs)


def _play(job: TrialJob) -> Run:
    witness = _Witness(job[0])
    trial = play(*job, census=witness)
    rerouted = sum(path != witness.first[name] for name, path in witness.last.items())
    return Run(trial, rerouted, witness.early_moves)


def _scenario(experiment: str, size: Size, policies: Sequence[dict[str, str]]) -> Scenario:
    base = written("reallocation")

    def loaded(stream: dict[str, Any]) -> dict[str, Any]:
        load = parse_rate(stream["load"]) * LOADS_PERCENT[experiment] // 100
        call = parse_rate(stream["size"]) * size.coarseness
        steady: dict[str, Any] = {"changes": []} if experiment == "light" else {}
        return stream | {"load": f"{load}bps", "size": f"{call}bps"} | steady

    return varied(
        "reallocation",
        policies=[base["policies"][0] | policy for policy in policies],
        requests=[loaded(stream) for stream in base["requests"]],
    )

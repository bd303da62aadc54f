"""The runs behind the reproduction of reallocation. No input is fitted to a published figure."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from controllers.policy import Notification
from controllers.topology import Path
from controllers.units import parse_rate
from experiments.papers.common.jobs import (
    ExperimentJob,
    scenario_data,
    scenario_with,
    topology_data,
)
from experiments.run.admission_statistics import AdmissionRecorder
from experiments.scenario.model import Scenario
from experiments.studies.simulate.results import Trial
from experiments.studies.simulate.trials import play

ALGORITHMS = ("fbo", "fno", "alp")
FIXED, REROUTING, PER_CALL = "fixed", "alp with rerouting", "cspf"
LOADS_PERCENT = {"first": 100, "second": 75, "light": 25}
"""What each path is offered at first, as a share of its size."""

DIAGONALS, TWO_UPLINKS = "four diagonals in the core", "two links for each edge router"
_MORE_LINKS: dict[str, list[dict[str, Any]]] = {
    DIAGONALS: [
        {"between": [f"C{a}", f"C{b}"], "metric": "3"} for a, b in ((1, 4), (2, 3), (3, 6), (4, 5))
    ],
    TWO_UPLINKS: [
        {"between": [f"E{n}", f"C{n + 1 if n % 2 else n - 1}"], "metric": "3"} for n in range(1, 8)
    ],
}
"""For the sweep, which repeats the second experiment on these networks.

The new links have a high metric, so the paths begin on the same routes.
"""


@dataclass(frozen=True)
class ReallocationRunSize:
    """Calls are `coarseness` times larger and fewer. `triggers` are tried besides the usual.

    `traffic_s` is the length of a run with traffic.
    """

    coarseness: int
    seeds: int
    triggers: tuple[str, ...]
    sweep_seeds: int = 1
    traffic_s: int = 6


FULL = ReallocationRunSize(1, 5, ("blocking", "load"), 3, 18)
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
    scenarios = [(name, _scenario(name, size, policies)) for name, policies in plan.items()]
    per_call = _scenario("first", size, [{"name": PER_CALL}], lsps=[])
    scenarios.append(("first", per_call))
    jobs = [job for each in scenarios for job in ExperimentJob.for_seeds(*each, size.seeds)]
    for name, links in _MORE_LINKS.items():
        topology = topology_data("ladder15")
        topology["links"] += links
        scenario = _scenario("second", size, plan["second"][:2], topology=topology)
        jobs += ExperimentJob.for_seeds(name, scenario, size.sweep_seeds)
    return jobs


def traffic_jobs(size: ReallocationRunSize) -> list[ExperimentJob[str]]:
    """Four paths share a link, and every link has room for two calls more than its paths hold.

    Each is offered its own size. After a third of the run, one of the loads is tripled and one is
    cut to a third, and after two thirds the other two.
    """
    pairs, thirds = ["AY", "BZ", "BY", "AZ"], size.traffic_s / 3
    streams = [
        {
            "name": source + target,
            "load": "400kbps",
            "size": "100kbps",
            "holding": "1.5s",
            "pairs": [{"from": source, "to": target}],
            "changes": [{"at": f"{(1 + n // 2) * thirds}s", "factor": ("3", "0.333")[n % 2]}],
        }
        for n, (source, target) in enumerate(map(tuple, pairs))
    ]
    core = {"edge": "false"}
    topology = {
        "defaults": {"capacity": "1Mbps", "delay": "1ms"},
        "routers": {"A": {}, "B": {}, "C": core, "D": core, "Y": {}, "Z": {}},
        "links": [
            *({"between": list(ends)} for ends in ("AC", "BC", "DY", "DZ")),
            {"between": ["C", "D"], "capacity": "1800kbps"},
        ],
    }
    scenario = scenario_with(
        "reallocation",
        topology=topology,
        duration=f"{size.traffic_s}s",
        warm_up="0s",
        interval="1s",
        policies=[
            {"name": "fbo", "label": FIXED, "trigger": "never"},
            *({"name": name, "rejections": "1"} for name in ALGORITHMS),
        ],
        lsps=[{"name": x, "from": x[0], "to": x[1], "bandwidth": "400kbps"} for x in pairs],
        requests=streams,
    )
    return ExperimentJob.for_seeds("four paths", scenario, 1)


def run_job(job: ExperimentJob[str]) -> ReallocationRun:
    paths = _PathRecorder(job.scenario)
    trial = play(job.scenario, job.policy, recorder=paths)
    rerouted = sum(path != paths.first[name] for name, path in paths.last.items())
    return ReallocationRun(trial, rerouted, paths.early_moves)


def _scenario(
    experiment: str, size: ReallocationRunSize, policies: Sequence[dict[str, str]], **more: Any
) -> Scenario:
    base = scenario_data("reallocation")

    def loaded(stream: dict[str, Any]) -> dict[str, Any]:
        load = parse_rate(stream["load"]) * LOADS_PERCENT[experiment] // 100
        call = parse_rate(stream["size"]) * size.coarseness
        steady: dict[str, Any] = {"changes": []} if experiment == "light" else {}
        return stream | {"load": f"{load}bps", "size": f"{call}bps"} | steady

    changes = {
        "policies": [x if x["name"] == PER_CALL else base["policies"][0] | x for x in policies],
        "requests": [loaded(stream) for stream in base["requests"]],
    }
    return scenario_with("reallocation", **changes | more)

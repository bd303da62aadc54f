"""The runs behind the reproduction of TEAM. No input is fitted to a published figure."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from controllers.controls import PRESETS, Costs
from controllers.units import parse_rate
from experiments.papers.common.paper import ExperimentJob, scenario_data, scenario_with
from experiments.run.admission_results import AdmissionStatistics
from experiments.scenario.model import Scenario
from experiments.studies.simulate.results import Trial
from experiments.studies.simulate.trials import play

PREEMPTIONS = (*PRESETS, "none")
RULES = ("never", "per_request", "threshold", "optimal")
MEDIUM_LOAD = 50
PAIR_HOPS, PAIR_MBPS, PAIR_HOLDING_S = 4, 1, 100


@dataclass(frozen=True)
class TeamRunSize:
    """Requests are `coarseness` times larger and fewer, and signalling as many times costlier."""

    coarseness: int
    seeds: int
    sweep_seeds: int
    loads_percent: tuple[int, ...]
    signalling_factors: tuple[int, ...]
    erlangs: tuple[int, ...]
    pair_s: int


FULL = TeamRunSize(1, 5, 3, (30, 40, 60), (3, 10), (1, 2, 5, 10), 20_000)
QUICK = TeamRunSize(10, 3, 2, (40, 60), (3, 10), (1, 2, 5), 5_000)


@dataclass(frozen=True)
class TeamResults:
    """`trials` has the trials by experiment and policy, in order of seed."""

    size: TeamRunSize
    trials: dict[tuple[str, str], list[Trial]]

    def runs(self, experiment: str, policy: str) -> list[AdmissionStatistics]:
        return [trial.admission for trial in self.trials[experiment, policy]]

    def at_load(self, percent: int, policy: str) -> list[AdmissionStatistics]:
        return self.runs("medium" if percent == MEDIUM_LOAD else f"load {percent}%", policy)

    def at_cost(self, factor: int) -> list[AdmissionStatistics]:
        return self.runs("medium" if factor == 1 else f"signalling x{factor}", "team")

    def of_pair(self, erlangs: int, rule: str) -> list[AdmissionStatistics]:
        return self.runs(f"pair {erlangs} E", rule)


def plan_jobs(size: TeamRunSize) -> list[ExperimentJob[str]]:
    both = [{"name": "traditional"}, _team(size)]
    victims = [_team(size, label=p, preemption=p, lsp_setup="per_request") for p in PREEMPTIONS]
    eight = [str(level) for level in range(8)]
    plan = {
        "focused": (_backbone("focused", size, both), size.seeds),
        "medium": (_backbone("medium", size, both), size.seeds),
        "preemption": (_backbone("focused", size, victims, priority=eight), size.seeds),
    }
    for load in size.loads_percent:
        plan[f"load {load}%"] = _backbone("medium", size, both, load=f"{load}%"), size.sweep_seeds
    for factor in size.signalling_factors:
        dearer = _backbone("medium", size, [_team(size, factor)])
        plan[f"signalling x{factor}"] = dearer, size.sweep_seeds
    for erlangs in size.erlangs:
        plan[f"pair {erlangs} E"] = pair(erlangs, size.pair_s), size.seeds
    return [job for name, each in plan.items() for job in ExperimentJob.for_seeds(name, *each)]


def pair(erlangs: int, duration_s: int) -> Scenario:
    """Requests between the ends of a line that can carry them all, under each set-up rule."""
    routers = [f"R{number}" for number in range(PAIR_HOPS + 1)]
    size, holding = f"{PAIR_MBPS}Mbps", f"{PAIR_HOLDING_S}s"
    known = {"bandwidth": size, "gap": f"{PAIR_HOLDING_S / erlangs}s", "holding": holding}
    setups = {rule: {"rule": rule} | (known if rule == "optimal" else {}) for rule in RULES}
    return scenario_with(
        "team-medium",
        topology={
            "routers": routers,
            "defaults": {"capacity": "600Mbps"},
            "links": [{"between": routers[hop : hop + 2]} for hop in range(PAIR_HOPS)],
        },
        duration=f"{duration_s}s",
        interval=f"{duration_s}s",
        policies=[{"name": "cspf", "label": rule, "lsp_setup": setups[rule]} for rule in RULES],
        requests={
            "load": f"{erlangs * PAIR_MBPS}Mbps",
            "size": size,
            "holding": holding,
            "pairs": [{"from": routers[0], "to": routers[-1]}],
        },
    )


def run_job(job: ExperimentJob[str]) -> Trial:
    return play(job.scenario, job.policy)


def _team(size: TeamRunSize, factor: int = 1, **options: str) -> dict[str, Any]:
    times = factor * size.coarseness
    costs = {"signalling": Costs.signalling * times, "notification": Costs.notification * times}
    return {"name": "team", "costs": costs, **options}


def _backbone(
    name: str, size: TeamRunSize, policies: Sequence[object], **stream: object
) -> Scenario:
    requests = scenario_data(f"team-{name}")["requests"]
    sizes = [f"{parse_rate(each) * size.coarseness}bps" for each in requests["size"]]
    requests |= {"size": sizes, **stream}
    return scenario_with(f"team-{name}", policies=list(policies), requests=requests)

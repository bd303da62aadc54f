"""The runs behind the reproduction of TEAM. No input is fitted to a published figure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from controllers.controls import PRESETS, Costs
from controllers.units import parse_rate
from experiments.confidence import Mean, mean_of
from experiments.papers.common.jobs import ExperimentJob, scenario_data, scenario_with
from experiments.report.figures import level
from experiments.run.admission_results import AdmissionStatistics
from experiments.scenario.model import Scenario
from experiments.scenario.networks import load_topology
from experiments.studies.simulate.results import Trial
from experiments.studies.simulate.trials import play

LOADS = ("medium", "focused")
OTHERS = ("traditional", "ecmp", "cspf")
PREEMPTIONS = tuple(PRESETS)
RULES = ("never", "per_request", "threshold", "optimal")
MEDIUM_LOAD, LINK_MBPS = 50, 600
PAIR_HOPS, PAIR_MBPS, PAIR_HOLDING_S = 4, 1, 100

MEASURED_S = 200
WARM_UPS_S = range(600, 1601, MEASURED_S)
"""They are tried in turn, until TEAM has settled."""

SLOW_FILTER, TEN_SENDERS, BOTH = "a filter of 100 s", "ten edge routers", "both"
SCALE = 5


@dataclass(frozen=True)
class TeamRunSize:
    """Requests are `coarseness` times larger and fewer, and signalling as many times costlier.

    `traffic_s` is the length of a run with traffic.
    """

    coarseness: int
    seeds: int
    sweep_seeds: int
    loads_percent: tuple[int, ...]
    signalling_factors: tuple[int, ...]
    erlangs: tuple[int, ...]
    pair_s: int
    traffic_s: int = 5

    @property
    def most_drift_mbps(self) -> float:
        """1% of a link. Chance alone moves the load more if the requests are fewer."""
        return LINK_MBPS / 100 * math.sqrt(self.coarseness)


FULL = TeamRunSize(1, 5, 3, (30, 40, 60), (3, 10), (1, 2, 5, 10), 20_000, 15)
QUICK = TeamRunSize(10, 3, 1, (40,), (10,), (1, 5), 2_000)


@dataclass(frozen=True)
class Settling:
    """The test of one warm-up. `drifts` has, for each load, how the mean available bandwidth in
    Mb/s changed from the last `MEASURED_S` of the warm-up to the time that is measured.
    """

    warm_up_s: int
    drifts: dict[str, Mean]
    settled: bool


def settling(size: TeamRunSize, trials: dict[tuple[str, str], list[Trial]]) -> Settling:
    def drift(run: AdmissionStatistics) -> float | None:
        available = level("mean_available_bps", 1e6)
        before, after = (
            available([each for each in run.series if at <= each.start_s < at + MEASURED_S])
            for at in (run.warm_up_s - MEASURED_S, run.warm_up_s)
        )
        return None if before is None or after is None else after - before

    drifts = {load: mean_of(drift(x.admission) for x in trials[load, "team"]) for load in LOADS}
    settled = all(abs(each.mean or 0) < size.most_drift_mbps for each in drifts.values())
    return Settling(round(trials[LOADS[0], "team"][0].admission.warm_up_s), drifts, settled)


@dataclass(frozen=True)
class TeamResults:
    """`trials` has the trials by experiment and policy, in order of seed.

    The last of `settlings` has their warm-up.
    """

    size: TeamRunSize
    trials: dict[tuple[str, str], list[Trial]]
    settlings: Sequence[Settling]

    def runs(self, experiment: str, policy: str) -> list[AdmissionStatistics]:
        return [trial.admission for trial in self.trials[experiment, policy]]

    def at_load(self, percent: int, policy: str) -> list[AdmissionStatistics]:
        return self.runs("medium" if percent == MEDIUM_LOAD else f"load {percent}%", policy)

    def at_cost(self, factor: int) -> list[AdmissionStatistics]:
        return self.runs("medium" if factor == 1 else f"signalling x{factor}", "team")

    def of_pair(self, erlangs: int, rule: str) -> list[AdmissionStatistics]:
        return self.runs(f"pair {erlangs} E", rule)


def team_jobs(size: TeamRunSize, warm_up_s: int) -> list[ExperimentJob[str]]:
    """TEAM itself under both loads, which shows whether the warm-up is long enough."""
    scenarios = ((load, _backbone(load, size, warm_up_s, [_team(size)])) for load in LOADS[::-1])
    return [job for each in scenarios for job in ExperimentJob.for_seeds(*each, size.seeds)]


def other_jobs(size: TeamRunSize, warm_up_s: int) -> list[ExperimentJob[str]]:
    def medium(*policies: object, **stream: object) -> tuple[Scenario, int]:
        return _backbone("medium", size, warm_up_s, policies, **stream), size.sweep_seeds

    victims = [
        _team(size, label=p, preemption={"preset": p, "eager": "true"}, lsp_setup="per_request")
        for p in PREEMPTIONS
    ]
    eight = [str(priority) for priority in range(8)]
    plan = {
        "preemption": (_backbone("focused", size, warm_up_s, victims, priority=eight), size.seeds),
        **{load: (_backbone(load, size, warm_up_s, OTHERS), size.seeds) for load in LOADS},
    }
    for load in size.loads_percent:
        plan[f"load {load}%"] = medium("traditional", "cspf", _team(size), load=f"{load}%")
    for factor in size.signalling_factors:
        plan[f"signalling x{factor}"] = medium(_team(size, factor))
    slow, ten = _team(size, lsp_setup={"filter": "100s"}), _best_connected(10)
    plan[SLOW_FILTER] = medium(slow)
    plan[TEN_SENDERS] = medium(_team(size), pairs=[{"from": ten, "to": ten}])
    plan[BOTH] = medium(slow, pairs=[{"from": ten, "to": ten}])
    for erlangs in size.erlangs:
        plan[f"pair {erlangs} E"] = pair(erlangs, size.pair_s), size.seeds
    return [job for name, each in plan.items() for job in ExperimentJob.for_seeds(name, *each)]


def traffic_jobs(size: TeamRunSize) -> list[ExperimentJob[str]]:
    """The medium load on the small core, in few requests that are short."""
    team = _team(FULL, measurement={"interval": "1s"})
    short = {"size": ["400kbps", "2Mbps"], "holding": "3s"}
    scenario = scenario_with(
        "team-medium",
        topology="core10",
        duration=f"{size.traffic_s}s",
        warm_up="0s",
        interval="1s",
        scale=str(SCALE),
        policies=[*OTHERS, team],
        requests=scenario_data("team-medium")["requests"] | short,
    )
    return ExperimentJob.for_seeds("core10", scenario, 1)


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
        warm_up="300s",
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


def _team(size: TeamRunSize, factor: int = 1, **options: object) -> dict[str, Any]:
    times = factor * size.coarseness
    costs = {"signalling": Costs.signalling * times, "notification": Costs.notification * times}
    return {**scenario_data("team-medium")["policies"][-1], "costs": costs, **options}


def _best_connected(routers: int) -> list[str]:
    arcs = load_topology("isp40").arcs_from
    return sorted(arcs, key=lambda router: (-len(arcs[router]), router))[:routers]


def _backbone(
    name: str, size: TeamRunSize, warm_up_s: int, policies: Sequence[object], **stream: object
) -> Scenario:
    requests = scenario_data(f"team-{name}")["requests"]
    sizes = [f"{parse_rate(each) * size.coarseness}bps" for each in requests["size"]]
    return scenario_with(
        f"team-{name}",
        duration=f"{warm_up_s + MEASURED_S}s",
        warm_up=f"{warm_up_s}s",
        policies=list(policies),
        requests=requests | {"size": sizes, **stream},
    )

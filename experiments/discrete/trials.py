"""Play scenarios through the engine, once for each policy and seed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from controllers.dataplanes.sim import SimDataplane
from controllers.policies.loading import PolicySpec, policy_class
from controllers.policies.watching import Watcher
from experiments.census import Census
from experiments.discrete.databases import databases
from experiments.discrete.offered import OfferedGauge
from experiments.discrete.results import Trial
from experiments.negotiation import timeline_class
from experiments.parallel import spread
from experiments.runner import Observer
from experiments.scenario import Scenario

J = TypeVar("J")
R = TypeVar("R")

Job = tuple[Scenario, PolicySpec]


@dataclass(frozen=True)
class Simulator:
    """Runs `workers` jobs at once, or one on each core. The results are the same either way."""

    observer: Observer
    workers: int | None = None

    def map(self, stage: str, work: Callable[[J], R], jobs: Sequence[J]) -> list[R]:
        """The results in the order of the jobs. Progress is shown under the name `stage`."""
        return spread(work, jobs, self.workers, partial(self.observer.stage, stage))


def jobs_of(scenario: Scenario, seeds: int) -> list[Job]:
    """The seeds count up from the scenario's."""
    return [
        (replace(scenario, seed=scenario.seed + step), policy)
        for policy in scenario.policies
        for step in range(seeds)
    ]


def play(
    scenario: Scenario, policy: PolicySpec, tables: bool = False, census: Census | None = None
) -> Trial:
    """With `tables`, the trial keeps its final databases. A `census` of one's own can see more."""
    census = census or Census(scenario)
    measurement = policy.controls.measurement
    watches = measurement and issubclass(policy_class(policy.source), Watcher)
    gauge = OfferedGauge(scenario, measurement.interval_s) if measurement and watches else None
    timeline = timeline_class(policy)(
        scenario, policy, SimDataplane(), census, gauge=gauge.read if gauge else None
    )
    if gauge:
        gauge.timeline = timeline
    while (due := timeline.next_time) is not None:
        timeline.step(due)
    unreserved = any(f.tcp or f.peak_bps > f.request.bandwidth_bps for f in scenario.flows)
    if unreserved and measurement and not gauge:
        census.warn(
            "Some flows send more than they reserve. With no traffic here to measure, "
            "new LSPs do not avoid them as they would in `run`."
        )
    admission, final = census.admission(), databases(timeline.broker) if tables else None
    optimum = census.busiest.distance()
    return Trial(policy.label, scenario.seed, list(census.warnings), admission, final, optimum)

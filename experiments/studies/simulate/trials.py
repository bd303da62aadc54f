"""A trial: one scenario goes through the engine with one policy and one seed, and no packets."""

from dataclasses import replace

from controllers.dataplanes.sim import SimDataplane
from controllers.loading.spec import PolicySpec, policy_class
from controllers.measurement.counters import Reading
from controllers.policy import Watcher
from experiments.run.admission_statistics import AdmissionRecorder
from experiments.run.timeline import Timeline
from experiments.scenario.model import Scenario
from experiments.studies.simulate.results import Trial, databases

TrialJob = tuple[Scenario, PolicySpec]


class OfferedGauge:
    """Link loads without packets: what the running flows offer, up to each link's capacity.

    Set `timeline` before the first `read`. TCP without a rate counts as sending what it reserves.
    Bursts and traces count with their mean rates.
    """

    timeline: Timeline

    def __init__(self, scenario: Scenario, interval_s: float) -> None:
        self._scenario = scenario
        self._interval_s = interval_s
        self._read_at = 0.0

    def read(self, now: float) -> list[Reading]:
        if now - self._read_at < self._interval_s * (1 - 1e-9):
            return []
        self._read_at = now
        topology, scale = self._scenario.topology, self._scenario.scale
        offered = [0.0] * len(topology.arcs)
        for name, flow in self.timeline.running.items():
            if path := self.timeline.admission.requests.path(name):
                rate = flow.rate_at(now)
                mean = flow.request.bandwidth_bps if rate is None else rate * flow.pattern.duty
                for arc in topology.occupied(path):
                    offered[arc.index] += mean
        rates = (min(offered[arc.index], arc.capacity_bps) / scale for arc in topology.arcs)
        return [Reading(tuple(rates), seconds=self._interval_s)]


def jobs_of(scenario: Scenario, seeds: int) -> list[TrialJob]:
    """One job for each policy and seed. The seeds count up from the scenario's seed."""
    return [
        (replace(scenario, seed=scenario.seed + step), policy)
        for policy in scenario.policies
        for step in range(seeds)
    ]


def play(
    scenario: Scenario,
    policy: PolicySpec,
    tables: bool = False,
    recorder: AdmissionRecorder | None = None,
) -> Trial:
    """With `tables`, the trial keeps its final databases. A custom `recorder` can record more."""
    recorder = recorder or AdmissionRecorder(scenario)
    measurement = policy.controls.measurement
    watches = measurement and issubclass(policy_class(policy.source), Watcher)
    gauge = OfferedGauge(scenario, measurement.interval_s) if measurement and watches else None
    timeline = Timeline(
        scenario, policy, SimDataplane(), recorder, gauge=gauge.read if gauge else None
    )
    if gauge:
        gauge.timeline = timeline
    while (due := timeline.next_time) is not None:
        timeline.step(due)
    unreserved = any(f.tcp or f.peak_bps > f.request.bandwidth_bps for f in scenario.flows)
    if unreserved and measurement and not gauge:
        recorder.warn(
            "Some flows send more than they reserve. With no traffic here to measure, "
            "new LSPs do not avoid them as they would in `run`."
        )
    admission, final = recorder.admission(), databases(timeline.admission) if tables else None
    optimum = recorder.busiest.distance()
    return Trial(policy.label, scenario.seed, list(recorder.warnings), admission, final, optimum)

"""A trial: one scenario goes through the engine with one policy and one seed, and no packets."""

import math
from collections.abc import Iterator

from controllers.dataplanes.sim import SimDataplane
from controllers.loading.spec import PolicySpec
from controllers.lsp import TrafficClass
from controllers.measurement.counters import Reading
from controllers.measurement.entry_rates import EntryReading
from controllers.measurement.queues import QueueCounts, QueueReading, queue_reading
from controllers.policy import Policy
from controllers.tables import Key
from controllers.topology import LARGEST_FRAME_BITS, Arc
from experiments.run.admission_statistics import AdmissionRecorder
from experiments.run.timeline import Recorder, Timeline
from experiments.scenario.model import Flow, Scenario
from experiments.scenario.scenario_file import with_seed
from experiments.studies.simulate.results import Trial, databases

TrialJob = tuple[Scenario, PolicySpec]


class OfferedGauge:
    """Measurements without packets, from what the running flows offer.

    A link carries that, up to its capacity. A queue is empty, or else full and dropping the excess.
    Set `timeline` before the first `read`. TCP without a rate counts as sending what it reserves.
    Bursts and traces count with their mean rates.
    """

    timeline: Timeline

    def __init__(self, scenario: Scenario, interval_s: float) -> None:
        self._scenario = scenario
        self._interval_s = interval_s
        self._read_at = self._entries_read_at = 0.0
        self._as_declared = True
        """Whether every flow has so far offered just what it reserves."""

    def read(self, now: float) -> list[Reading]:
        if now - self._read_at < self._interval_s * (1 - 1e-9):
            return []
        self._read_at = now
        topology, scale = self._scenario.topology, self._scenario.scale
        offered = [[0.0] * len(topology.arcs) for _ in TrafficClass]
        for flow, rate in self._rates(now):
            of_class = offered[flow.request.traffic_class.rank]
            for path, share in self.timeline.admission.requests.paths(flow.name):
                for arc in topology.occupied(path):
                    of_class[arc.index] += rate * share
        rates, queues = [], {}
        for arc, by_class in zip(topology.arcs, zip(*offered, strict=True), strict=True):
            left = float(arc.capacity_bps)
            for kind, rate in zip(TrafficClass, by_class, strict=True):
                if rate > left + 1:
                    queues[arc.index, kind] = self._full_queue(arc, left, rate - left)
                left = max(0.0, left - rate)
            rates.append(min(sum(by_class), arc.capacity_bps) / scale)
        return [Reading(tuple(rates), seconds=self._interval_s, queues=queues)]

    def read_entries(self, routers: frozenset[str], every_s: float) -> list[EntryReading]:
        """A `ReadEntries`: what is offered to each LSP at its ingress."""
        admission, now = self.timeline.admission, self.timeline.admission.engine.now
        if (seconds := now - self._entries_read_at) < every_s * (1 - 1e-9):
            return []
        self._entries_read_at = now
        if self._as_declared and not admission.auto_bandwidth.adjustments:
            return []  # No LSP would change its size, and reading them all takes long.
        rates: dict[Key, float] = {}
        for flow, rate in self._rates(now):
            for lsp in admission.requests[flow.name].lsps:
                ingress = admission.engine.admitted[lsp].request.source
                rates[ingress, flow.fec] = rate / self._scenario.scale
        return [EntryReading(rates, routers, seconds, has_labels=False)]

    def _rates(self, now: float) -> Iterator[tuple[Flow, float]]:
        for flow in self.timeline.running.values():
            if flow.in_series and flow.name not in self.timeline.admission.requests:
                continue
            rate = flow.rate_at(now) if flow.rate_changes else flow.rate_bps
            mean = flow.request.bandwidth_bps if rate is None else rate * flow.pattern.duty
            self._as_declared &= flow.in_series or mean == flow.request.bandwidth_bps
            yield flow, mean

    def _full_queue(self, arc: Arc, sent_bps: float, excess_bps: float) -> QueueReading:
        seconds, scenario = self._interval_s, self._scenario
        bits, lost = (bps * seconds / scenario.scale for bps in (sent_bps, excess_bps))
        packets = bits / LARGEST_FRAME_BITS, lost / LARGEST_FRAME_BITS
        counts = QueueCounts(bits, *packets, arc.queue * seconds, arc.queue**2 * seconds)
        return queue_reading(arc, counts, seconds, scenario.transmission_time)


def jobs_of(scenario: Scenario, seeds: int) -> list[TrialJob]:
    """One job for each policy and seed. The seeds count up from the scenario's seed."""
    seeded = [with_seed(scenario, scenario.seed + step) for step in range(seeds)]
    return [(each, policy) for policy in scenario.policies for each in seeded]


def play(
    scenario: Scenario,
    policy: PolicySpec,
    tables: bool = False,
    recorder: AdmissionRecorder | None = None,
) -> Trial:
    """With `tables`, the trial keeps its final databases. A custom `recorder` can record more."""
    recorder = recorder or AdmissionRecorder(scenario)
    timeline = timeline_of(scenario, policy, recorder)
    timeline.play_until(math.inf)
    admission, final = recorder.admission(), databases(timeline.admission) if tables else None
    optimum, steps = recorder.busiest.distance(), recorder.busiest.steps
    warnings = list(recorder.warnings)
    return Trial(policy.label, scenario.seed, warnings, admission, final, optimum, steps)


def timeline_of(
    scenario: Scenario, policy: PolicySpec, recorder: Recorder, instance: Policy | None = None
) -> Timeline:
    """A timeline whose tables are in memory, and whose measurements come from what is offered."""
    measurement = policy.controls.measurement
    gauge = OfferedGauge(scenario, measurement.interval_s if measurement else 0.0)
    gauge.timeline = Timeline(
        scenario,
        policy,
        SimDataplane(),
        recorder,
        gauge=gauge.read,
        read_entries=gauge.read_entries,
        instance=instance,
    )
    return gauge.timeline

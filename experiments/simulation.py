"""A run on the `sim` dataplane: walk the label tables, and feed the walks to the fluid model."""

from itertools import pairwise

from controllers.controls import Measurement
from controllers.dataplanes.sim import SimDataplane, Walk
from controllers.lsp import TrafficClass
from controllers.measurement.readings import Reading
from controllers.policies.loading import PolicySpec
from experiments.arrivals import expanded
from experiments.estimates import Estimate, demand
from experiments.fluid import Fluid
from experiments.gauge import FluidGauge
from experiments.journal import ArcCount, Journal
from experiments.negotiation import timeline_class
from experiments.results import Run
from experiments.scenario import Scenario


class _Simulation:
    def __init__(self, scenario: Scenario, policy: PolicySpec) -> None:
        self._scenario = scenario
        self._tables = SimDataplane()
        self._journal = Journal(scenario, policy.label)
        self._timeline = timeline_class(policy)(
            scenario, policy, self._tables, self._journal, gauge=self._read
        )
        self._fluid = Fluid(scenario.scale, scenario.duration_s, policy.controls.classes)
        self._gauge = FluidGauge(scenario.topology, self._fluid, 0.0)
        self._poll_s = (policy.controls.measurement or Measurement()).interval_s
        self._estimates: dict[str, Estimate] = {}
        self._walks: dict[str, Walk] = {}

    def run(self) -> Run:
        arcs = self._scenario.topology.arcs
        bits_so_far = [[0.0] * len(arcs)]
        for interval in pairwise(self._scenario.boundaries()):
            now, stop = interval
            while now < stop:
                while (due := self._timeline.next_time) is not None and due <= now:
                    self._step(due)
                until = stop if due is None else min(stop, due)
                self._carry(interval, until - now)
                now = until
            bits_so_far.append(self._gauge.totals())
        totals = self._fluid.totals
        counts = [
            ArcCount(
                bits=[
                    after[arc.index] - before[arc.index] for before, after in pairwise(bits_so_far)
                ],
                packets=round(sum(totals[arc, kind].packets for kind in TrafficClass)),
                dropped={kind: round(totals[arc, kind].dropped) for kind in TrafficClass},
            )
            for arc in arcs
        ]
        deliveries = {name: estimate.delivery() for name, estimate in self._estimates.items()}
        return self._journal.result("sim", deliveries, counts)

    def _read(self, now: float) -> list[Reading]:
        due = now - self._gauge.read_at >= self._poll_s * (1 - 1e-9)
        return [self._gauge.read(now)] if due else []

    def _step(self, now: float) -> None:
        self._timeline.step(now)
        failed = self._timeline.broker.engine.ledger.failed_links
        self._walks = {}
        for name, flow in self._timeline.running.items():
            if flow.silent:
                continue
            self._walks[name] = self._tables.walk(flow.request.source, flow.fec, failed)
            if name not in self._estimates:
                self._estimates[name] = Estimate(self._scenario.stream(flow))

    def _carry(self, interval: tuple[float, float], seconds: float) -> None:
        demands = [demand(self._estimates[name].stream, walk) for name, walk in self._walks.items()]
        for step, fates in self._fluid.run(demands, seconds):
            for (name, walk), fate in zip(self._walks.items(), fates, strict=True):
                self._estimates[name].add(interval, step, fate, reaches=walk.dropped is None)


def simulate(scenario: Scenario, policy: PolicySpec) -> Run:
    return _Simulation(expanded(scenario), policy).run()

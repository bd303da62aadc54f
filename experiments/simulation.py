"""A run on the `sim` dataplane: walk the label tables, and feed the walks to the fluid model."""

from itertools import pairwise

from controllers.controls import Measurement
from controllers.dataplanes.sim import SimDataplane, Walk
from controllers.errors import LabError
from controllers.lsp import TrafficClass
from controllers.measurement.readings import Reading
from controllers.policies.loading import PolicySpec
from experiments.arrivals import expanded
from experiments.estimates import Estimate, demand
from experiments.faults import Halt, Keep, fault_of
from experiments.fluid import Demand, Fluid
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
        self._demands: dict[str, Demand] = {}
        self._label = policy.label
        self._now = 0.0
        self._bits_so_far = [[0.0] * len(scenario.topology.arcs)]

    def run(self, halt: Halt, keep: Keep | None) -> Run:
        try:
            with halt.patience.shared():
                self._play(halt)
        except LabError as error:
            cause = halt.error or error
            if keep and self._now:
                keep(self._so_far(cause))
            raise cause from None
        return self._result()

    def _play(self, halt: Halt) -> None:
        for interval in pairwise(self._scenario.boundaries()):
            stop = interval[1]
            while self._now < stop:
                halt.check()
                while (due := self._timeline.next_time) is not None and due <= self._now:
                    self._step(due)
                until = stop if due is None else min(stop, due)
                self._carry(interval, until - self._now)
                self._now = until
            self._bits_so_far.append(self._gauge.totals())

    def _so_far(self, cause: LabError) -> Run:
        played = self._journal.cut_short(fault_of(self._label, cause, self._now))
        if len(self._bits_so_far) < len(played.boundaries()):
            self._bits_so_far.append(self._gauge.totals())
        for estimate in self._estimates.values():
            estimate.intervals = {
                (start, min(stop, self._now)): tally
                for (start, stop), tally in estimate.intervals.items()
            }
        self._estimates = {name: each for name, each in self._estimates.items() if each.intervals}
        return self._result()

    def _result(self) -> Run:
        arcs, totals = self._scenario.topology.arcs, self._fluid.totals
        bits_so_far = self._bits_so_far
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
        walks, demands = {}, {}
        for name, flow in self._timeline.running.items():
            if flow.silent:
                continue
            if name not in self._estimates:
                self._estimates[name] = Estimate(self._scenario.stream(flow), now - flow.start_s)
            walk = walks[name] = self._tables.walk(flow.request.source, flow.fec, failed)
            same = walk == self._walks.get(name)
            stream = self._estimates[name].stream
            demands[name] = self._demands[name] if same else demand(stream, walk)
        self._walks, self._demands = walks, demands

    def _carry(self, interval: tuple[float, float], seconds: float) -> None:
        for step, fates in self._fluid.run(list(self._demands.values()), seconds):
            for (name, walk), fate in zip(self._walks.items(), fates, strict=True):
                self._estimates[name].add(interval, step, fate, reaches=walk.dropped is None)


def simulate(
    scenario: Scenario, policy: PolicySpec, halt: Halt | None = None, keep: Keep | None = None
) -> Run:
    return _Simulation(expanded(scenario), policy).run(halt or Halt(), keep)

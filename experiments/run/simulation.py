"""A run on the `sim` dataplane: walk the label tables, and feed the walks to the fluid model."""

import heapq
from itertools import pairwise

import numpy as np

from controllers.controls import Measurement
from controllers.errors import LabError
from controllers.loading.spec import PolicySpec
from controllers.lsp import TrafficClass
from controllers.measurement.counters import Reading
from experiments.run.faults import Abort, Keep, fault_of
from experiments.run.negotiation import timeline_class
from experiments.run.recorder import ArcCount, RunRecorder
from experiments.run.results import Run
from experiments.scenario.arrivals import expanded
from experiments.scenario.model import Flow, Scenario
from testbed.simulated.bundles import Floats
from testbed.simulated.estimates import Estimate, limits_of
from testbed.simulated.flows import FluidFlows
from testbed.simulated.fluid import Fluid, FluidGauge
from testbed.simulated.walks import Walks


class _Simulation:
    def __init__(self, scenario: Scenario, policy: PolicySpec) -> None:
        self._scenario = scenario
        self._walks = Walks()
        self._recorder = RunRecorder(scenario, policy.label, simulated=True)
        self._timeline = timeline_class(policy)(
            scenario, policy, self._walks, self._recorder, gauge=self._read
        )
        arcs, limits = scenario.topology.arcs, policy.controls.classes
        self._fluid = Fluid(
            arcs, scenario.scale, scenario.duration_s, limits, scenario.transmission_time
        )
        self._carrier = FluidFlows(self._fluid)
        self._gauge = FluidGauge(scenario.topology, self._fluid, 0.0)
        self._poll_s = (policy.controls.measurement or Measurement()).interval_s
        self._estimates: dict[str, Estimate] = {}
        self._stops: list[tuple[float, str]] = []
        self._label = policy.label
        self._now = 0.0
        self._so_far_by_cut = [self._totals()]

    def run(self, abort: Abort, keep: Keep | None) -> Run:
        try:
            with abort.timer.shared():
                self._play(abort)
        except LabError as error:
            cause = abort.error or error
            if keep and self._now:
                keep(self._so_far(cause))
            raise cause from None
        return self._result()

    def _play(self, abort: Abort) -> None:
        for interval in pairwise(self._scenario.boundaries()):
            stop = interval[1]
            while self._now < stop:
                abort.check()
                while (due := self._timeline.next_time) is not None and due <= self._now:
                    self._step(due)
                until = stop if due is None else min(stop, due)
                self._carrier.carry(interval, until - self._now)
                self._now = until
            self._so_far_by_cut.append(self._totals())

    def _so_far(self, cause: LabError) -> Run:
        self._carrier.report()
        played = self._scenario = self._recorder.cut_short(fault_of(self._label, cause, self._now))
        if len(self._so_far_by_cut) < len(played.boundaries()):
            self._so_far_by_cut.append(self._totals())
        for estimate in self._estimates.values():
            estimate.intervals = {
                (start, min(stop, self._now)): tally
                for (start, stop), tally in estimate.intervals.items()
            }
        self._estimates = {name: each for name, each in self._estimates.items() if each.intervals}
        return self._result()

    def _totals(self) -> Floats:
        """By arc: the bits sent, the packets dropped, and the seconds that packets have waited."""
        fluid = self._fluid
        return np.array([each.sum(axis=0) for each in (fluid.bits, fluid.dropped, fluid.waited_s)])

    def _result(self) -> Run:
        self._carrier.report()
        fluid, scenario = self._fluid, self._scenario
        packets, dropped = fluid.packets.sum(axis=0).tolist(), fluid.dropped.round().astype(int)
        totals = np.array(self._so_far_by_cut)
        totals[:, 1] = np.minimum(totals[:, 1].round(), dropped.sum(axis=0))
        totals[-1, 1] = dropped.sum(axis=0)  # So that the whole numbers add up.
        bits, drops, waited_s = np.diff(totals, axis=0).transpose(1, 2, 0)
        lengths = waited_s / np.diff(scenario.boundaries())
        counts = [
            ArcCount(
                bits=bits[index].tolist(),
                packets=round(packets[index]),
                dropped={kind: int(dropped[kind.rank, index]) for kind in TrafficClass},
                drops=drops[index].astype(int).tolist(),
                lengths=lengths[index].tolist(),
                longest=float(fluid.longest[index]),
            )
            for index in range(len(scenario.topology.arcs))
        ]
        for limit in limits_of(estimate.stream for estimate in self._estimates.values()):
            self._recorder.warn(limit)
        deliveries = {name: estimate.delivery() for name, estimate in self._estimates.items()}
        return self._recorder.result("sim", deliveries, counts)

    def _read(self, now: float) -> list[Reading]:
        due = now - self._gauge.read_at >= self._poll_s * (1 - 1e-9)
        return [self._gauge.read(now)] if due else []

    def _step(self, now: float) -> None:
        started: list[Flow] = []
        self._timeline.step(now, started.append)
        running = self._timeline.running
        while self._stops and self._stops[0][1] not in running:
            name = heapq.heappop(self._stops)[1]
            self._walks.forget(name)
            self._carrier.stop(name)
        for flow in started:
            if flow.name in running:
                stream = self._scenario.stream(flow)
                self._estimates[flow.name] = Estimate(stream, now - flow.start_s)
                self._walks.follow(flow.name, flow.request.source, flow.fec)
                heapq.heappush(self._stops, (flow.stop_s, flow.name))
        for name, walk in self._walks.changed(self._timeline.admission.engine.ted.failed_links):
            self._carrier.send(name, self._estimates[name], walk)


def simulate(
    scenario: Scenario, policy: PolicySpec, abort: Abort | None = None, keep: Keep | None = None
) -> Run:
    return _Simulation(expanded(scenario), policy).run(abort or Abort(), keep)

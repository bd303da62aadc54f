"""The simulated backend in a run: its clock jumps from one event to the next."""

import heapq
from collections.abc import Callable, Container, Sequence

import numpy as np

from controllers.errors import LabError
from controllers.lsp import TrafficClass
from controllers.measurement.counters import Reading
from testbed.backend import ArcCount, BackendConfig, Paths, PlannedFlow, Routes, RunMeasurements
from testbed.simulated.backend import SimulatedBackend
from testbed.simulated.bundles import Floats
from testbed.simulated.estimates import Estimate, limits_of


class SimulatedRunBackend(SimulatedBackend):
    """A `RunBackend`. `cuts` are the boundaries of the run's intervals."""

    agent_host = None
    frr_routers = None
    """The signalling simulates any agents itself, on the run's clock."""

    def __init__(
        self, config: BackendConfig, cuts: Sequence[float], warn: Callable[[str], None]
    ) -> None:
        super().__init__(config, horizon_s=cuts[-1], now=0.0)
        self._poll_s = config.poll_s
        self._cuts = cuts
        self._warn = warn
        self._estimates: dict[str, Estimate] = {}
        self._stops: list[tuple[float, str]] = []
        self._totals: list[Floats] = []
        """At each cut so far, by arc: the bits sent, the packets dropped, the seconds waited."""

    def readings(self, now: float) -> list[Reading]:
        due = self._poll_s and now - self._poller.read_at >= self._poll_s * (1 - 1e-9)
        return [self._poller.read(now)] if due else []

    def update_flows(
        self, now: float, started: Sequence[PlannedFlow], running: Container[str]
    ) -> None:
        while self._stops and self._stops[0][1] not in running:
            name = heapq.heappop(self._stops)[1]
            self._tables.forget(name)
            self._flows.stop(name)
        for flow in started:
            if flow.name in running:
                self._estimates[flow.name] = Estimate(flow.stream, now - flow.start_s)
                self._tables.follow(flow.name, flow.stream, flow.fec)
                if self.config.counting:
                    self._entry_poller.follow(self._estimates[flow.name], flow.fec)
                heapq.heappush(self._stops, (flow.stop_s, flow.name))
        for name, ways in self._tables.changed(self._failed):
            self._flows.send(name, self._estimates[name], ways)

    def start_clock(self) -> None:
        """A simulated clock moves only in `advance`."""

    def advance(self, to_s: float) -> bool:
        if to_s > self._now:
            ended = len(self._totals)
            self._flows.carry((self._cuts[ended - 1], self._cuts[ended]), to_s - self._now)
            self._now = to_s
        return True

    def end_interval(self) -> None:
        counters = self._fluid.bits, self._fluid.dropped, self._fluid.waited_s
        self._totals.append(np.array([each.sum(axis=0) for each in counters]))

    def finish(self, paths: Paths) -> None:
        self._flows.report()

    def find_dead_process(self, error: LabError) -> None:
        """A simulation has no other processes."""

    def stop_early(self, cause: LabError, paths: Paths) -> float:
        if not self._now:
            return 0.0
        self._flows.report()
        if self._now > self._cuts[len(self._totals) - 1]:
            self.end_interval()
        for estimate in self._estimates.values():
            estimate.intervals = {
                (start, min(stop, self._now)): totals
                for (start, stop), totals in estimate.intervals.items()
            }
        self._estimates = {name: each for name, each in self._estimates.items() if each.intervals}
        return self._now

    def measurements(self, cuts: Sequence[float], paths: Paths, routes: Routes) -> RunMeasurements:
        for limit in limits_of(self._estimates.values()):
            self._warn(limit)
        deliveries = {name: estimate.delivery() for name, estimate in self._estimates.items()}
        return RunMeasurements(deliveries, self._arc_counts(cuts))

    def _arc_counts(self, cuts: Sequence[float]) -> list[ArcCount]:
        fluid = self._fluid
        packets, dropped = fluid.packets.sum(axis=0).tolist(), fluid.dropped.round().astype(int)
        totals = np.array(self._totals)
        totals[:, 1] = np.minimum(totals[:, 1].round(), dropped.sum(axis=0))
        totals[-1, 1] = dropped.sum(axis=0)  # So that the whole numbers add up.
        bits, drops, waited_s = np.diff(totals, axis=0).transpose(1, 2, 0)
        lengths = waited_s / np.diff(cuts)
        return [
            ArcCount(
                bits=bits[index].tolist(),
                packets=round(packets[index]),
                dropped={kind: int(dropped[kind.rank, index]) for kind in TrafficClass},
                drops=drops[index].astype(int).tolist(),
                lengths=lengths[index].tolist(),
                longest=float(fluid.longest[index]),
            )
            for index in range(len(self._topology.arcs))
        ]

"""Link loads without traffic: what the running flows offer, up to each link's capacity."""

from controllers.measurement.readings import Reading
from experiments.scenario import Scenario
from experiments.timeline import Timeline


class OfferedGauge:
    """Give it its `timeline`. TCP without a rate counts as sending what it reserves.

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
            if path := self.timeline.broker.bookings.path(name):
                rate = flow.rate_at(now)
                mean = flow.request.bandwidth_bps if rate is None else rate * flow.pattern.duty
                for arc in topology.occupied(path):
                    offered[arc.index] += mean
        rates = (min(offered[arc.index], arc.capacity_bps) / scale for arc in topology.arcs)
        return [Reading(tuple(rates), seconds=self._interval_s)]

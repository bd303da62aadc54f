"""Gather the agents' answers into readings, one round at a time."""

from controllers.measurement.counters import Sample, rates
from controllers.measurement.readings import Reading
from controllers.topology import Topology


class Rounds:
    """A rate needs answers in two rounds running, so that it covers just the time between them."""

    def __init__(self, topology: Topology, scale: float = 1.0) -> None:
        self.routers = [name for name, arcs in topology.arcs_from.items() if arcs]
        """Those to ask. A sample has a count for each of a router's `arcs_from`."""
        self._topology = topology
        self._scale = scale
        self._before: dict[str, Sample] = {}
        self._latest: dict[str, Sample] = {}
        self._awaited = set(self.routers)

    def record(self, router: str, sample: Sample | None) -> None:
        """None is a refusal. A sample too late for its reading still serves as the next's start."""
        if sample:
            self._latest[router] = sample
        self._awaited.discard(router)

    @property
    def complete(self) -> bool:
        """Whether all have answered, but for those that were silent in the round before."""
        return not self._awaited

    def reading(self, seconds: float) -> Reading:
        found: list[float | None] = [None] * len(self._topology.arcs)
        for router in self._before.keys() & self._latest.keys():
            arcs = self._topology.arcs_from[router]
            speeds = [arc.capacity_bps / self._scale for arc in arcs]
            measured = rates(self._before[router], self._latest[router], speeds)
            for arc, rate in zip(arcs, measured, strict=True):
                found[arc.index] = rate
        return Reading(tuple(found), frozenset(self.routers).difference(self._latest), seconds)

    def begin_next(self) -> None:
        self._before, self._latest = self._latest, {}
        self._awaited = set(self._before)

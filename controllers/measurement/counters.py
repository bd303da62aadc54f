"""Turn samples of the routers' octet counters into link rates, across wraps and resets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from controllers.lsp import TrafficClass
from controllers.measurement.queues import QueueReading
from controllers.topology import Topology

TICK_S = 0.01
"""The unit of sysUpTime."""

_TICKS_WRAP = 1 << 32
_BURST_OCTETS = 1 << 16


@dataclass(frozen=True)
class Reading:
    """The mean rate on each arc during one polling round, by arc index, in real (scaled) bit/s.

    A rate is None if it is not known. `silent` names the routers that did not answer.
    """

    rates_bps: tuple[float | None, ...]
    silent: frozenset[str] = frozenset()
    seconds: float = 1.0
    """The length of the round. In a short round, one packet changes a rate more."""
    queues: Mapping[tuple[int, TrafficClass], QueueReading] = field(default_factory=dict)
    """By arc index and class. A queue that was idle is left out."""


@dataclass(frozen=True, slots=True)
class OctetCount:
    """An interface's octets, the counter's width, and its ifCounterDiscontinuityTime."""

    octets: int
    bits: int = 64
    discontinuity: int = 0


@dataclass(frozen=True, slots=True)
class CounterSample:
    """An answer: snmpEngineBoots, sysUpTime and the counts (None for a missing interface)."""

    boots: int
    ticks: int
    counts: tuple[OctetCount | None, ...]


def rates(
    before: CounterSample, after: CounterSample, speeds_bps: Sequence[float]
) -> list[float | None]:
    """Each interface's mean bit/s between two samples, or None if it cannot be known.

    Time comes from the agent's own clock, so a delay in reading the answer does not change the
    rate.
    """
    ticks = (after.ticks - before.ticks) % _TICKS_WRAP
    if after.boots != before.boots or not 0 < ticks < _TICKS_WRAP // 2:
        return [None] * len(speeds_bps)
    return [
        _rate(old, new, ticks * TICK_S, speed) if old and new else None
        for old, new, speed in zip(before.counts, after.counts, speeds_bps, strict=True)
    ]


def _rate(old: OctetCount, new: OctetCount, seconds: float, speed_bps: float) -> float | None:
    if (old.bits, old.discontinuity) != (new.bits, new.discontinuity):
        return None
    wrap = 1 << new.bits
    most = speed_bps / 8 * (seconds + TICK_S) + _BURST_OCTETS
    if most >= wrap:  # It may have wrapped more than once.
        return None
    octets = (new.octets - old.octets) % wrap
    # A counter that fell has wrapped only if the link could have sent that much.
    if new.octets < old.octets and octets > most:
        return None
    return 8 * octets / seconds


class PollingRounds:
    """Collects the routers' samples into readings. A rate needs samples of two rounds in a row."""

    def __init__(self, topology: Topology, scale: float = 1.0) -> None:
        self.routers = [name for name, arcs in topology.arcs_from.items() if arcs]
        """The routers to poll. A sample has one count for each arc that leaves its router."""
        self._topology = topology
        self._scale = scale
        self._before: dict[str, CounterSample] = {}
        self._latest: dict[str, CounterSample] = {}
        self._awaited = set(self.routers)

    def record(self, router: str, sample: CounterSample | None) -> None:
        """None is an error. A sample that is too late for its reading still starts the next."""
        if sample:
            self._latest[router] = sample
        self._awaited.discard(router)

    @property
    def complete(self) -> bool:
        """Whether all routers have answered, except those that were silent in the last round."""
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

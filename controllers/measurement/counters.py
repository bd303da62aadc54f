"""JOINED: What one round of measurement yields.

From two samples of a router's octet counters to rates, across wraps and resets.

Gather the agents' answers into readings, one round at a time.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from controllers.topology import Topology


@dataclass(frozen=True)
class Reading:
    """The mean rate on each arc since the round before, by arc index, as really sent.

    A rate is None where it is not known. `silent` names the routers that did not answer.
    """

    rates_bps: tuple[float | None, ...]
    silent: frozenset[str] = frozenset()
    seconds: float = 1.0
    """The time since the round before. The shorter it is, the more one packet weighs in a rate."""


TICK_S = 0.01
"""The unit of sysUpTime."""

_TICKS_WRAP = 1 << 32
_BURST_OCTETS = 1 << 16


@dataclass(frozen=True, slots=True)
class Count:
    """An interface's octets, the counter's width, and its ifCounterDiscontinuityTime."""

    octets: int
    bits: int = 64
    discontinuity: int = 0


@dataclass(frozen=True, slots=True)
class Sample:
    """One answer of an agent: snmpEngineBoots, sysUpTime, and None for an interface it lacks."""

    boots: int
    ticks: int
    counts: tuple[Count | None, ...]


def rates(before: Sample, after: Sample, speeds_bps: Sequence[float]) -> list[float | None]:
    """Each interface's mean bit/s between the samples, or None where they cannot tell.

    The time is the agent's own, so an answer that is slow to be read does not bend the rate.
    """
    ticks = (after.ticks - before.ticks) % _TICKS_WRAP
    if after.boots != before.boots or not 0 < ticks < _TICKS_WRAP // 2:
        return [None] * len(speeds_bps)
    return [
        _rate(old, new, ticks * TICK_S, speed) if old and new else None
        for old, new, speed in zip(before.counts, after.counts, speeds_bps, strict=True)
    ]


def _rate(old: Count, new: Count, seconds: float, speed_bps: float) -> float | None:
    if (old.bits, old.discontinuity) != (new.bits, new.discontinuity):
        return None
    wrap = 1 << new.bits
    most = speed_bps / 8 * (seconds + TICK_S) + _BURST_OCTETS
    if most >= wrap:  # It may have gone round more than once.
        return None
    octets = (new.octets - old.octets) % wrap
    # A counter that fell has wrapped only if the link could have sent that much.
    if new.octets < old.octets and octets > most:
        return None
    return 8 * octets / seconds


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

"""From two samples of a router's octet counters to rates, across wraps and resets."""

from collections.abc import Sequence
from dataclasses import dataclass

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

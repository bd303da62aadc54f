"""JOINED: What several entries of a router have in common, and lasts as long as one of them does.

A router's policers, and the token bucket that both real dataplanes make of one.
"""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

from controllers.tables import Entry, Fec, Match

T = TypeVar("T")


class Sharing(Generic[T]):
    def __init__(self) -> None:
        self._used_by: dict[Match, T] = {}
        self._users: Counter[T] = Counter()
        self._left: list[T] = []

    def use(self, match: Match, thing: T | None) -> None:
        """From now on, the entry for `match` uses this thing, or none."""
        if (before := self._used_by.pop(match, None)) is not None:
            self._users[before] -= 1
            self._left.append(before)
        if thing is not None:
            self._used_by[match] = thing
            self._users[thing] += 1

    def take_unused(self) -> list[T]:
        """The things that have lost their last user since the last call."""
        unused = [thing for thing in dict.fromkeys(self._left) if not self._users[thing]]
        self._left.clear()
        for thing in unused:
            del self._users[thing]
        return unused


# A sender that has been held up sends all that it owes at once, and TCP sends in bursts anyway.
_BURST_S = 0.25
_LEAST_BURST_BITS = 4 * 8 * 1518


@dataclass(frozen=True)
class Bucket:
    """In whole kilobits, which is all that Open vSwitch takes."""

    rate_kbps: int
    burst_kb: int

    @classmethod
    def for_rate(cls, rate_bps: float) -> "Bucket":
        burst = max(rate_bps * _BURST_S, _LEAST_BURST_BITS)
        return cls(max(1, math.ceil(rate_bps / 1000)), math.ceil(burst / 1000))


def policer_of(entry: Entry) -> int | None:
    """The number of the policer that an entry's packets meet."""
    return entry.policer.number if entry.policer and isinstance(entry.match, Fec) else None


class Policers:
    """`rates` has the rate of each policer that is in use on one router, by its number."""

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self.rates: dict[int, float] = {}
        self._sharing: Sharing[int] = Sharing()
        self.change(entries, ())

    def change(self, install: Iterable[Entry], remove: Iterable[Match]) -> None:
        for match in remove:
            self._sharing.use(match, None)
        for entry in install:
            self._sharing.use(entry.match, number := policer_of(entry))
            if entry.policer and number is not None:
                self.rates[number] = entry.policer.rate_bps
        for number in self._sharing.take_unused():
            del self.rates[number]

    def buckets(self) -> dict[int, Bucket]:
        return {number: Bucket.for_rate(rate) for number, rate in self.rates.items()}

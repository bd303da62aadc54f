"""Counters for each LSP that only grow, from those of table entries that come and go."""

import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

from testbed.snmp.hops import HEAD, Hop

Counts = Mapping[int | str, tuple[int, int]]
"""Packets and bytes, by incoming label or by the address of a FEC."""

_FRESH_S = 0.2
_REST_FACTOR = 4
_LABEL_OCTETS = 4


class Traffic(NamedTuple):
    """Whole frames as they came, and as they left with the router's change of labels."""

    packets: int = 0
    octets_in: int = 0
    octets_out: int = 0


class Tally:
    """Credits what an entry has counted since it was last looked at to the LSP that has it now."""

    def __init__(
        self, read: Callable[[], Counts], clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._read = read
        self._clock = clock
        self._stale_at = clock()
        self._counts: Counts = {}
        self._credited: dict[int | str, tuple[int, int]] = {}
        self._totals: dict[int, tuple[int, Traffic]] = {}

    def of(self, hop: Hop) -> Traffic:
        self._refresh()
        serial, total = self._totals.get(hop.tunnel, (hop.serial, Traffic()))
        if serial != hop.serial:
            total = Traffic()
        packets = octets = 0
        for key in hop.fecs if hop.role == HEAD else [hop.in_label]:
            if key is not None and key in self._counts:
                now, before = self._counts[key], self._credited.get(key, (0, 0))
                self._credited[key] = now
                packets += now[0] - before[0]
                octets += now[1] - before[1]
        if hop.route:  # The ingress of an LSP that is down only discards.
            growth = _LABEL_OCTETS * (len(hop.out_labels) - (hop.in_label is not None))
            total = Traffic(
                total.packets + packets,
                total.octets_in + octets,
                total.octets_out + octets + growth * packets,
            )
        self._totals[hop.tunnel] = hop.serial, total
        return total

    def _refresh(self) -> None:
        """A walk asks cell by cell, and the router gives all its counters at once."""
        began = self._clock()
        if began < self._stale_at:
            return
        self._counts = counts = self._read()
        ended = self._clock()
        self._stale_at = ended + max(_FRESH_S, _REST_FACTOR * (ended - began))
        # An entry that has gone, or whose counters fell because it was made anew, starts from 0.
        self._credited = {
            key: old
            for key, old in self._credited.items()
            if key in counts and counts[key][0] >= old[0] and counts[key][1] >= old[1]
        }

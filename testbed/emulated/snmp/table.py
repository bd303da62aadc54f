"""JOINED:
SNMP's values, as snmpd's pass_persist protocol spells them: a type, and one line of text.

Counters for each LSP that only grow, from those of table entries that come and go.

The shape of a MIB table whose rows come from a router's hops.
"""

import time
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from testbed.emulated.snmp.hops import HEAD, Hop, Part

Oid = tuple[int, ...]
Value = tuple[str, str]

MPLS_MIB: Oid = (1, 3, 6, 1, 2, 1, 10, 166)


def dotted(oid: Oid) -> str:
    return "".join(f".{part}" for part in oid)


def text(name: str, most_octets: int = 255) -> bytes:
    """UTF-8, cut between two characters if it is too long."""
    return name.encode(errors="replace")[:most_octets].decode(errors="ignore").encode()


def integer(number: int) -> Value:
    return "integer", str(number)


def truth(holds: bool) -> Value:
    return integer(1 if holds else 2)


def unsigned(number: int) -> Value:
    return "gauge", str(min(number, (1 << 32) - 1))


def counter32(number: int) -> Value:
    return "counter", str(number % (1 << 32))


def counter64(number: int) -> Value:
    return "counter64", str(number % (1 << 64))


def ticks(number: int) -> Value:
    return "timeticks", str(number)


def octets(data: bytes) -> Value:
    return "octet", data.hex(" ")


def pointer(oid: Oid | None) -> Value:
    return "objectid", dotted(oid or (0, 0))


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


ACTIVE = integer(1)
UP, DOWN = integer(1), integer(2)
IPV4 = integer(1)
VOLATILE = integer(2)
POLICY_AGENT = integer(7)
"""The MplsOwner of what a central controller sets up."""


class Row(NamedTuple):
    """`position` counts from 1 where a hop has several rows. `traffic` asks the router."""

    hop: Hop
    position: int
    traffic: Callable[[], Traffic]


class Table(NamedTuple):
    """A hop that has `part` has a row for each of its `indexes`.

    Each index starts with the tunnel's, so the rows are in the order of their hops. `first_tunnel`
    gives the lowest tunnel whose rows can be at or after an index, which may be cut short or bogus.
    """

    entry: Oid
    part: Part
    indexes: Callable[[Hop], Iterable[Oid]]
    first_tunnel: Callable[[Oid], int]
    columns: Mapping[int, Callable[[Row], Value]]


def always(value: Value) -> Callable[[Row], Value]:
    return lambda row: value

"""The building blocks of the MPLS MIBs: SNMP values, and tables whose rows come from hops."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from testbed.emulated.snmp.hops import HopPart, TunnelHop

Oid = tuple[int, ...]
Value = tuple[str, str]
"""A type and one line of text, as snmpd's pass_persist protocol writes a value."""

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


class LspTraffic(NamedTuple):
    """Whole frames, as they arrived and as they left after the router changed their labels."""

    packets: int = 0
    octets_in: int = 0
    octets_out: int = 0


ACTIVE = integer(1)
UP, DOWN = integer(1), integer(2)
IPV4 = integer(1)
VOLATILE = integer(2)
POLICY_AGENT = integer(7)
"""The MplsOwner of what a central controller sets up."""


class MibRow(NamedTuple):
    """`position` counts from 1 among a hop's rows. `traffic` reads the router's counters."""

    hop: TunnelHop
    position: int
    traffic: Callable[[], LspTraffic]


class MibTable(NamedTuple):
    """A MIB table. A hop that has `part` has one row for each of its `indexes`.

    Each index starts with the tunnel's index, so the rows are in the order of their hops.
    `first_tunnel` gives the lowest tunnel whose rows can be at or after an index, even an
    incomplete or invalid one.
    """

    entry: Oid
    part: HopPart
    indexes: Callable[[TunnelHop], Iterable[Oid]]
    first_tunnel: Callable[[Oid], int]
    columns: Mapping[int, Callable[[MibRow], Value]]


def always(value: Value) -> Callable[[MibRow], Value]:
    return lambda row: value

"""The MPLS MIBs, as tables whose rows come from the hops of LSPs.

MPLS-LSR-STD-MIB (RFC 3813) has a router's segments, and the cross-connects between them.
MPLS-TE-STD-MIB (RFC 3812) has the tunnels that start at, cross or end at the router.
"""

from collections.abc import Callable, Iterable, Mapping
from socket import inet_aton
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


# MPLS-LSR-STD-MIB

_LSR = (*MPLS_MIB, 2, 1)
_CROSS_CONNECT = (*_LSR, 10, 1)
_RESOURCE_ENTRY = (*MPLS_MIB, 3, 2, 6, 1)
_NONE = b"\0"
_PER_PLATFORM = integer(0)


def _cross_connect_pointer(hop: TunnelHop) -> Value:
    """A RowPointer names the row's first readable column."""
    return pointer((*_CROSS_CONNECT, 4, *_cross_connect(hop)) if hop.has("connected") else None)


def _resource_pointer(row: MibRow) -> Value:
    return pointer((*_RESOURCE_ENTRY, 2, row.hop.tunnel))


def _name(hop: TunnelHop, exists: bool = True) -> bytes:
    """An MplsIndexType. A tunnel's segments and cross-connect all use the tunnel's index."""
    return hop.tunnel.to_bytes(2, "big") if exists else _NONE


def _index(hop: TunnelHop, exists: bool = True) -> Oid:
    """In an OID, an octet string has its length first (RFC 2578, section 7.7)."""
    name = _name(hop, exists)
    return (len(name), *name)


def _cross_connect(hop: TunnelHop) -> Oid:
    return _index(hop) + _index(hop, hop.has("incoming")) + _index(hop, hop.has("outgoing"))


def _segment(hop: TunnelHop) -> list[Oid]:
    return [_index(hop)]


def _tunnel_of_segment(index: Oid) -> int:
    length, high, low = (*index, 0, 0, 0)[:3]
    if length != 2:
        return 0 if length < 2 else 1 << 16
    return 256 * high + min(low, 255)


def _performance(sent: Callable[[MibRow], int]) -> dict[int, Callable[[MibRow], Value]]:
    return {
        1: lambda row: counter32(sent(row)),  # Octets
        2: lambda row: counter32(row.traffic().packets),  # Packets
        5: lambda row: counter64(sent(row)),  # HCOctets
        6: always(ticks(0)),  # DiscontinuityTime
    }


LSR_TABLES = [
    MibTable(
        (*_LSR, 4, 1),  # mplsInSegmentEntry
        "incoming",
        _segment,
        _tunnel_of_segment,
        {
            2: always(_PER_PLATFORM),  # Interface
            3: lambda row: unsigned(row.hop.in_label or 0),  # Label
            4: always(pointer(None)),  # LabelPtr
            5: always(integer(1)),  # NPop
            6: always(IPV4),  # AddrFamily
            7: lambda row: octets(_name(row.hop)),  # XCIndex
            8: always(POLICY_AGENT),  # Owner
            9: _resource_pointer,  # TrafficParamPtr
            10: always(ACTIVE),  # RowStatus
            11: always(VOLATILE),  # StorageType
        },
    ),
    MibTable(
        (*_LSR, 5, 1),  # mplsInSegmentPerfEntry
        "incoming",
        _segment,
        _tunnel_of_segment,
        _performance(lambda row: row.traffic().octets_in),
    ),
    MibTable(
        (*_LSR, 7, 1),  # mplsOutSegmentEntry
        "outgoing",
        _segment,
        _tunnel_of_segment,
        {
            2: lambda row: integer(row.hop.out_interface or 0),  # Interface
            3: lambda row: truth(bool(row.hop.out_labels)),  # PushTopLabel
            4: lambda row: unsigned(next(iter(row.hop.out_labels), 0)),  # TopLabel
            5: always(pointer(None)),  # TopLabelPtr
            6: always(IPV4),  # NextHopAddrType
            7: lambda row: octets(inet_aton(row.hop.next_hop)),  # NextHopAddr
            8: lambda row: octets(_name(row.hop)),  # XCIndex
            9: always(POLICY_AGENT),  # Owner
            10: _resource_pointer,  # TrafficParamPtr
            11: always(ACTIVE),  # RowStatus
            12: always(VOLATILE),  # StorageType
        },
    ),
    MibTable(
        (*_LSR, 8, 1),  # mplsOutSegmentPerfEntry
        "outgoing",
        _segment,
        _tunnel_of_segment,
        _performance(lambda row: row.traffic().octets_out),
    ),
    MibTable(
        _CROSS_CONNECT,  # mplsXCEntry
        "connected",
        lambda hop: [_cross_connect(hop)],
        _tunnel_of_segment,
        {
            4: lambda row: octets(_name(row.hop) + inet_aton(row.hop.ingress)),  # LspId
            5: lambda row: octets(_name(row.hop, row.hop.has("stack"))),  # LabelStackIndex
            6: always(POLICY_AGENT),  # Owner
            7: always(ACTIVE),  # RowStatus
            8: always(VOLATILE),  # StorageType
            9: always(UP),  # AdminStatus
            10: always(UP),  # OperStatus
        },
    ),
    MibTable(
        (*_LSR, 13, 1),  # mplsLabelStackEntry: the labels beneath the top one
        "stack",
        lambda hop: [(*_index(hop), depth) for depth in range(1, len(hop.out_labels))],
        _tunnel_of_segment,
        {
            3: lambda row: unsigned(row.hop.out_labels[row.position]),  # Label
            4: always(pointer(None)),  # LabelPtr
            5: always(ACTIVE),  # RowStatus
            6: always(VOLATILE),  # StorageType
        },
    ),
]


# MPLS-TE-STD-MIB

_TE = (*MPLS_MIB, 3, 2)
_INSTANCE = 1
_NO_SIGNALLING = integer(1)
_FAST_REROUTE, _RECORD_ROUTE = 0x80, 0x08

TOTALS: dict[Oid, HopPart] = {
    (*MPLS_MIB, 3, 1, 1, 0): "tunnel",  # mplsTunnelConfigured
    (*MPLS_MIB, 3, 1, 2, 0): "routed",  # mplsTunnelActive
}
"""Scalars that count the hops with a part."""


def _tunnel(hop: TunnelHop) -> list[Oid]:
    """The two routers' IDs are Unsigned32, so each is one number and not four."""
    ends = (int.from_bytes(inet_aton(end), "big") for end in (hop.ingress, hop.egress))
    return [(hop.tunnel, _INSTANCE, *ends)]


def _first_tunnel(index: Oid) -> int:
    return index[0] if index else 0


def _attributes(row: MibRow) -> Value:
    return octets(bytes([_RECORD_ROUTE | (_FAST_REROUTE if row.hop.protect else 0)]))


def _rate(row: MibRow) -> Value:
    """In kb/s. A small reservation is not rounded to 0, which would mean best effort."""
    rate = row.hop.rate_bps
    return unsigned(max(1, int(rate / 1000 + 0.5)) if rate else 0)


TE_TABLES = [
    MibTable(
        (*_TE, 2, 1),  # mplsTunnelEntry
        "tunnel",
        _tunnel,
        _first_tunnel,
        {
            5: lambda row: octets(text(row.hop.name)),  # Name
            6: lambda row: octets(text(row.hop.description)),  # Descr
            7: always(truth(False)),  # IsIf
            8: always(integer(0)),  # IfIndex
            9: always(POLICY_AGENT),  # Owner
            10: lambda row: integer(row.hop.role),  # Role
            11: lambda row: _cross_connect_pointer(row.hop),  # XCPointer
            12: always(_NO_SIGNALLING),  # SignallingProto
            13: lambda row: integer(row.hop.priority),  # SetupPrio
            14: lambda row: integer(row.hop.holding),  # HoldingPrio
            15: _attributes,  # SessionAttributes
            17: _resource_pointer,  # ResourcePointer
            22: lambda row: unsigned(row.hop.tunnel if row.hop.route else 0),  # ARHopTableIndex
            34: always(UP),  # AdminStatus
            35: lambda row: UP if row.hop.route else DOWN,  # OperStatus
            36: always(ACTIVE),  # RowStatus
            37: always(VOLATILE),  # StorageType
        },
    ),
    MibTable(
        _RESOURCE_ENTRY,  # mplsTunnelResourceEntry
        "tunnel",
        lambda hop: [(hop.tunnel,)],
        _first_tunnel,
        {
            2: _rate,  # MaxRate
            3: _rate,  # MeanRate
            4: always(unsigned(0)),  # MaxBurstSize: not supported
            7: always(integer(1)),  # Frequency: unspecified
            9: always(ACTIVE),  # RowStatus
            10: always(VOLATILE),  # StorageType
        },
    ),
    MibTable(
        (*_TE, 7, 1),  # mplsTunnelARHopEntry: the actual route
        "routed",
        lambda hop: [(hop.tunnel, step) for step in range(1, len(hop.route) + 1)],
        _first_tunnel,
        {
            3: always(IPV4),  # AddrType
            4: lambda row: octets(inet_aton(row.hop.route[row.position - 1])),  # IpAddr
        },
    ),
    MibTable(
        (*_TE, 9, 1),  # mplsTunnelPerfEntry
        "counted",
        _tunnel,
        _first_tunnel,
        {
            1: lambda row: counter32(row.traffic().packets),  # Packets
            2: lambda row: counter64(row.traffic().packets),  # HCPackets
            4: lambda row: counter32(row.traffic().octets_out),  # Bytes
            5: lambda row: counter64(row.traffic().octets_out),  # HCBytes
        },
    ),
]

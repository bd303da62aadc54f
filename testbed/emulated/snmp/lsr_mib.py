"""MPLS-LSR-STD-MIB (RFC 3813): a router's segments, and the cross-connects between them."""

from collections.abc import Callable
from socket import inet_aton

from testbed.emulated.snmp.hops import TunnelHop
from testbed.emulated.snmp.table import (
    ACTIVE,
    IPV4,
    MPLS_MIB,
    POLICY_AGENT,
    UP,
    VOLATILE,
    MibRow,
    MibTable,
    Oid,
    Value,
    always,
    counter32,
    counter64,
    integer,
    octets,
    pointer,
    ticks,
    truth,
    unsigned,
)

_OBJECTS = (*MPLS_MIB, 2, 1)
_CROSS_CONNECT = (*_OBJECTS, 10, 1)
RESOURCE_ENTRY = (*MPLS_MIB, 3, 2, 6, 1)
_NONE = b"\0"
_PER_PLATFORM = integer(0)


def cross_connect_pointer(hop: TunnelHop) -> Value:
    """A RowPointer names the row's first readable column."""
    return pointer((*_CROSS_CONNECT, 4, *_cross_connect(hop)) if hop.has("connected") else None)


def resource_pointer(row: MibRow) -> Value:
    return pointer((*RESOURCE_ENTRY, 2, row.hop.tunnel))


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


def _first_tunnel(index: Oid) -> int:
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


TABLES = [
    MibTable(
        (*_OBJECTS, 4, 1),  # mplsInSegmentEntry
        "incoming",
        _segment,
        _first_tunnel,
        {
            2: always(_PER_PLATFORM),  # Interface
            3: lambda row: unsigned(row.hop.in_label or 0),  # Label
            4: always(pointer(None)),  # LabelPtr
            5: always(integer(1)),  # NPop
            6: always(IPV4),  # AddrFamily
            7: lambda row: octets(_name(row.hop)),  # XCIndex
            8: always(POLICY_AGENT),  # Owner
            9: resource_pointer,  # TrafficParamPtr
            10: always(ACTIVE),  # RowStatus
            11: always(VOLATILE),  # StorageType
        },
    ),
    MibTable(
        (*_OBJECTS, 5, 1),  # mplsInSegmentPerfEntry
        "incoming",
        _segment,
        _first_tunnel,
        _performance(lambda row: row.traffic().octets_in),
    ),
    MibTable(
        (*_OBJECTS, 7, 1),  # mplsOutSegmentEntry
        "outgoing",
        _segment,
        _first_tunnel,
        {
            2: lambda row: integer(row.hop.out_interface or 0),  # Interface
            3: lambda row: truth(bool(row.hop.out_labels)),  # PushTopLabel
            4: lambda row: unsigned(next(iter(row.hop.out_labels), 0)),  # TopLabel
            5: always(pointer(None)),  # TopLabelPtr
            6: always(IPV4),  # NextHopAddrType
            7: lambda row: octets(inet_aton(row.hop.next_hop)),  # NextHopAddr
            8: lambda row: octets(_name(row.hop)),  # XCIndex
            9: always(POLICY_AGENT),  # Owner
            10: resource_pointer,  # TrafficParamPtr
            11: always(ACTIVE),  # RowStatus
            12: always(VOLATILE),  # StorageType
        },
    ),
    MibTable(
        (*_OBJECTS, 8, 1),  # mplsOutSegmentPerfEntry
        "outgoing",
        _segment,
        _first_tunnel,
        _performance(lambda row: row.traffic().octets_out),
    ),
    MibTable(
        _CROSS_CONNECT,  # mplsXCEntry
        "connected",
        lambda hop: [_cross_connect(hop)],
        _first_tunnel,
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
        (*_OBJECTS, 13, 1),  # mplsLabelStackEntry: the labels beneath the top one
        "stack",
        lambda hop: [(*_index(hop), depth) for depth in range(1, len(hop.out_labels))],
        _first_tunnel,
        {
            3: lambda row: unsigned(row.hop.out_labels[row.position]),  # Label
            4: always(pointer(None)),  # LabelPtr
            5: always(ACTIVE),  # RowStatus
            6: always(VOLATILE),  # StorageType
        },
    ),
]

"""MPLS-TE-STD-MIB (RFC 3812): the tunnels that start at, cross or end at a router."""

from socket import inet_aton

from testbed.emulated.snmp.hops import HopPart, TunnelHop
from testbed.emulated.snmp.lsr_mib import RESOURCE_ENTRY, cross_connect_pointer, resource_pointer
from testbed.emulated.snmp.table import (
    ACTIVE,
    DOWN,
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
    text,
    truth,
    unsigned,
)

_OBJECTS = (*MPLS_MIB, 3, 2)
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


TABLES = [
    MibTable(
        (*_OBJECTS, 2, 1),  # mplsTunnelEntry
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
            11: lambda row: cross_connect_pointer(row.hop),  # XCPointer
            12: always(_NO_SIGNALLING),  # SignallingProto
            13: lambda row: integer(row.hop.priority),  # SetupPrio
            14: lambda row: integer(row.hop.holding),  # HoldingPrio
            15: _attributes,  # SessionAttributes
            17: resource_pointer,  # ResourcePointer
            22: lambda row: unsigned(row.hop.tunnel if row.hop.route else 0),  # ARHopTableIndex
            34: always(UP),  # AdminStatus
            35: lambda row: UP if row.hop.route else DOWN,  # OperStatus
            36: always(ACTIVE),  # RowStatus
            37: always(VOLATILE),  # StorageType
        },
    ),
    MibTable(
        RESOURCE_ENTRY,  # mplsTunnelResourceEntry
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
        (*_OBJECTS, 7, 1),  # mplsTunnelARHopEntry: the actual route
        "routed",
        lambda hop: [(hop.tunnel, step) for step in range(1, len(hop.route) + 1)],
        _first_tunnel,
        {
            3: always(IPV4),  # AddrType
            4: lambda row: octets(inet_aton(row.hop.route[row.position - 1])),  # IpAddr
        },
    ),
    MibTable(
        (*_OBJECTS, 9, 1),  # mplsTunnelPerfEntry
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

"""Each direction of a link: a rate limit, and strict-priority queues for EF, AF and BE.

The queues are on a device of their own, to which the port's packets are redirected. On the port
itself, a tail drop would fail the rest of Open vSwitch's batch, and a full queue would use up the
socket buffer that all of a switch's ports share. Both would look like loss on links that have room.

That device is an ifb, which hands each packet back to the port, or a veth to the delay line.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass

from controllers import addressing
from controllers.addressing import EGRESS_BLOCK, INGRESS_BLOCK
from controllers.bandwidth_constraints import ClassLimits, Constraint
from controllers.lsp import TrafficClass
from controllers.signalling import labels
from controllers.tables import EXPLICIT_NULL, DiffServ
from controllers.topology import Arc
from testbed.streams import usual_burst_s

_MINOR = {TrafficClass.EF: 10, TrafficClass.AF: 20, TrafficClass.BE: 30}
_LABEL_SHIFT, _TRAFFIC_CLASS_SHIFT, _BOTTOM = 12, 9, 0x100
_LABEL_MASK = 0xFFFFF << _LABEL_SHIFT
_RANGE_MASK = (0xFFFFF & -labels.RANGE_SIZE) << _LABEL_SHIFT
_MOST_NULLS = 2
"""An LSP's explicit null may be under that of its bypass."""
_MOST_DIRECT = 10_000
"""Control messages come in bursts, and by default only 32 could wait to leave an ifb."""
_ROUTERS, _ROUTERS_MASK = 172 << 24 | 16 << 16, 0xFFF << 20
"""172.16.0.0/12, which has the addresses of the routers and of their links."""
_NETWORK_CONTROL = 48
"""The DSCP of OSPF and LDP."""
_ALL, _REDIRECT = "protocol all u32 match u32 0 0", "action mirred egress redirect dev"


@dataclass(frozen=True)
class QueueCount:
    packets: int
    dropped: int


def device(arc: Arc) -> str:
    return f"queue{arc.link + 1}"


def parent(kind: TrafficClass) -> int:
    """The handle of the HTB class whose queue this class has, as the kernel writes it."""
    return 1 << 16 | int(str(_MINOR[kind]), 16)


def hooks(port: str) -> str:
    """The `tc` command that lets a port have filters. All ports share the ingress filters."""
    return f"qdisc add dev {port} ingress_block {INGRESS_BLOCK} clsact"


def commands(
    arc: Arc, scale: float, limits: ClassLimits, burst_s: float | None, diffserv: DiffServ
) -> list[str]:
    """The `tc` commands for one arc, whose port has its hooks.

    The burst is the traffic that passes at once after a pause. A late timer costs a link no
    capacity while it is no later than the burst is long.

    Each constraint is an HTB class inside the next that contains it. Only the whole link has a
    rate. A class with almost no rate of its own only borrows, and HTB lends by priority.
    """
    port, queues = addressing.interface(arc), device(arc)
    rate = arc.capacity_bps / scale
    outside_in = limits.constraints[::-1]

    def burst(limit: float) -> int:
        # A class with a limit must save up its share while it waits for the link.
        seconds = burst_s if burst_s and limit == rate else usual_burst_s(limit)
        return max(1, round(limit * seconds / 8))

    def ceiling(rate: float) -> str:
        return f"ceil {max(8, rate):.0f}bit cburst {burst(rate)} quantum 1600"

    def inside(outer: Constraint, minor: int, share: float) -> str:
        parent = 1 + outside_in.index(outer)
        return (
            f"class add dev {queues} parent 1:{parent} classid 1:{minor} htb rate 8bit burst 1 "
            f"{ceiling(rate * share)}"
        )

    lines = [
        f"qdisc add dev {queues} egress_block {EGRESS_BLOCK} clsact",
        f"qdisc add dev {queues} root handle 1: htb default {_MINOR[TrafficClass.BE]} "
        f"direct_qlen {_MOST_DIRECT}",
        f"class add dev {queues} parent 1: classid 1:1 htb rate {rate:.0f}bit burst {burst(rate)} "
        f"{ceiling(rate)}",
    ]
    for minor, constraint in enumerate(outside_in[1:], start=2):
        over = limits.on(constraint.classes[-1])
        lines.append(inside(over[over.index(constraint) + 1], minor, constraint.share))
    for priority, (kind, minor) in enumerate(_MINOR.items()):
        lines += [
            f"{inside(limits.on(kind)[0], minor, 1)} prio {priority}",
            f"qdisc add dev {queues} parent 1:{minor} handle {minor}: pfifo limit {arc.queue}",
        ]
        if kind is not TrafficClass.BE:
            matches = [f"5 protocol mpls_uc u32 {each}" for each in _label_matches(kind, diffserv)]
            lines += [
                f"filter add dev {queues} parent 1: prio {match} flowid 1:{minor}"
                for match in [*matches, f"6 protocol ip u32 {_dscp_match(kind, 0)}"]
            ]
    lines.append(f"filter add dev {port} egress prio 2 {_ALL} {_REDIRECT} {queues}")
    return lines


def send_at_once(arc: Arc, matches: Mapping[int, str]) -> list[str]:
    """The `tc` commands that put control messages before all traffic, so that none can starve them.

    `matches` has a u32 match for each of up to four ethertypes. HTB sends class 1:0 at once, and
    counts it in no class.
    """
    return [
        f"filter add dev {device(arc)} parent 1: prio {priority} protocol {ethertype:#x} "
        f"u32 {match} flowid 1:0"
        for priority, (ethertype, match) in enumerate(matches.items(), start=1)
    ]


def routers_match(protocol: int, depth: int) -> str:
    """Match the packets of this IP protocol that a router has made, under `depth` labels."""
    bottom = [_match(_BOTTOM, _BOTTOM, depth - 1)] if depth else []
    source = _match(_ROUTERS, _ROUTERS_MASK, depth + 3)
    return " ".join([*bottom, _match(protocol << 16, 0xFF << 16, depth + 2), source])


def routing_protocol_matches() -> dict[int, str]:
    """For `send_at_once`: ARP, and what routers send as network control, even under a label."""

    def control(depth: int) -> str:
        tos = _match(_NETWORK_CONTROL << 18, 0x3F << 18, depth)
        return f"{tos} {_match(_ROUTERS, _ROUTERS_MASK, depth + 3)}"

    labelled = f"{_match(_BOTTOM, _BOTTOM, 0)} {control(1)}"
    return {0x0800: control(0), 0x0806: "match u32 0 0", 0x8847: labelled}


def _label_matches(kind: TrafficClass, diffserv: DiffServ) -> list[str]:
    """The ways in which a labelled packet can be of this class."""
    if diffserv == "e-lsp":
        return [_match(kind.dscp >> 3 << _TRAFFIC_CLASS_SHIFT, 7 << _TRAFFIC_CLASS_SHIFT, 0)]
    found, above = [], ""
    for depth in range(_MOST_NULLS):  # Label 0 is in no class's range, so what it covers decides.
        null, mask = EXPLICIT_NULL << _LABEL_SHIFT, _LABEL_MASK | _BOTTOM
        found += [
            above + _match(labels.RANGE_START[kind] << _LABEL_SHIFT, _RANGE_MASK, depth),
            f"{above}{_match(null | _BOTTOM, mask, depth)} {_dscp_match(kind, depth + 1)}",
        ]
        above += f"{_match(null, mask, depth)} "
    return found


def _dscp_match(kind: TrafficClass, depth: int) -> str:
    return _match(kind.dscp << 18, 0x3F << 18, depth)


def _match(value: int, mask: int, depth: int) -> str:
    """Match the 32 bits that lie under `depth` labels."""
    return f"match u32 {value:#x} {mask:#x} at {4 * depth}"


def line_commands(arc: Arc) -> list[str]:
    """The `tc` commands that send what comes back from the delay line out of the port."""
    port, queues = addressing.interface(arc), device(arc)
    return [
        f"filter add dev {queues} ingress {_ALL} {_REDIRECT} {port}",
        f"filter add dev {port} egress prio 1 {_ALL} indev {queues} flowid 1:1",  # Only once.
    ]


def parse_counts(listing: str, arcs: list[Arc]) -> dict[Arc, dict[TrafficClass, QueueCount]]:
    """The counters of these arcs' queues, from the output of `tc -s -j qdisc show`."""
    queues = {(queue["dev"], queue["handle"]): queue for queue in json.loads(listing)}
    return {
        arc: {
            kind: QueueCount(queue["packets"], queue["drops"])
            for kind, minor in _MINOR.items()
            for queue in [queues[device(arc), f"{minor}:"]]
        }
        for arc in arcs
    }

"""Each direction of a link: a rate limit, strict-priority queues for EF, AF and BE, and a delay.

The queues are on an ifb device, to which the port's packets are redirected. On the port itself, a
tail drop would fail the rest of Open vSwitch's batch, and a full queue would use up the socket
buffer that all of a switch's ports share. Both would look like loss on links that have room.
"""

import json
from dataclasses import dataclass

from controllers import addressing, labels
from controllers.lsp import TrafficClass
from controllers.topology import Arc

_MINOR = {TrafficClass.EF: 10, TrafficClass.AF: 20, TrafficClass.BE: 30}
_LABEL_SHIFT = 12
_RANGE_MASK = (0xFFFFF & -labels.RANGE_SIZE) << _LABEL_SHIFT

# A late timer costs a link no capacity while it is no later than the burst is long. A slow link
# can afford a longer burst, since that is still only a packet or two.
_BURST_S, _SLOW_BURST_S = 0.004, 0.025
_TWO_FRAMES_BITS = 8 * 3200


@dataclass(frozen=True)
class QueueCount:
    packets: int
    dropped: int


def device(arc: Arc) -> str:
    return f"queue{arc.link + 1}"


def commands(arc: Arc, scale: float, delay: bool) -> list[str]:
    """The `tc` commands for one arc."""
    port, ifb = addressing.interface(arc), device(arc)
    rate = arc.capacity_bps / scale
    burst = round(max(rate * _BURST_S, min(rate * _SLOW_BURST_S, _TWO_FRAMES_BITS)) / 8)
    ceiling = f"ceil {rate:.0f}bit cburst {burst} quantum 1600"
    lines = [
        f"qdisc add dev {ifb} root handle 1: htb default {_MINOR[TrafficClass.BE]}",
        f"class add dev {ifb} parent 1: classid 1:1 htb rate {rate:.0f}bit burst {burst} {ceiling}",
    ]
    for priority, (kind, minor) in enumerate(_MINOR.items()):
        # A class with next to no rate of its own only borrows, and HTB lends by priority.
        lines += [
            f"class add dev {ifb} parent 1:1 classid 1:{minor} htb rate 8bit burst 1 {ceiling} "
            f"prio {priority}",
            f"qdisc add dev {ifb} parent 1:{minor} handle {minor}: pfifo limit {arc.queue}",
        ]
        if kind is not TrafficClass.BE:
            first = labels.RANGE_START[kind] << _LABEL_SHIFT
            lines += [
                f"filter add dev {ifb} parent 1: prio 1 protocol mpls_uc u32 "
                f"match u32 {first:#x} {_RANGE_MASK:#x} at 0 flowid 1:{minor}",
                f"filter add dev {ifb} parent 1: prio 2 protocol ip u32 "
                f"match ip dsfield {kind.dscp << 2:#x} 0xfc flowid 1:{minor}",
            ]
    lines += [
        f"qdisc add dev {port} clsact",
        f"filter add dev {port} egress protocol all u32 match u32 0 0 "
        f"action mirred egress redirect dev {ifb}",
    ]
    if delay and arc.delay_s:
        microseconds = arc.delay_s * 1e6
        lines.append(f"qdisc add dev {port} root netem delay {microseconds:.0f}us limit 10000000")
    return lines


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

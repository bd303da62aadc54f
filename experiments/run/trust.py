"""Judge a run on real packets: did it measure the network, or a side effect?

`doubts` finds signs that this machine could not keep up. `unfair_loss` finds flows whose equal
packet spacing, and not the network, decided which of them loses.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

from controllers.errors import first_names
from controllers.topology import Arc
from controllers.units import format_time
from experiments.run.recorder import RunRecorder
from experiments.run.results import Event
from experiments.scenario.model import Scenario
from testbed.delivery import Delivery, loss_percent
from testbed.statistics import LATE_S, LEAST_SHARE_SENT, Packet, burst_overflow, packets_of
from testbed.streams import PacketRecord, Stream

_EQUAL = 0.002
"""Spacings that differ by a larger share take turns within a few hundred packets."""
_LEAST_LOSS_PERCENT, _TIMES_MORE = 10.0, 2.0
_REPAIR_S = 1.0
_MOST_NAMED = 3


def unfair_loss(
    scenario: Scenario,
    deliveries: Mapping[str, Delivery],
    recorder: RunRecorder,
    drops: Sequence[int],
) -> str | None:
    """Return a warning if a flow lost far more than a similar flow in the same full queues."""
    streams = {
        flow.name: stream
        for flow in scenario.flows
        if flow.name in deliveries and flow.name not in recorder.policed
        if (stream := scenario.stream(flow)).evenly_spaced
        if flow.name not in recorder.divided.starts
    }
    crossed = {name: recorder.loads.crossed(name) for name in streams}
    for name in sorted(streams, key=lambda name: -(deliveries[name].loss_percent or 0)):
        stream, delivery = streams[name], deliveries[name]
        full = [arc for arc in crossed[name] if drops[arc.index]]
        if not 0 < delivery.sent - delivery.received <= sum(drops[arc.index] for arc in full):
            continue
        for other, other_stream in streams.items():
            alike = abs(other_stream.spacing_s / stream.spacing_s - 1) < _EQUAL
            alike &= other_stream.traffic_class is stream.traffic_class
            if alike and crossed[other] >= set(full):
                worse, better = _losses(delivery, deliveries[other])
                if worse > max(_LEAST_LOSS_PERCENT, _TIMES_MORE * better):
                    link = max(full, key=lambda arc: (drops[arc.index], arc.index)).name
                    return (
                        f"Flow {name} lost {worse:.1f} % and flow {other} {better:.1f} % at link "
                        f"{link}. The cause is equal packet spacing: both send a packet every "
                        f"{format_time(stream.spacing_s)}, so the same one always finds the queue "
                        "full. Give them different payloads, or `pattern: poisson`."
                    )
    return None


def _losses(one: Delivery, other: Delivery) -> list[float]:
    """The loss of each flow, over the intervals in which both sent."""
    shared = set.intersection(
        *({s.start_s for s in each.series if s.sent} for each in (one, other))
    )
    parts = ([s for s in each.series if s.start_s in shared] for each in (one, other))
    return [
        loss_percent(sum(s.sent for s in part), sum(s.received for s in part)) or 0.0
        for part in parts
    ]


def doubts(
    scenario: Scenario,
    records: Mapping[Stream, PacketRecord],
    epoch: float,
    recorder: RunRecorder,
    drops: Sequence[int],
    cut_short: bool = False,
    by_frr: bool = False,
) -> list[str]:
    """`drops` has, for each arc, the packets that its shaped queues dropped.

    In a run that was `cut_short`, a sender that was a little late had no time to make up for it.
    """
    slow, late, bursty, unmarked = [], [], [], []
    unexcused = 0
    for flow in scenario.flows:
        if flow.silent or flow.name not in recorder.paths:
            continue
        stream = scenario.stream(flow)
        packets = packets_of(records[stream], epoch)
        lost = [packet.sent for packet in packets if packet.arrived is None]
        broken = _broken_spans(recorder.events, flow.name, packets, by_frr) if lost else []
        if flow.name not in recorder.policed:
            unexcused += sum(not any(a <= sent <= b for a, b in broken) for sent in lost)
        if records[stream].unmarked:
            unmarked.append(flow.name)
        if not stream.evenly_spaced:  # The lab's own sender checks its own timing.
            continue
        asked = stream.packets_in(flow.stop_s - flow.start_s)
        if cut_short and flow.stop_s == scenario.duration_s:
            asked -= stream.packets_in(LATE_S) + 1
        in_time = sum(packet.sent <= flow.stop_s + LATE_S for packet in packets)
        if packets and (lag := packets[0].sent - flow.start_s) > LATE_S:
            late.append(f"{flow.name} by {lag:.2f} s")
        elif in_time < LEAST_SHARE_SENT * asked:
            slow.append(f"{flow.name} sent {100 * in_time / asked:.0f} % of its packets in time")
        queue = min(arc.queue for arc in recorder.paths[flow.name])
        gaps_s = [b.sent - a.sent for a, b in pairwise(packets)]
        overflow = sum(burst_overflow(stream, gap_s, queue) for gap_s in gaps_s)
        if lost and overflow > 0.05 * len(lost):
            bursty.append(f"{flow.name} for up to {1000 * (max(gaps_s) - stream.spacing_s):.0f} ms")
    found = [
        f"{kind} ({first_names(cases, _MOST_NAMED)})"
        for kind, cases in (
            ("senders fell behind", slow),
            ("flows started late", late),
            (
                "packets came in bursts to links with room for them",
                _needless_drops(recorder, drops),
            ),
            ("senders paused and then sent more at once than a queue holds", bursty),
            ("packets left without their class's mark, which takes nftables", unmarked),
        )
        if cases
    ]
    if (stray := unexcused - sum(drops)) > 0:
        found.append(f"{stray:,} packets were dropped outside the shaped queues")
    return found


def _needless_drops(recorder: RunRecorder, drops: Sequence[int]) -> list[str]:
    """Queues that dropped though steady traffic would have passed: a router must have stalled."""
    loads = recorder.loads
    crossed = list(map(loads.crossed, loads.routes))
    excused: set[Arc] = set()
    for arcs in crossed:
        # A full queue lets its packets out in bursts, and in a short one packets collide.
        if any(arc in loads.overloaded or arc.queue < 2 * loads.flows[arc.index] for arc in arcs):
            excused |= arcs
    rest = {arc for arcs in crossed for arc in arcs if drops[arc.index]} - excused
    worst_first = sorted(rest, key=lambda arc: (-drops[arc.index], arc.index))
    return [f"{arc.name} dropped {drops[arc.index]:,}" for arc in worst_first]


def _broken_spans(
    events: Sequence[Event], flow: str, packets: Sequence[Packet], by_frr: bool = False
) -> list[tuple[float, float]]:
    """The spans of time in which a failure or preemption explains the loss of a flow's packets.

    A span begins when the last packet to arrive before the failure was sent, because all later
    packets were still on their way. Under FRRouting it lasts until the routers have converged.
    """
    spans: list[tuple[float, float]] = []
    down_since = None
    for index, event in enumerate(events):
        if event.what == "topology":
            safe = (p.sent for p in packets if p.arrived is not None and p.arrived < event.at_s)
            repaired_s = event.at_s
            if by_frr:
                later = (e.at_s for e in events[index:] if e.what == "converged")
                repaired_s = next(later, math.inf)
            spans.append((max(safe, default=-math.inf), repaired_s + _REPAIR_S))
        elif (
            event.flow == flow
            and event.what in ("down", "preempted", "rejected")
            and not event.path
        ):
            down_since = event.at_s if down_since is None else down_since
        elif event.flow == flow and event.what == "preempted":  # It may briefly have had no path.
            spans.append((event.at_s, event.at_s + _REPAIR_S))
        elif event.flow == flow and event.what in ("moved", "placed") and down_since is not None:
            spans.append((down_since, event.at_s + _REPAIR_S))
            down_since = None
    return spans if down_since is None else [*spans, (down_since, math.inf)]

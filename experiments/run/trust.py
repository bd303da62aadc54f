"""JOINED: Notice when equal packet spacing, and not the network, has decided which flow loses.

Signs that a run measured this machine's limits instead of the network's.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

from controllers.topology import Arc
from controllers.units import format_time
from experiments.run.recorder import RunRecorder
from experiments.run.results import Event
from experiments.scenario.model import Scenario
from testbed.delivery import Delivery, loss_percent
from testbed.statistics import LATE_S, LEAST_SHARE_SENT, Packet, packets_of
from testbed.streams import PacketRecord, Stream

_EQUAL = 0.002
"""Spacings that differ by a larger share take turns within a few hundred packets."""
_LEAST_LOSS_PERCENT, _TIMES_MORE = 10.0, 2.0


def unfair_loss(
    scenario: Scenario,
    deliveries: Mapping[str, Delivery],
    recorder: RunRecorder,
    drops: Sequence[int],
) -> str | None:
    """A warning, if one flow lost far more than one like it in the same full queues."""
    streams = {
        flow.name: stream
        for flow in scenario.flows
        if flow.name in deliveries and flow.name not in recorder.policed
        if (stream := scenario.stream(flow)).evenly_spaced
    }
    crossed = {name: recorder.loads.crossed(name) for name in streams}
    for name in sorted(streams, key=lambda name: -(deliveries[name].loss_percent or 0)):
        stream, delivery = streams[name], deliveries[name]
        full = [arc for arc in crossed[name] if drops[arc.index]]
        if not 0 < delivery.sent - delivery.received <= sum(drops[arc.index] for arc in full):
            continue
        for other, its in streams.items():
            alike = abs(its.spacing_s / stream.spacing_s - 1) < _EQUAL
            if alike and its.traffic_class is stream.traffic_class and crossed[other] >= set(full):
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
    """Each one's loss, in the intervals in which both sent."""
    shared = set.intersection(
        *({s.start_s for s in each.series if s.sent} for each in (one, other))
    )
    parts = ([s for s in each.series if s.start_s in shared] for each in (one, other))
    return [
        loss_percent(sum(s.sent for s in part), sum(s.received for s in part)) or 0.0
        for part in parts
    ]


_REPAIR_S = 1.0
_MOST_NAMED = 3


def doubts(
    scenario: Scenario,
    traces: Mapping[Stream, PacketRecord],
    epoch: float,
    recorder: RunRecorder,
    drops: Sequence[int],
    cut_short: bool = False,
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
        packets = packets_of(traces[stream], epoch)
        lost = [sent for sent, arrived in packets if arrived is None]
        broken = _broken_spans(recorder.events, flow.name, packets) if lost else []
        if flow.name not in recorder.policed:
            unexcused += sum(not any(a <= sent <= b for a, b in broken) for sent in lost)
        if traces[stream].unmarked:
            unmarked.append(flow.name)
        if not stream.evenly_spaced:  # The lab's own sender judges itself.
            continue
        asked = stream.packets_in(flow.stop_s - flow.start_s)
        if cut_short and flow.stop_s == scenario.duration_s:
            asked -= stream.packets_in(LATE_S) + 1
        in_time = sum(sent <= flow.stop_s + LATE_S for sent, _ in packets)
        if packets and (lag := packets[0][0] - flow.start_s) > LATE_S:
            late.append(f"{flow.name} by {lag:.2f} s")
        elif in_time < LEAST_SHARE_SENT * asked:
            slow.append(f"{flow.name} sent {100 * in_time / asked:.0f} % of its packets in time")
        room = min(arc.queue for arc in recorder.paths[flow.name])
        bursts = [(b[0] - a[0]) / stream.spacing_s - 1 for a, b in pairwise(packets)]
        overflow = sum(burst - room for burst in bursts if burst > max(room, 10))
        if lost and overflow > 0.05 * len(lost):
            bursty.append(f"{flow.name} for up to {1000 * max(bursts) * stream.spacing_s:.0f} ms")
    found = [
        f"{kind} ({_some(cases)})"
        for kind, cases in (
            ("senders fell behind", slow),
            ("flows started late", late),
            ("packets came in bursts to links with room for them", _needless(recorder, drops)),
            ("senders paused and then sent more at once than a queue holds", bursty),
            ("packets left without their class's mark, which takes nftables", unmarked),
        )
        if cases
    ]
    if (stray := unexcused - sum(drops)) > 0:
        found.append(f"{stray:,} packets were dropped outside the shaped queues")
    return found


def _needless(recorder: RunRecorder, drops: Sequence[int]) -> list[str]:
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
    events: Sequence[Event], flow: str, packets: Sequence[Packet]
) -> list[tuple[float, float]]:
    """When a packet of the flow could be sent and then lost to a failure.

    That begins with the last one to arrive before the failure: all later ones were on their way.
    """
    spans: list[tuple[float, float]] = []
    down_since = None
    for event in events:
        if event.what == "topology":
            safe = (sent for sent, at in packets if at is not None and at < event.at_s)
            spans.append((max(safe, default=-math.inf), event.at_s + _REPAIR_S))
        elif event.flow == flow and event.what in ("down", "preempted") and not event.path:
            down_since = event.at_s if down_since is None else down_since
        elif event.flow == flow and event.what == "preempted":  # Perhaps by way of no path.
            spans.append((event.at_s, event.at_s + _REPAIR_S))
        elif event.flow == flow and event.what == "moved" and down_since is not None:
            spans.append((down_since, event.at_s + _REPAIR_S))
            down_since = None
    return spans if down_since is None else [*spans, (down_since, math.inf)]


def _some(cases: list[str]) -> str:
    more = len(cases) - _MOST_NAMED
    return ", ".join(cases[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")

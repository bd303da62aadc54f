"""Signs that a run measured this machine's limits instead of the network's."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise

from controllers.topology import Arc
from experiments import analysis
from experiments.journal import Journal
from experiments.results import Event
from experiments.scenario import Scenario
from testbed.streams import Stream, Trace

LATE_S = 0.25
"""How far off schedule a flow or an event may be."""

_LEAST_SHARE_SENT = 0.98
_MOST_NAMED = 3


def doubts(
    scenario: Scenario,
    traces: Mapping[Stream, Trace],
    epoch: float,
    journal: Journal,
    drops: Sequence[int],
) -> list[str]:
    """`drops` has, for each arc, the packets that its shaped queues dropped."""
    paths, events = journal.paths, journal.events
    slow, late, bursty = [], [], []
    unexcused = 0
    for flow in scenario.flows:
        if flow.name not in paths:
            continue
        stream = scenario.stream(flow)
        trace, broken = traces[stream], _broken_spans(scenario, events, flow.name)
        if flow.tcp:
            unexcused += 0 if broken else len(trace.sent) - len(trace.arrived)
            continue
        packets = analysis.datagrams(trace, epoch)
        lost = [sent for sent, arrived in packets if arrived is None]
        unexcused += sum(not any(a <= sent <= b for a, b in broken) for sent in lost)
        asked = (flow.stop_s - flow.start_s) / stream.spacing_s
        if len(packets) < _LEAST_SHARE_SENT * asked - 2:
            slow.append(f"{flow.name} sent {100 * len(packets) / asked:.0f} % of its packets")
        elif packets and (lag := packets[0][0] - stream.spacing_s - flow.start_s) > LATE_S:
            late.append(f"{flow.name} by {lag:.2f} s")
        room = min(arc.queue for arc in paths[flow.name])
        bursts = [(b[0] - a[0]) / stream.spacing_s - 1 for a, b in pairwise(packets)]
        overflow = sum(burst - room for burst in bursts if burst > max(room, 10))
        if lost and overflow > 0.05 * len(lost):
            bursty.append(f"{flow.name} for up to {1000 * max(bursts) * stream.spacing_s:.0f} ms")
    found = [
        f"{kind} ({_some(cases)})"
        for kind, cases in (
            ("senders fell behind", slow),
            ("flows started late", late),
            ("packets came in bursts to links with room for them", _needless(journal, drops)),
            ("senders paused and then sent more at once than a queue holds", bursty),
        )
        if cases
    ]
    if (stray := unexcused - sum(drops)) > 0:
        found.append(f"{stray:,} packets were dropped outside the shaped queues")
    return found


def _needless(journal: Journal, drops: Sequence[int]) -> list[str]:
    """Queues that dropped though steady traffic would have passed: a router must have stalled."""
    if any(event.what == "bypassed" for event in journal.events):
        return []  # A bypass adds load that the ledger does not show.
    flows_on = Counter(arc for arcs in journal.crossed.values() for arc in arcs)
    excused: set[Arc] = set()
    for arcs in journal.crossed.values():
        # A full queue lets its packets out in bursts, and in a short one packets collide.
        if any(
            journal.peak_offered[arc.index] > arc.capacity_bps or arc.queue < 4 * flows_on[arc]
            for arc in arcs
        ):
            excused |= arcs
    rest = sorted(flows_on.keys() - excused, key=lambda arc: (-drops[arc.index], arc.index))
    return [f"{arc} dropped {drops[arc.index]:,}" for arc in rest if drops[arc.index]]


def _broken_spans(
    scenario: Scenario, events: Sequence[Event], flow: str
) -> list[tuple[float, float]]:
    """When a packet of the flow could be sent and then lost to a failure."""
    arcs = scenario.topology.arcs
    in_flight_s = LATE_S + 2 * max((arc.drain_s(scenario.scale) for arc in arcs), default=0)
    spans: list[tuple[float, float]] = []
    down_since = None
    for event in events:
        if event.what == "topology":
            spans.append((event.at_s - in_flight_s, event.at_s + 1))
        elif event.flow == flow and event.what == "down":
            down_since = event.at_s
        elif event.flow == flow and event.what == "moved" and down_since is not None:
            spans.append((down_since, event.at_s + 1))
            down_since = None
    return spans if down_since is None else [*spans, (down_since, math.inf)]


def _some(cases: list[str]) -> str:
    more = len(cases) - _MOST_NAMED
    return ", ".join(cases[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")

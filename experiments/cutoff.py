"""The part of a flow's record that can be relied on when a run has ended early."""

from dataclasses import replace

from experiments.analysis import packets_of
from testbed.streams import Sightings, Trace

_SLACK_S = 0.5


def until(trace: Trace, end: float, transit_s: float) -> Trace:
    """What was sent up to `end`, on the system's clock, and what became of it.

    If the network has not been seen to drain, `transit_s` is the longest that a packet can be on
    its way. The last ones to go missing in that time are then neither sent nor lost.
    """
    packets = packets_of(trace, end)
    delays = [arrived - sent for sent, arrived in packets if arrived is not None]
    if delays:
        transit_s = min(transit_s, _SLACK_S + 2 * max(delays))
    while packets and packets[-1][1] is None and packets[-1][0] > -transit_s:
        packets.pop()
    kept = replace(trace, sent=Sightings(), arrived=Sightings())
    for number, (sent, arrived) in zip(trace.sent.numbers, packets, strict=False):
        if sent <= 0:
            kept.sent.add(number, end + sent)
            if arrived is not None:
                kept.arrived.add(number, end + arrived)
    return kept

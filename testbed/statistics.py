"""JOINED: How far real traffic may stray from what was asked before its figures are doubted.

Loss, delay, jitter, outage and throughput from the record of a flow's packets.

The part of a flow's record that can be relied on when a run has ended early.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple

from testbed.delivery import PERCENTILES, Delay, Delivery, Sample, loss_percent, split_delay
from testbed.streams import UDP_OVERHEAD, PacketRecord, PacketTimes, Stream

LATE_S = 0.25
"""How far off schedule a flow or an event may be."""

LEAST_SHARE_SENT = 0.98
"""Of the packets that a sender was asked for."""


Packet = tuple[float, float | None]
"""When a packet was sent, and when it arrived if it did, in seconds from the start of the run."""


class PathDelay(NamedTuple):
    """From `since_s` on, a flow's path has this propagation delay, and time to send a bit."""

    since_s: float
    propagation_s: float
    bit_s: float


def packets_of(trace: PacketRecord, epoch: float) -> list[Packet]:
    """A flow's packets in order of sending. An arrival belongs to the last copy sent before it."""
    sent = [time - epoch for time in trace.sent.times]
    copies: dict[int, list[int]] = defaultdict(list)
    for position, number in enumerate(trace.sent.numbers):
        copies[number].append(position)
    arrived: list[float | None] = [None] * len(sent)
    for number, time in zip(trace.arrived.numbers, trace.arrived.times, strict=True):
        if waiting := copies.get(number):
            position = max((p for p in waiting if sent[p] <= time - epoch), default=waiting[0])
            waiting.remove(position)
            arrived[position] = time - epoch
    return list(zip(sent, arrived, strict=True))


def measure(
    stream: Stream,
    trace: PacketRecord,
    epoch: float,
    span: tuple[float, float],
    cuts: Sequence[float],
    paths: Sequence[PathDelay] = (PathDelay(0.0, 0.0, 0.0),),
) -> Delivery:
    """`span` is the flow's start and stop, and `cuts` the boundaries of the run's intervals."""
    first, last = span
    intervals = [(start, stop) for start, stop in pairwise(cuts) if start < last and stop > first]
    inner_cuts = [start for start, _ in intervals[1:]]  # Stragglers count in the first or last.
    packets = packets_of(trace, epoch)
    groups: list[list[Packet]] = [[] for _ in intervals]
    for packet in packets:
        groups[bisect_right(inner_cuts, packet[0])].append(packet)
    # The window for throughput lags by the path's own delay. What is still queued then is left out.
    lag = min(_delays(packets), default=0.0) / 1000
    delivered, total_bytes, completion_s = [0] * len(intervals), 0, None
    for time, size in _deliveries(stream, trace, packets, epoch):
        if time - lag <= last:
            delivered[bisect_right(inner_cuts, time - lag)] += 8 * size
            total_bytes += size
            if stream.size_bytes and not completion_s and total_bytes >= stream.size_bytes:
                completion_s = time - (trace.opened - epoch if trace.opened else first)
    series = [
        _sample(stream, start, stop, group, bits / (min(stop, last) - max(start, first)))
        for (start, stop), group, bits in zip(intervals, groups, delivered, strict=True)
    ]
    whole = _sample(stream, first, last, packets, 8 * total_bytes / (completion_s or last - first))
    outage = Outage.of(stream).after(packets) if packets and not stream.tcp else None
    return Delivery(
        sent=whole.sent,
        received=whole.received,
        loss_percent=whole.loss_percent,
        delay_ms=None if stream.tcp else _delay(stream, trace, packets, paths),
        jitter_ms=whole.jitter_ms,
        outage_ms=outage.longest_ms if outage else None,
        throughput_bps=whole.throughput_bps,
        completion_s=completion_s,
        series=series,
    )


def _delay(
    stream: Stream, trace: PacketRecord, packets: Sequence[Packet], paths: Sequence[PathDelay]
) -> Delay | None:
    if not (delays := sorted(_delays(packets))):
        return None
    changes = [path.since_s for path in paths[1:]]
    propagation_s = transmission_s = 0.0
    for number, (sent, arrived) in zip(trace.sent.numbers, packets, strict=True):
        if arrived is not None:
            path = paths[bisect_right(changes, sent)]
            propagation_s += path.propagation_s
            transmission_s += 8 * (stream.payload_of(number) + UDP_OVERHEAD) * path.bit_s
    mean, ms = fmean(delays), 1000 / len(delays)
    p50, p95, p99 = (delays[math.ceil(share * len(delays)) - 1] for share in PERCENTILES)
    parts = split_delay(mean, ms * propagation_s, ms * transmission_s)
    return Delay(mean, delays[0], delays[-1], p50, p95, p99, *parts)


def _sample(
    stream: Stream, start: float, stop: float, packets: Sequence[Packet], throughput_bps: float
) -> Sample:
    delays = _delays(packets)
    counts = len(packets), len(delays)
    timed = [] if stream.tcp else delays
    mean = fmean(timed) if timed else None
    return Sample(start, stop, *counts, loss_percent(*counts), mean, _jitter(timed), throughput_bps)


def _deliveries(
    stream: Stream, trace: PacketRecord, packets: Sequence[Packet], epoch: float
) -> Iterator[tuple[float, int]]:
    """When the receiver got how many bytes. For TCP, as its acknowledgements advance."""
    if not stream.tcp:
        for number, (_, arrived) in zip(trace.sent.numbers, packets, strict=True):
            if arrived is not None:
                yield arrived, stream.payload_of(number)
    replies = trace.acknowledged
    for (before, after), time in zip(pairwise(replies.numbers), replies.times[1:], strict=True):
        yield time - epoch, advance(before, after)


def _delays(packets: Sequence[Packet]) -> list[float]:
    return [1000 * (arrived - sent) for sent, arrived in packets if arrived is not None]


def _jitter(delays: Sequence[float]) -> float | None:
    """The mean change in delay between packets, which RFC 3550's running estimate tracks."""
    return fmean(abs(b - a) for a, b in pairwise(delays)) if len(delays) > 1 else None


def advance(before: int, after: int) -> int:
    """The bytes that a TCP acknowledgement adds to the one before it."""
    step = (after - before) % 2**32
    return step if step < 2**31 else 0


@dataclass(frozen=True)
class Outage:
    """The longest gap in delivery, beyond the spacing, across a run of lost packets.

    A gap with no loss in it is a pause of the sender or a longer path, not an outage. A sender
    that is not `even` has gaps of its own, so there it is the time over which the lost were sent.
    """

    spacing_s: float
    even: bool = True
    _closed_s: float = 0.0
    _last_arrival: float | None = None
    _first_lost: float | None = None
    _last_lost: float = 0.0

    @classmethod
    def of(cls, stream: Stream) -> "Outage":
        return cls(stream.spacing_s, stream.evenly_spaced)

    def after(self, packets: Iterable[Packet]) -> "Outage":
        """How things stand after these further packets."""
        longest, spacing_s, last_lost = self._closed_s, self.spacing_s, self._last_lost
        last, first_lost = self._last_arrival, self._first_lost
        for sent, arrived in packets:
            if arrived is None:
                first_lost, last_lost = sent if first_lost is None else first_lost, sent
                continue
            if first_lost is not None:
                gap = sent - first_lost if last is None else arrived - last - spacing_s
                longest = max(longest, gap if self.even else last_lost - first_lost + spacing_s)
            last, first_lost = arrived, None
        return Outage(spacing_s, self.even, longest, last, first_lost, last_lost)

    @property
    def longest_ms(self) -> float:
        if self._first_lost is None:
            return 1000 * self._closed_s
        return 1000 * max(self._closed_s, self._last_lost + self.spacing_s - self._first_lost)


_SLACK_S = 0.5


def until(trace: PacketRecord, end: float, transit_s: float) -> PacketRecord:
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
    kept = replace(trace, sent=PacketTimes(), arrived=PacketTimes())
    for number, (sent, arrived) in zip(trace.sent.numbers, packets, strict=False):
        if sent <= 0:
            kept.sent.add(number, end + sent)
            if arrived is not None:
                kept.arrived.add(number, end + arrived)
    return kept

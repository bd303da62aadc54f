"""Loss, delay, jitter, outage and throughput from the record of a flow's packets."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from statistics import fmean

from experiments.results import Delay, Delivery, Sample, loss_percent
from testbed.streams import Stream, Trace

Packet = tuple[float, float | None]
"""When a packet was sent, and when it arrived if it did, in seconds from the start of the run."""


def packets_of(trace: Trace, epoch: float) -> list[Packet]:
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
    stream: Stream, trace: Trace, epoch: float, span: tuple[float, float], cuts: Sequence[float]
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
    delivered = [0] * len(intervals)
    for time, size in _deliveries(stream, trace, packets, epoch):
        if time - lag <= last:
            delivered[bisect_right(inner_cuts, time - lag)] += 8 * size
    series = [
        _sample(stream, start, stop, group, bits / (min(stop, last) - max(start, first)))
        for (start, stop), group, bits in zip(intervals, groups, delivered, strict=True)
    ]
    whole = _sample(stream, first, last, packets, sum(delivered) / (last - first))
    delays = [] if stream.tcp else _delays(packets)
    return Delivery(
        sent=whole.sent,
        received=whole.received,
        loss_percent=whole.loss_percent,
        delay_ms=Delay(fmean(delays), min(delays), max(delays)) if delays else None,
        jitter_ms=whole.jitter_ms,
        outage_ms=1000 * _outage(packets, stream.spacing_s) if packets and not stream.tcp else None,
        throughput_bps=whole.throughput_bps,
        series=series,
    )


def _sample(
    stream: Stream, start: float, stop: float, packets: Sequence[Packet], throughput_bps: float
) -> Sample:
    delays = _delays(packets)
    counts = len(packets), len(delays)
    timed = [] if stream.tcp else delays
    mean = fmean(timed) if timed else None
    return Sample(start, stop, *counts, loss_percent(*counts), mean, _jitter(timed), throughput_bps)


def _deliveries(
    stream: Stream, trace: Trace, packets: Sequence[Packet], epoch: float
) -> Iterator[tuple[float, int]]:
    """When the receiver got how many bytes. For TCP, as its acknowledgements advance."""
    if not stream.tcp:
        yield from ((arrived, stream.payload) for _, arrived in packets if arrived is not None)
    replies = trace.acknowledged
    for (before, after), time in zip(pairwise(replies.numbers), replies.times[1:], strict=True):
        if (advance := (after - before) % 2**32) < 2**31:
            yield time - epoch, advance


def _delays(packets: Sequence[Packet]) -> list[float]:
    return [1000 * (arrived - sent) for sent, arrived in packets if arrived is not None]


def _jitter(delays: Sequence[float]) -> float | None:
    """The mean change in delay between packets, which RFC 3550's running estimate tracks."""
    return fmean(abs(b - a) for a, b in pairwise(delays)) if len(delays) > 1 else None


def _outage(packets: Sequence[Packet], spacing_s: float) -> float:
    """The longest gap in delivery, beyond the spacing, across a run of lost packets.

    A gap with no loss in it is a pause of the sender or a longer path, not an outage.
    """
    longest = 0.0
    last_arrival: float | None = None
    first_lost: float | None = None
    for sent, arrived in packets:
        if arrived is None:
            first_lost = sent if first_lost is None else first_lost
            continue
        if first_lost is not None:
            gap = sent - first_lost if last_arrival is None else arrived - last_arrival - spacing_s
            longest = max(longest, gap)
        last_arrival, first_lost = arrived, None
    if first_lost is not None:
        longest = max(longest, packets[-1][0] + spacing_s - first_lost)
    return longest

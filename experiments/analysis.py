"""Loss, delay, jitter, outage and throughput from the record of a flow's packets."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean

from experiments.results import Delay, Delivery, Sample, loss_percent
from testbed.streams import Stream, Trace

_Packet = tuple[float, float | None]
"""When a packet was sent, and when it arrived if it did, in seconds from the start of the run."""


def datagrams(trace: Trace, epoch: float) -> list[_Packet]:
    """A UDP flow's packets in order of sending.

    A sender announces itself with datagram 1, at once even if it is told to wait for its start
    time. That one is no part of the flow.
    """
    arrivals = dict(zip(trace.arrived.numbers, trace.arrived.times, strict=True))
    return [
        (sent - epoch, arrivals[number] - epoch if number in arrivals else None)
        for number, sent in zip(trace.sent.numbers, trace.sent.times, strict=True)
        if number > 1
    ]


def measure(
    stream: Stream, trace: Trace, epoch: float, span: tuple[float, float], cuts: Sequence[float]
) -> Delivery:
    """`span` is the flow's start and stop, and `cuts` the boundaries of the run's intervals."""
    intervals = _Intervals(span, cuts)
    if stream.tcp:
        return _measure_tcp(trace, epoch, intervals)
    packets = datagrams(trace, epoch)
    groups: dict[int, list[_Packet]] = defaultdict(list)
    for packet in packets:
        groups[intervals.index(packet[0])].append(packet)
    series = []
    for index, (start, stop, seconds) in enumerate(intervals.each):
        delays = _delays(groups[index])
        sent, received = len(groups[index]), len(delays)
        mean = fmean(delays) if delays else None
        rate = 8 * stream.payload * received / seconds
        loss = loss_percent(sent, received)
        series.append(Sample(start, stop, sent, received, loss, mean, _jitter(delays), rate))
    delays = _delays(packets)
    return Delivery(
        sent=len(packets),
        received=len(delays),
        loss_percent=loss_percent(len(packets), len(delays)),
        delay_ms=Delay(fmean(delays), min(delays), max(delays)) if delays else None,
        jitter_ms=_jitter(delays),
        outage_ms=1000 * _outage(packets, stream.spacing_s) if packets else None,
        throughput_bps=8 * stream.payload * len(delays) / intervals.seconds,
        series=series,
    )


class _Intervals:
    """The run's intervals in which one flow sends. Stragglers count in the first or the last."""

    def __init__(self, span: tuple[float, float], cuts: Sequence[float]) -> None:
        first, last = span
        self.seconds = last - first
        self.each = [
            (start, stop, min(stop, last) - max(start, first))
            for start, stop in pairwise(cuts)
            if start < last and stop > first
        ]
        self.stop = last
        self._inner_cuts = [start for start, _, _ in self.each[1:]]

    def index(self, time: float) -> int:
        return bisect_right(self._inner_cuts, time)


def _delays(packets: Sequence[_Packet]) -> list[float]:
    return [1000 * (arrived - sent) for sent, arrived in packets if arrived is not None]


def _jitter(delays: Sequence[float]) -> float | None:
    """The mean change in delay between packets, which RFC 3550's running estimate tracks."""
    return fmean(abs(b - a) for a, b in pairwise(delays)) if len(delays) > 1 else None


def _outage(packets: Sequence[_Packet], spacing_s: float) -> float:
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


def _measure_tcp(trace: Trace, epoch: float, intervals: _Intervals) -> Delivery:
    """Throughput is the advance of the receiver's acknowledgements. Loss counts segments."""
    count = len(intervals.each)
    sent, received, acknowledged = [0] * count, [0] * count, [0] * count
    in_flight: dict[int, int] = {}
    sightings = sorted(
        (time, arriving, number)
        for arriving, seen in enumerate((trace.sent, trace.arrived))
        for number, time in zip(seen.numbers, seen.times, strict=True)
    )
    for time, arriving, number in sightings:
        if not arriving:
            in_flight[number] = intervals.index(time - epoch)
            sent[in_flight[number]] += 1
        elif number in in_flight:
            received[in_flight[number]] += 1
    replies = trace.acknowledged
    for (before, after), time in zip(pairwise(replies.numbers), replies.times[1:], strict=True):
        advance = (after - before) % 2**32
        if advance < 2**31 and time - epoch <= intervals.stop:
            acknowledged[intervals.index(time - epoch)] += advance
    series = []
    for index, (start, stop, seconds) in enumerate(intervals.each):
        counts = sent[index], min(sent[index], received[index])
        rate = 8 * acknowledged[index] / seconds
        series.append(Sample(start, stop, *counts, loss_percent(*counts), None, None, rate))
    return Delivery(
        sent=sum(sent),
        received=sum(received),
        loss_percent=loss_percent(sum(sent), sum(received)),
        throughput_bps=8 * sum(acknowledged) / intervals.seconds,
        series=series,
    )

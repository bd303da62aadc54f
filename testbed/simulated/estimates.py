"""A stream in the fluid model: the demand that it makes, and its estimated figures."""

import math
from bisect import bisect_left
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from itertools import accumulate

from controllers.dataplanes.sim import Walk
from controllers.units import format_time
from testbed.delivery import PERCENTILES, Delay, Delivery, Sample, loss_percent, split_delay
from testbed.patterns import TRACE_STEP_S
from testbed.simulated.bundles import FluidDemand, sized_hops
from testbed.simulated.walks import MOST_WALKS
from testbed.streams import Stream

_FIRST_WINDOW = 10
"""The segments that Linux sends before the first acknowledgement."""
_TINY = 1e-9

_LIMITS = {
    "poisson": "Poisson flows have their mean rates here. Their waits come from a formula, and "
    "they lose nothing at a link that is not overloaded on average.",
    "lognormal": "Lognormal flows are taken for Poisson flows here: sigma has no effect, and they "
    "lose nothing at a link that is not overloaded on average.",
    "bursts": "Bursts start and stop here as on real packets, but the percentiles of delay are "
    "those of the intervals' means.",
    "trace": f"A trace has its mean rate over each {format_time(TRACE_STEP_S)} here, and Poisson "
    "gaps within that time. Shorter bursts are not seen.",
    "size": "A completion time here is that of the handshake, slow start and a fair share of the "
    "path. TCP's losses, timeouts and queues are not in it.",
}
_IN_GRAPH = (
    "Flows with very many paths have exact loads and losses here. Their waits are those of Poisson "
    "flows, and their percentiles of delay do not tell their paths apart."
)
_SAMPLED = (
    f"A flow with over {MOST_WALKS} paths, if it is TCP or its TTL can expire, is divided into "
    f"{MOST_WALKS} equal parts here, each of which takes one path."
)


@dataclass(slots=True)
class FlowTotals:
    """Sums over the packets received. Propagation, transmission and wait are parts of delay."""

    sent: float = 0.0
    received: float = 0.0
    passed: float = 0.0
    delay_sum_s: float = 0.0
    propagation_sum_s: float = 0.0
    transmission_sum_s: float = 0.0
    packet_wait_sum_s: float = 0.0
    seconds: float = 0.0

    @property
    def delay_ms(self) -> float | None:
        return 1000 * self.delay_sum_s / self.received if self.received else None


class Pace:
    """A stream's rate as time goes on. `packet_rate` is how fast it is getting through."""

    def __init__(self, stream: Stream) -> None:
        self.done_s: float | None = None
        """When a stream with a size had sent all of it."""
        self._steps = stream.steps()
        _, self.rate_bps = next(self._steps)
        self._next = next(self._steps, None)
        self._age_s = 0.0
        self._left = stream.size_bytes / stream.payload if stream.size_bytes else math.inf

    @property
    def changes(self) -> bool:
        return self._next is not None or self._left < math.inf

    def steady_s(self, packet_rate: float) -> float:
        """How long the rate will stay as it is."""
        sending_s = self._left / packet_rate if packet_rate else math.inf
        return max(_TINY, min(sending_s, self._next[0] - self._age_s if self._next else math.inf))

    def advance(self, seconds: float, packet_rate: float) -> bool:
        """Return whether the rate has changed."""
        before = self.rate_bps
        self._age_s += seconds
        self._left -= packet_rate * seconds
        while self._next and self._next[0] <= self._age_s + _TINY:
            self.rate_bps, self._next = self._next[1], next(self._steps, None)
        if self._left <= _TINY:
            self.done_s, self.rate_bps, self._next, self._left = self._age_s, 0.0, None, math.inf
        return self.rate_bps != before


@dataclass
class Estimate:
    """One flow's figures so far. `waited_s` is how long agents took to admit it."""

    stream: Stream
    waited_s: float = 0.0
    intervals: dict[tuple[float, float], FlowTotals] = field(default_factory=dict)
    whole: FlowTotals = field(default_factory=FlowTotals)
    least_delay_s: float = math.inf
    most_delay_s: float = 0.0
    gap_s: float = 0.0
    longest_gap_s: float = 0.0
    pace: Pace = field(init=False)
    by_path: dict[tuple[tuple[float, float], int], FlowTotals] | None = None
    """Once the flow has been divided: the delays in each interval, for each path apart."""
    in_graph: bool = False
    sampled: bool = False
    """Whether it has had too many paths to follow each, and how that was solved."""

    def __post_init__(self) -> None:
        self.pace = Pace(self.stream)

    def demand(self, walk: Walk) -> FluidDemand:
        stream, bits = self.stream, self.stream.frame_bits
        hops, connections = sized_hops(walk.hops, bits), stream.streams * walk.share
        rate = 0.0 if stream.tcp and walk.dropped else walk.share * self.pace.rate_bps / bits
        kind, reaches = stream.traffic_class, walk.dropped is None
        is_random = stream.pattern.is_random or bool(stream.pattern.trace)
        return FluidDemand(
            rate, kind, hops, stream.tcp, walk.policers, bits, reaches, is_random, connections
        )

    def add(self, interval: tuple[float, float], part: FlowTotals, path: int = 0) -> None:
        """The `seconds` of a divided flow count only on its first `path`."""
        if path and self.by_path is None:
            self.by_path = {(when, 0): replace(each) for when, each in self.intervals.items()}
        if self.by_path is not None:
            own = self.by_path.setdefault((interval, path), FlowTotals())
            own.received += part.received
            own.delay_sum_s += part.delay_sum_s
        is_first = not path and interval not in self.intervals
        own = self.intervals.setdefault(interval, part if is_first else FlowTotals())
        for totals in (self.whole,) if is_first else (self.whole, own):
            totals.sent += part.sent
            totals.received += part.received
            totals.passed += part.passed
            totals.delay_sum_s += part.delay_sum_s
            totals.propagation_sum_s += part.propagation_sum_s
            totals.transmission_sum_s += part.transmission_sum_s
            totals.packet_wait_sum_s += part.packet_wait_sum_s
            totals.seconds += 0.0 if path else part.seconds

    def delivery(self) -> Delivery:
        # Throughput is over the flow's whole span, as on real packets. A run's totals rely on it.
        seconds = self.whole.seconds + self.waited_s
        whole = self._sample((0, 0), replace(self.whole, passed=self._passed(), seconds=seconds))
        completion_s, size = self._completion_s(), self.stream.size_bytes or 0
        return Delivery(
            sent=whole.sent,
            received=whole.received,
            loss_percent=whole.loss_percent,
            delay_ms=None if whole.delay_ms is None else self._delay(whole.delay_ms),
            outage_ms=None if self.stream.tcp else 1000 * self.longest_gap_s,
            throughput_bps=8 * size / completion_s if completion_s else whole.throughput_bps,
            completion_s=completion_s,
            series=[self._sample(*item) for item in self.intervals.items()],
        )

    def _passed(self) -> float:
        """A flow that pauses also delivers what it had queued, unless that is at its very end."""
        last = next(reversed(self.intervals.values()), FlowTotals())
        if self.stream.tcp or self.stream.evenly_spaced or not self.whole.received:
            return self.whole.passed
        queued_s = last.delay_sum_s - last.received * self.least_delay_s
        return max(self.whole.passed, self.whole.received - queued_s / last.seconds)

    def _delay(self, mean_ms: float) -> Delay:
        """The percentiles are those of the intervals. Random gaps add an exponential wait."""
        whole, ms = self.whole, 1000 / self.whole.received
        parts_of = (self.by_path or self.intervals).values()
        timed = sorted((t.delay_ms or 0.0, t.received) for t in parts_of if t.received)
        ranks = list(accumulate(received for _, received in timed))
        spread_ms = ms * whole.packet_wait_sum_s * self.stream.pattern.is_random
        p50, p95, p99 = (
            timed[bisect_left(ranks, share * ranks[-1])][0] - spread_ms * (1 + math.log(1 - share))
            for share in PERCENTILES
        )
        least, most = 1000 * self.least_delay_s, max(p99, 1000 * self.most_delay_s)
        parts = split_delay(mean_ms, ms * whole.propagation_sum_s, ms * whole.transmission_sum_s)
        return Delay(mean_ms, least, most, max(least, p50), p95, p99, *parts)

    def _completion_s(self) -> float | None:
        """The time to send, plus the time that TCP is idle in its handshake and slow start."""
        whole, sending_s = self.whole, self.pace.done_s
        if sending_s is None or not whole.received:
            return None
        back_s, there_s = (s / whole.received for s in (whole.propagation_sum_s, whole.delay_sum_s))
        total_s = 2 * back_s + sending_s + there_s
        window = sent = _FIRST_WINDOW * self.stream.streams
        while sent < whole.passed - _TINY:
            total_s += max(0.0, there_s + back_s - window * sending_s / whole.passed)
            window *= 2
            sent += window
        return total_s if total_s <= whole.seconds + _TINY else None

    def _sample(self, interval: tuple[float, float], totals: FlowTotals) -> Sample:
        sent, received, udp = totals.sent, totals.received, not self.stream.tcp
        loss, delay = (loss_percent(sent, received), totals.delay_ms) if udp else (None, None)
        throughput = 8 * self.stream.payload * totals.passed / totals.seconds
        return Sample(*interval, round(sent), round(received), loss, delay, None, throughput)


def limits_of(estimates: Collection[Estimate]) -> list[str]:
    """Warnings that say how the model simplifies these flows' patterns, sizes and paths."""
    streams = (each.stream for each in estimates)
    kinds = {"size" if stream.size_bytes else stream.pattern.kind for stream in streams}
    texts = [text for kind, text in _LIMITS.items() if kind in kinds]
    texts += [_IN_GRAPH] * any(each.in_graph for each in estimates)
    texts += [_SAMPLED] * any(each.sampled for each in estimates)
    return [f"Fluid model: {text}" for text in texts]

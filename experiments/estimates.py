"""A stream in the fluid model: the demand that it makes, and the figures that come of it."""

import math
from dataclasses import dataclass, field, replace

from controllers.dataplanes.sim import Walk
from experiments.bundles import Demand
from experiments.results import Delay, Delivery, Sample, loss_percent
from testbed.streams import Stream

_LABEL_BITS = 32


@dataclass(slots=True)
class Tally:
    sent: float = 0.0
    received: float = 0.0
    passed: float = 0.0
    delay_sum_s: float = 0.0
    seconds: float = 0.0

    @property
    def delay_ms(self) -> float | None:
        return 1000 * self.delay_sum_s / self.received if self.received else None


@dataclass
class Estimate:
    """One flow's figures so far. `waited_s` is how long agents took to admit it."""

    stream: Stream
    waited_s: float = 0.0
    intervals: dict[tuple[float, float], Tally] = field(default_factory=dict)
    whole: Tally = field(default_factory=Tally)
    least_delay_s: float = math.inf
    most_delay_s: float = 0.0
    gap_s: float = 0.0
    longest_gap_s: float = 0.0

    def add(self, interval: tuple[float, float], part: Tally) -> None:
        for tally in (self.whole, self.intervals.setdefault(interval, Tally())):
            tally.sent += part.sent
            tally.received += part.received
            tally.passed += part.passed
            tally.delay_sum_s += part.delay_sum_s
            tally.seconds += part.seconds

    def delivery(self) -> Delivery:
        # Throughput is over the flow's whole span, as on real packets. The totals count on that.
        whole = self._sample(
            (0, 0), replace(self.whole, seconds=self.whole.seconds + self.waited_s)
        )
        delay = None
        if whole.delay_ms is not None:
            delay = Delay(whole.delay_ms, 1000 * self.least_delay_s, 1000 * self.most_delay_s)
        return Delivery(
            sent=whole.sent,
            received=whole.received,
            loss_percent=whole.loss_percent,
            delay_ms=delay,
            outage_ms=None if self.stream.tcp else 1000 * self.longest_gap_s,
            throughput_bps=whole.throughput_bps,
            series=[self._sample(*item) for item in self.intervals.items()],
        )

    def _sample(self, interval: tuple[float, float], tally: Tally) -> Sample:
        udp = not self.stream.tcp
        return Sample(
            *interval,
            sent=round(tally.sent),
            received=round(tally.received),
            loss_percent=loss_percent(tally.sent, tally.received) if udp else None,
            delay_ms=tally.delay_ms if udp else None,
            jitter_ms=None,
            throughput_bps=8 * self.stream.payload * tally.passed / tally.seconds,
        )


def demand(stream: Stream, walk: Walk) -> Demand:
    hops = tuple(
        (hop.arc, stream.frame_bits + _LABEL_BITS * (len(hop.labels) - 1)) for hop in walk.hops
    )
    rate = 1 / stream.spacing_s if stream.rate_bps else math.inf
    if stream.tcp and walk.dropped:
        rate = 0.0
    kind, reaches = stream.traffic_class, walk.dropped is None
    return Demand(rate, kind, hops, stream.tcp, walk.policers, stream.frame_bits, reaches)

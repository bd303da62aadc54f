"""A run on the `sim` dataplane: walk the label tables, and feed the walks to the fluid model."""

import math
from dataclasses import dataclass, field
from itertools import pairwise

from controllers.dataplanes.sim import SimDataplane, Walk
from controllers.lsp import TrafficClass
from controllers.policies.loading import PolicySpec
from experiments.fluid import Demand, Fate, Fluid
from experiments.journal import ArcCount
from experiments.results import Delay, Delivery, Run, Sample, loss_percent
from experiments.scenario import Scenario
from experiments.timeline import Timeline
from testbed.streams import Stream

_LABEL_BITS = 32


@dataclass
class _Tally:
    sent: float = 0.0
    received: float = 0.0
    passed: float = 0.0
    delay_sum_s: float = 0.0
    seconds: float = 0.0

    @property
    def delay_ms(self) -> float | None:
        return 1000 * self.delay_sum_s / self.received if self.received else None


@dataclass
class _Estimate:
    """One flow's figures so far."""

    stream: Stream
    intervals: dict[tuple[float, float], _Tally] = field(default_factory=dict)
    whole: _Tally = field(default_factory=_Tally)
    least_delay_s: float = math.inf
    most_delay_s: float = 0.0
    gap_s: float = 0.0
    longest_gap_s: float = 0.0

    def add(self, interval: tuple[float, float], seconds: float, fate: Fate, reaches: bool) -> None:
        sent = fate.packet_rate * seconds
        received = sent * fate.surviving if reaches else 0.0
        for tally in (self.whole, self.intervals.setdefault(interval, _Tally())):
            tally.sent += sent
            tally.received += received
            tally.passed += sent * fate.passing if reaches else 0.0
            tally.delay_sum_s += received * (fate.first_delay_s + fate.last_delay_s) / 2
            tally.seconds += seconds
        if received:
            self.least_delay_s = min(self.least_delay_s, fate.first_delay_s, fate.last_delay_s)
            self.most_delay_s = max(self.most_delay_s, fate.first_delay_s, fate.last_delay_s)
        self.gap_s = 0.0 if received else self.gap_s + seconds
        self.longest_gap_s = max(self.longest_gap_s, self.gap_s)

    def delivery(self) -> Delivery:
        whole = self._sample((0, 0), self.whole)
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

    def _sample(self, interval: tuple[float, float], tally: _Tally) -> Sample:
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


class _Simulation:
    def __init__(self, scenario: Scenario, policy: PolicySpec) -> None:
        self._scenario = scenario
        self._tables = SimDataplane()
        self._timeline = Timeline(scenario, policy, self._tables, lambda links: None)
        self._fluid = Fluid(scenario.scale, scenario.duration_s)
        self._estimates: dict[str, _Estimate] = {}
        self._walks: dict[str, Walk] = {}

    def run(self) -> Run:
        arcs = self._scenario.topology.arcs
        bits_so_far = [[0.0] * len(arcs)]
        for interval in pairwise(self._scenario.boundaries()):
            now, stop = interval
            while now < stop:
                while (due := self._timeline.next_time) is not None and due <= now:
                    self._step(due)
                until = stop if due is None else min(stop, due)
                self._carry(interval, until - now)
                now = until
            bits_so_far.append([0.0] * len(arcs))
            for (arc, _), total in self._fluid.totals.items():
                bits_so_far[-1][arc.index] += total.bits
        totals = self._fluid.totals
        counts = [
            ArcCount(
                bits=[
                    after[arc.index] - before[arc.index] for before, after in pairwise(bits_so_far)
                ],
                packets=round(sum(totals[arc, kind].packets for kind in TrafficClass)),
                dropped={kind: round(totals[arc, kind].dropped) for kind in TrafficClass},
            )
            for arc in arcs
        ]
        deliveries = {name: estimate.delivery() for name, estimate in self._estimates.items()}
        return self._timeline.journal.result("sim", deliveries, counts)

    def _step(self, now: float) -> None:
        self._timeline.step(now)
        failed = self._timeline.engine.ledger.failed_links
        self._walks = {}
        for name, flow in self._timeline.running.items():
            self._walks[name] = self._tables.walk(flow.request.source, flow.fec, failed)
            if name not in self._estimates:
                self._estimates[name] = _Estimate(self._scenario.stream(flow))

    def _carry(self, interval: tuple[float, float], seconds: float) -> None:
        demands = [
            _demand(self._estimates[name].stream, walk) for name, walk in self._walks.items()
        ]
        for step, fates in self._fluid.run(demands, seconds):
            for (name, walk), fate in zip(self._walks.items(), fates, strict=True):
                self._estimates[name].add(interval, step, fate, reaches=walk.dropped is None)


def _demand(stream: Stream, walk: Walk) -> Demand:
    hops = tuple(
        (hop.arc, stream.frame_bits + _LABEL_BITS * (len(hop.labels) - 1)) for hop in walk.hops
    )
    rate = 1 / stream.spacing_s if stream.rate_bps else math.inf
    if stream.tcp and walk.dropped:
        rate = 0.0
    return Demand(rate, stream.traffic_class, hops, elastic=stream.tcp)


def simulate(scenario: Scenario, policy: PolicySpec) -> Run:
    return _Simulation(scenario, policy).run()

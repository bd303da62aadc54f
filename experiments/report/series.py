"""The lines of the time charts, bounded in number and length whatever the size of the run."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean

from experiments.report.digest import Digest
from experiments.report.palette import ALARM, COLOURS, INK, pen
from experiments.run.results import FlowResult, Run
from experiments.scenario.model import LinkEvent, Scenario
from testbed.delivery import Sample

_MOST_STEPS = 300


@dataclass(frozen=True)
class Quantity:
    """What a chart shows. `floor` is the least top of the axis."""

    key: str
    title: str
    unit: str
    floor: float


@dataclass(frozen=True)
class Metric(Quantity):
    """A quantity of flows. `weight` is what a sample counts for in a mean."""

    value: Callable[[Sample], float | None]
    weight: Callable[[Sample], float]
    tcp_only: bool = False


QUEUE = Quantity("queue", "Queue length", "packets", 1)
METRICS = (
    Metric("loss", "Packet loss", "%", 1, lambda s: s.loss_percent, lambda s: s.sent),
    Metric("delay", "One-way delay", "ms", 1, lambda s: s.delay_ms, lambda s: s.received),
    Metric("jitter", "Jitter", "ms", 1, lambda s: s.jitter_ms, lambda s: s.received),
    Metric(
        "throughput",
        "TCP throughput",
        "Mb/s",
        0.001,
        lambda s: s.throughput_bps / 1e6,
        lambda s: s.stop_s - s.start_s,
        tcp_only=True,
    ),
)


@dataclass(frozen=True)
class Line:
    """One value for each step. NaN leaves a gap where nothing was measured."""

    name: str
    colour: str
    values: list[float]


def step_edges(intervals_s: Sequence[float]) -> list[float]:
    """The run's own intervals, joined when there are more than a chart can show."""
    return [*intervals_s[: -1 : math.ceil((len(intervals_s) - 1) / _MOST_STEPS)], intervals_s[-1]]


def lines(metric: Metric, run: Run, edges: Sequence[float], shown: Sequence[str]) -> list[Line]:
    """A line for each flow while colours can tell them apart, and otherwise a summary.

    A flow has the colour that its place in `shown` gives it on the maps, where that is possible.
    """
    flows = [flow for flow in run.flows if flow.protocol == "tcp" or not metric.tcp_only]
    steps = range(len(edges) - 1)
    if len(flows) <= len(COLOURS):
        order = shown if len(run.flows) <= len(COLOURS) else [flow.name for flow in flows]
        found = []
        for flow in flows:
            means = _means(metric, [flow], edges)
            values = [means.get(step, math.nan) for step in steps]
            found.append(Line(flow.name, pen(order.index(flow.name)).colour, values))
    else:
        pick, extreme = (min, "slowest") if metric.tcp_only else (max, "worst")
        worst: dict[int, float] = {}
        for flow in flows:
            for step, value in _means(metric, [flow], edges).items():
                worst[step] = pick(value, worst.get(step, value))
        means = _means(metric, flows, edges)
        found = [
            Line("mean of all flows", INK, [means.get(step, math.nan) for step in steps]),
            Line(f"{extreme} flow at the time", ALARM, [worst.get(i, math.nan) for i in steps]),
        ]
    return [line for line in found if not all(map(math.isnan, line.values))]


def queued_links(digests: Sequence[Digest]) -> list[str]:
    """Those of each run's busiest links that had a queue, as many as there are colours."""
    ranked = sorted(
        (place, load.name)
        for digest in digests
        for place, load in enumerate(digest.busiest)
        if max(load.link.queue_series, default=0) >= QUEUE.floor
    )
    return list(dict.fromkeys(name for _, name in ranked))[: len(COLOURS)]


def queue_lines(digest: Digest, edges: Sequence[float], links: Sequence[str]) -> list[Line]:
    queues = {load.name: load.link.queue_series for load in digest.loads}
    steps = [bisect_right(edges, (a + b) / 2) - 1 for a, b in pairwise(digest.run.intervals_s)]
    found = []
    for index, name in enumerate(links):
        lengths: list[list[float]] = [[] for _ in edges[1:]]
        for step, length in zip(steps, queues[name], strict=False):
            lengths[step].append(length)
        values = [fmean(each) if each else math.nan for each in lengths]
        found.append(Line(f"link {name}", pen(index).colour, values))
    return found


def marks(scenario: Scenario, run: Run) -> dict[str, list[float]]:
    """When each kind of event happened. Times that would be drawn in one place appear once."""
    times: dict[str, list[float]] = {"failure": [], "restore": []}
    for event in (scenario.until(run.ended_s) if run.ended_s else scenario).events:
        if isinstance(event, LinkEvent):
            times["failure" if event.is_failure else "restore"].append(event.at_s)
    times["reroute"] = [e.at_s for e in run.events if e.what in ("moved", "bypassed")]
    times["preemption"] = [e.at_s for e in run.events if e.what in ("preempted", "reduced")]
    times["rate change"] = [e.at_s for e in run.events if e.what == "rate"]
    grain = scenario.duration_s / _MOST_STEPS
    return {
        kind: list({round(time / grain): time for time in each}.values())
        for kind, each in times.items()
        if each
    }


def _means(metric: Metric, flows: Iterable[FlowResult], edges: Sequence[float]) -> dict[int, float]:
    sums: dict[int, float] = defaultdict(float)
    weights: dict[int, float] = defaultdict(float)
    for flow in flows:
        for sample in flow.series:
            if (value := metric.value(sample)) is not None:
                step = bisect_right(edges, (sample.start_s + sample.stop_s) / 2) - 1
                weight = metric.weight(sample) or 1e-9  # A simulated count can round to 0.
                sums[step] += value * weight
                weights[step] += weight
    return {step: total / weights[step] for step, total in sums.items()}

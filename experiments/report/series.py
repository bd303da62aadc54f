"""The lines of the time charts, bounded in number and length whatever the size of the run."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from experiments.report.palette import ALARM, COLOURS, INK, pen
from experiments.results import FlowResult, Run, Sample
from experiments.scenario import LinkEvent, Scenario

_MOST_STEPS = 300


@dataclass(frozen=True)
class Metric:
    """`weight` is what a sample counts for in a mean. `floor` is the least top of the axis."""

    key: str
    title: str
    unit: str
    value: Callable[[Sample], float | None]
    weight: Callable[[Sample], float]
    floor: float
    tcp_only: bool = False


METRICS = (
    Metric("loss", "Packet loss", "%", lambda s: s.loss_percent, lambda s: s.sent, 1),
    Metric("delay", "One-way delay", "ms", lambda s: s.delay_ms, lambda s: s.received, 1),
    Metric("jitter", "Jitter", "ms", lambda s: s.jitter_ms, lambda s: s.received, 1),
    Metric(
        "throughput",
        "TCP throughput",
        "Mb/s",
        lambda s: s.throughput_bps / 1e6,
        lambda s: s.stop_s - s.start_s,
        0.001,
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


def marks(scenario: Scenario, run: Run) -> dict[str, list[float]]:
    """When each kind of event happened. Times that would be drawn in one place appear once."""
    times: dict[str, list[float]] = {"failure": [], "restore": []}
    for event in (scenario.until(run.ended_s) if run.ended_s else scenario).events:
        if isinstance(event, LinkEvent):
            times["failure" if event.is_failure else "restore"].append(event.at_s)
    times["reroute"] = [e.at_s for e in run.events if e.what in ("moved", "bypassed")]
    times["preemption"] = [e.at_s for e in run.events if e.what in ("preempted", "reduced")]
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

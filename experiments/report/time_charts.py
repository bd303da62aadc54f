"""The time charts of a run: one figure for each metric, with a panel for each policy.

The number of lines, and of points on a line, is limited whatever the size of the run.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean

from markupsafe import Markup

from experiments.report.palette import ALARM, COLOURS, INK, MENDED, MUTED, pen
from experiments.report.plotting import Axes, Figure, Line2D, inline_svg, report_style, titled_grid
from experiments.report.provenance import stamp
from experiments.report.summary import RunSummary
from experiments.report.wording import listing, seconds, shorten
from experiments.run.results import FlowResult, Result, Run
from experiments.scenario.model import LinkEvent, MetricEvent, Scenario
from testbed.delivery import Sample

_MOST_STEPS = 300

_EVENT_STYLES = {
    "failure": (INK, "-", "v"),
    "group failure": (ALARM, "-", "s"),
    "restore": (MENDED, "--", "^"),
    "reroute": (MUTED, ":", "o"),
    "preemption": (INK, ":", "x"),
    "rate change": (COLOURS[5], "-.", "D"),
    "metric change": (COLOURS[3], "--", ">"),
}
NETWORK_EVENTS = ("failure", "group failure", "restore", "metric change")


@dataclass(frozen=True)
class ChartQuantity:
    """What a chart shows. The y axis reaches at least `floor`."""

    key: str
    title: str
    unit: str
    floor: float


@dataclass(frozen=True)
class Metric(ChartQuantity):
    """A quantity that is measured for each flow. `weight` gives a sample's weight in a mean."""

    value: Callable[[Sample], float | None]
    weight: Callable[[Sample], float]
    tcp_only: bool = False


QUEUE = ChartQuantity("queue", "Queue length", "packets", 1)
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
class ChartLine:
    """One value for each step. NaN leaves a gap where nothing was measured."""

    name: str
    colour: str
    values: list[float]


def step_edges(intervals_s: Sequence[float]) -> list[float]:
    """The run's own intervals, joined when there are more than a chart can show."""
    return [*intervals_s[: -1 : math.ceil((len(intervals_s) - 1) / _MOST_STEPS)], intervals_s[-1]]


def flow_lines(
    metric: Metric, run: Run, edges: Sequence[float], shown: Sequence[str]
) -> list[ChartLine]:
    """A line for each flow, or the mean and the worst flow if there are too few colours.

    Where possible, a flow has the same colour as on the maps, which follow the order of `shown`.
    """
    flows = [flow for flow in run.flows if flow.protocol == "tcp" or not metric.tcp_only]

    def line(name: str, colour: str, values: dict[int, float]) -> ChartLine:
        return ChartLine(name, colour, [values.get(i, math.nan) for i in range(len(edges) - 1)])

    if len(flows) <= len(COLOURS):
        order = shown if len(run.flows) <= len(COLOURS) else [flow.name for flow in flows]
        found = [
            line(flow.name, pen(order.index(flow.name)).colour, _means(metric, [flow], edges))
            for flow in flows
        ]
    else:
        pick, extreme = (min, "slowest") if metric.tcp_only else (max, "worst")
        by_step: dict[int, list[float]] = defaultdict(list)
        for flow in flows:
            for step, value in _means(metric, [flow], edges).items():
                by_step[step].append(value)
        worst = {step: pick(values) for step, values in by_step.items()}
        found = [
            line("mean of all flows", INK, _means(metric, flows, edges)),
            line(f"{extreme} flow at the time", ALARM, worst),
        ]
    return [each for each in found if not all(map(math.isnan, each.values))]


def queued_links(summaries: Sequence[RunSummary]) -> list[str]:
    """The busiest links that had a queue in some run, up to the number of colours."""
    ranked = sorted(
        (place, load.name)
        for summary in summaries
        for place, load in enumerate(summary.busiest)
        if max(load.link.queue_series, default=0) >= QUEUE.floor
    )
    return list(dict.fromkeys(name for _, name in ranked))[: len(COLOURS)]


def queue_lines(
    summary: RunSummary, edges: Sequence[float], links: Sequence[str]
) -> list[ChartLine]:
    queues = {load.name: load.link.queue_series for load in summary.loads}
    steps = [bisect_right(edges, (a + b) / 2) - 1 for a, b in pairwise(summary.run.intervals_s)]
    found = []
    for index, name in enumerate(links):
        lengths: list[list[float]] = [[] for _ in edges[1:]]
        for step, length in zip(steps, queues[name], strict=False):
            lengths[step].append(length)
        values = [fmean(each) if each else math.nan for each in lengths]
        found.append(ChartLine(f"link {name}", pen(index).colour, values))
    return found


def event_times(scenario: Scenario, run: Run) -> dict[str, list[float]]:
    """When each kind of event happened. Times that would be drawn in one place appear once."""
    times: dict[str, list[float]] = defaultdict(list)
    for event in (scenario.until(run.ended_s) if run.ended_s else scenario).events:
        if isinstance(event, LinkEvent):
            failure = "group failure" if event.of_group else "failure"
            times[failure if event.is_failure else "restore"].append(event.at_s)
        elif isinstance(event, MetricEvent):
            times["metric change"].append(event.at_s)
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


@dataclass(frozen=True)
class _Panel:
    run: Run
    lines: list[ChartLine]
    marks: dict[str, list[float]]


def time_charts(
    scenario: Scenario, result: Result, summaries: Sequence[RunSummary]
) -> dict[str, Markup]:
    """The SVG of each chart, by its key. A metric that no run measured gets no chart."""
    edges = step_edges(result.intervals_s)
    shown = [flow.name for flow in summaries[0].flows] if summaries else []
    links = queued_links(summaries)
    drawn: dict[ChartQuantity, list[list[ChartLine]]] = {
        metric: [flow_lines(metric, run, edges, shown) for run in result.runs] for metric in METRICS
    }
    drawn[QUEUE] = [queue_lines(summary, edges, links) for summary in summaries]
    marks = [event_times(scenario, run) for run in result.runs]
    charts = {}
    with report_style():
        for metric, lines in drawn.items():
            panels = list(map(_Panel, result.runs, lines, marks))
            if any(panel.lines for panel in panels):
                policies = listing([run.policy for run in result.runs])
                about = f"{metric.title} over time for {policies}. {stamp(result.runs)}."
                charts[metric.key] = inline_svg(_figure(metric, panels, edges), metric.key, about)
    return charts


def _figure(metric: ChartQuantity, panels: Sequence[_Panel], edges: Sequence[float]) -> Figure:
    origin = f"{stamp([p.run for p in panels])}. Means over {seconds(edges[1] - edges[0])}."
    title, keys = f"{metric.title} over time", _legend(panels)
    figure, grid = titled_grid(
        title, origin, len(panels), keys, height=1.65, between=0.65, shared_y=True
    )
    values = [v for p in panels for line in p.lines for v in line.values if not math.isnan(v)]
    ceiling = max(metric.floor, *values)
    for axes, panel in zip(grid, panels, strict=True):
        axes.set_xlim(edges[0], edges[-1])
        axes.set_ylim(-0.04 * ceiling, 1.1 * ceiling)
        axes.set_ylabel(f"{metric.title} ({metric.unit})")
        _draw(axes, panel, edges)
    return figure


def _draw(axes: Axes, panel: _Panel, edges: Sequence[float]) -> None:
    run = panel.run
    flaws = ", ".join(["partial"] * run.partial + ["not to be trusted"] * (not run.trusted))
    title = shorten(run.policy, 22) + f" ({flaws})" * bool(flaws)
    colour = ALARM if flaws else INK
    axes.set_title(title, loc="left", size=9.5, weight="bold", color=colour, y=1, pad=7)
    axes.set_xlabel("Time (s)", labelpad=2)
    axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
    times = [time for edge in edges for time in (edge, edge)][1:-1]
    if run.ended_s:
        times = [min(time, run.ended_s) for time in times]
        axes.axvspan(run.ended_s, edges[-1], color=MUTED, alpha=0.15, lw=0)
    for index, line in enumerate(panel.lines):
        # Each line is thinner than the one beneath, so equal values do not hide one another.
        width = 1.3 + min(0.6, 1.8 / len(panel.lines)) * (len(panel.lines) - 1 - index)
        steps = [value for value in line.values for _ in range(2)]
        axes.plot(times, steps, color=line.colour, linewidth=width, solid_capstyle="butt")
    if not panel.lines:
        why = "not measured" if run.totals.admitted else "no flow was admitted"
        axes.text(0.5, 0.5, why, transform=axes.transAxes, ha="center", color=MUTED)
    draw_marks(axes, panel.marks)


def draw_marks(axes: Axes, marks: Mapping[str, list[float]]) -> None:
    """The markers of what happened to the network are above those of what happened to flows."""
    across = axes.get_xaxis_transform()
    for kind, when in marks.items():
        colour, dashes, marker = _EVENT_STYLES[kind]
        axes.vlines(when, 0, 1, transform=across, colors=colour, ls=dashes, lw=0.8)
        level = [1 if kind in NETWORK_EVENTS else 0.94] * len(when)
        axes.plot(when, level, marker, transform=across, color=colour, ms=4, clip_on=False)


def _legend(panels: Sequence[_Panel]) -> list[tuple[str, Line2D]]:
    colours = {line.name: line.colour for panel in panels for line in panel.lines}
    keys = [(shorten(name, 30), Line2D([], [], color=c, lw=2.2)) for name, c in colours.items()]
    return keys + mark_keys({kind for panel in panels for kind in panel.marks})


def mark_keys(kinds: Container[str]) -> list[tuple[str, Line2D]]:
    return [
        (kind, Line2D([], [], color=colour, ls=dashes, marker=marker, lw=0.8, ms=4))
        for kind, (colour, dashes, marker) in _EVENT_STYLES.items()
        if kind in kinds
    ]

"""The time charts: one figure for each metric, with a panel for each policy on shared axes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from markupsafe import Markup

from experiments.report import series
from experiments.report.digest import Digest
from experiments.report.palette import ALARM, COLOURS, INK, MENDED, MUTED
from experiments.report.plotting import Axes, Figure, Line2D, house_style, inline_svg, titled_grid
from experiments.report.provenance import stamp
from experiments.report.series import METRICS, QUEUE, Line, Quantity
from experiments.report.wording import listing, seconds, shorten
from experiments.run.results import Result, Run
from experiments.scenario.model import Scenario

_MARKS = {
    "failure": (INK, "-", "v"),
    "restore": (MENDED, "--", "^"),
    "reroute": (MUTED, ":", "o"),
    "preemption": (INK, ":", "x"),
    "rate change": (COLOURS[5], "-.", "D"),
}


@dataclass(frozen=True)
class Chart:
    key: str
    svg: Markup


@dataclass(frozen=True)
class _Panel:
    run: Run
    lines: list[Line]
    marks: dict[str, list[float]]


def time_charts(scenario: Scenario, result: Result, digests: Sequence[Digest]) -> list[Chart]:
    """A metric that no run measured gets no chart."""
    edges = series.step_edges(result.intervals_s)
    shown = [flow.name for flow in digests[0].flows] if digests else []
    links = series.queued_links(digests)
    drawn: dict[Quantity, list[list[Line]]] = {
        metric: [series.lines(metric, run, edges, shown) for run in result.runs]
        for metric in METRICS
    }
    drawn[QUEUE] = [series.queue_lines(digest, edges, links) for digest in digests]
    marks = [series.marks(scenario, run) for run in result.runs]
    charts = []
    with house_style():
        for metric, lines in drawn.items():
            panels = list(map(_Panel, result.runs, lines, marks))
            if any(panel.lines for panel in panels):
                policies = listing([run.policy for run in result.runs])
                about = f"{metric.title} over time for {policies}. {stamp(result.runs)}."
                svg = inline_svg(_figure(metric, panels, edges), metric.key, about)
                charts.append(Chart(metric.key, svg))
    return charts


def _figure(metric: Quantity, panels: Sequence[_Panel], edges: Sequence[float]) -> Figure:
    origin = f"{stamp([p.run for p in panels])}. Means over {seconds(edges[1] - edges[0])}."
    title, keys = f"{metric.title} over time", _keys(panels)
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
    across = axes.get_xaxis_transform()
    for kind, when in panel.marks.items():
        colour, dashes, marker = _MARKS[kind]
        axes.vlines(when, 0, 1, transform=across, colors=colour, ls=dashes, lw=0.8)
        level = [1 if kind in ("failure", "restore") else 0.94] * len(when)
        axes.plot(when, level, marker, transform=across, color=colour, ms=4, clip_on=False)


def _keys(panels: Sequence[_Panel]) -> list[tuple[str, Line2D]]:
    colours = {line.name: line.colour for panel in panels for line in panel.lines}
    keys = [(shorten(name, 30), Line2D([], [], color=c, lw=2.2)) for name, c in colours.items()]
    return keys + [
        (kind, Line2D([], [], color=colour, ls=dashes, marker=marker, lw=0.8, ms=4))
        for kind, (colour, dashes, marker) in _MARKS.items()
        if any(kind in panel.marks for panel in panels)
    ]

"""The time charts: one figure for each metric, with a panel for each policy on shared axes."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from markupsafe import Markup

from experiments.report.palette import ALARM, INK, MENDED, MUTED
from experiments.report.plotting import Axes, Figure, Line2D, house_style, inline_svg
from experiments.report.provenance import stamp
from experiments.report.series import METRICS, Line, Metric, lines, marks, step_edges
from experiments.report.wording import listing, seconds, shorten
from experiments.results import Result, Run
from experiments.scenario import Scenario

# Sizes in inches. They are fixed because Matplotlib's own layout would draw everything twice.
_WIDTH, _LEFT, _RIGHT, _PANEL, _BETWEEN, _ROW = 9.6, 0.65, 0.15, 1.65, 0.65, 0.2
_MARKS = {
    "failure": (INK, "-", "v"),
    "restore": (MENDED, "--", "^"),
    "reroute": (MUTED, ":", "o"),
    "preemption": (INK, ":", "x"),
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


def time_charts(scenario: Scenario, result: Result, shown: Sequence[str]) -> list[Chart]:
    """A metric that no run measured gets no chart."""
    edges = step_edges(result.intervals_s)
    charts = []
    with house_style():
        for metric in METRICS:
            panels = [
                _Panel(run, lines(metric, run, edges, shown), marks(scenario, run))
                for run in result.runs
            ]
            if any(panel.lines for panel in panels):
                policies = listing([run.policy for run in result.runs])
                about = f"{metric.title} over time for {policies}. {stamp(result.runs)}."
                svg = inline_svg(_figure(metric, panels, edges), metric.key, about)
                charts.append(Chart(metric.key, svg))
    return charts


def _figure(metric: Metric, panels: Sequence[_Panel], edges: Sequence[float]) -> Figure:
    keys = _keys(panels)
    key_columns = max(1, min(len(keys), 120 // (8 + max(len(name) for name, _ in keys))))
    columns = 2 if len(panels) == 4 else min(3, len(panels))
    rows = math.ceil(len(panels) / columns)
    origin = f"{stamp([p.run for p in panels])}. Means over {seconds(edges[1] - edges[0])}."
    notes = textwrap.wrap(origin, 160)
    top, bottom = 0.58 + 0.16 * len(notes), 0.55 + _ROW * math.ceil(len(keys) / key_columns)
    height = top + rows * _PANEL + (rows - 1) * _BETWEEN + bottom
    figure = Figure(figsize=(_WIDTH, height))
    title = f"{metric.title} over time"
    figure.text(0, 1 - 0.18 / height, title, size=10.5, weight="bold")
    for index, note in enumerate(notes):
        figure.text(0, 1 - (0.37 + 0.16 * index) / height, note, size=8.5, color=MUTED)
    grid = figure.add_gridspec(
        rows,
        columns,
        left=_LEFT / _WIDTH,
        right=1 - _RIGHT / _WIDTH,
        top=1 - top / height,
        bottom=bottom / height,
        wspace=0.07,
        hspace=_BETWEEN / _PANEL,
    )
    values = [v for p in panels for line in p.lines for v in line.values if not math.isnan(v)]
    ceiling = max(metric.floor, *values)
    for index, panel in enumerate(panels):
        axes = figure.add_subplot(grid[divmod(index, columns)])
        axes.set_xlim(edges[0], edges[-1])
        axes.set_ylim(-0.04 * ceiling, 1.1 * ceiling)
        _draw(axes, panel, edges)
        if index % columns:
            axes.tick_params(labelleft=False)
        else:
            axes.set_ylabel(f"{metric.title} ({metric.unit})")
    # Matplotlib leaves out a label that starts with an underscore, so the names go in afterwards.
    handles = [handle for _, handle in keys]
    legend = figure.legend(handles, ["-"] * len(keys), loc="lower center", ncols=key_columns)
    for text, (name, _) in zip(legend.get_texts(), keys, strict=True):
        text.set_text(name)
    return figure


def _draw(axes: Axes, panel: _Panel, edges: Sequence[float]) -> None:
    run = panel.run
    title = shorten(run.policy, 22) + " (not to be trusted)" * (not run.trusted)
    colour = INK if run.trusted else ALARM
    axes.set_title(title, loc="left", size=9.5, weight="bold", color=colour, y=1, pad=7)
    axes.set_xlabel("Time (s)", labelpad=2)
    axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
    times = [time for edge in edges for time in (edge, edge)][1:-1]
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

"""Draws a `Plot` as SVG. Confidence intervals are bands around lines, or whiskers on bars."""

import math
from collections.abc import Sequence
from dataclasses import replace

from markupsafe import Markup

from experiments.confidence import Mean
from experiments.report.figures import Panel, Plot
from experiments.report.palette import COLOURS, INK, RULE
from experiments.report.plotting import Axes, Figure, Line2D, inline_svg, report_style, titled_grid
from experiments.report.wording import number, shorten, whole_or_number

_DASHES = ("-", "--", ":", "-.")
_MOST_MARKED, _MOST_LABELLED = 12, 12
_LONGEST_TICK, _LETTER_INCHES = 1e5, 0.07
_LARGER = ((1e9, "Pb/s", "billions"), (1e6, "Tb/s", "millions"), (1e3, "Gb/s", "thousands"))


def draw(plot: Plot, stamp: str) -> Markup:
    """`stamp` says where the figures come from, since a plot may be copied on its own."""
    panels = [_in_larger_unit(x, plot.panels if plot.shared_y else [x]) for x in plot.panels]
    with report_style():
        figure = _figure(replace(plot, panels=panels), stamp)
        return inline_svg(figure, plot.key, f"{plot.title}. {stamp}")


def _in_larger_unit(panel: Panel, alike: Sequence[Panel]) -> Panel:
    """Change to a larger unit where long numbers would push the axis title into the next panel."""
    if (largest := max(map(abs, _limits(alike)))) < _LONGEST_TICK:
        return panel
    size, rate, word = next(each for each in _LARGER if largest >= each[0])
    unit = panel.unit.replace("Mb/s", rate)
    return replace(
        panel,
        unit=unit if unit != panel.unit else ", ".join(filter(None, [unit, word])),
        series={name: [x.over(size) for x in means] for name, means in panel.series.items()},
        published=panel.published and panel.published / size,
    )


def _figure(plot: Plot, stamp: str) -> Figure:
    names = list(dict.fromkeys(name for panel in plot.panels for name in panel.series))
    keys = [(shorten(name, 30), key) for name, key in _legend(plot.panels, names).items()]
    figure, grid = titled_grid(
        plot.title,
        stamp,
        len(plot.panels),
        keys,
        height=1.9,
        between=0.85,
        shared_y=plot.shared_y,
        columns=plot.columns,
        title_lines=1 + max(panel.title.count("\n") for panel in plot.panels),
    )
    for axes, panel in zip(grid, plot.panels, strict=True):
        _draw(axes, panel, names)
        axes.set_ylim(_limits(plot.panels if plot.shared_y else [panel]))
    return figure


def _legend(panels: Sequence[Panel], names: Sequence[str]) -> dict[str, Line2D]:
    keys = {
        name: Line2D([], [], color=_colour(index), ls=_dashes(index), lw=2.5)
        for index, name in enumerate(names)
        if name
    }
    if any(panel.published is not None for panel in panels):
        keys["published"] = Line2D([], [], color=INK, ls="--", lw=0.9)
    if any(panel.warm_up_s for panel in panels):
        keys["warm-up"] = Line2D([], [], color=RULE, alpha=0.6, lw=8, solid_capstyle="butt")
    return keys


def _draw(axes: Axes, panel: Panel, names: Sequence[str]) -> None:
    axes.set_title(panel.title, loc="left", size=9.5, weight="bold", y=1, pad=7)
    axes.set_xlabel(panel.x_title, labelpad=2)
    axes.set_ylabel(panel.unit)
    axes.set_axisbelow(True)
    axes.locator_params(axis="y", nbins=5, steps=[1, 2, 5, 10])
    (_bars if isinstance(panel.xs[0], str) else _lines)(axes, panel, names)
    if panel.published is not None:
        axes.axhline(panel.published, color=INK, ls="--", lw=0.9)


def _limits(panels: Sequence[Panel]) -> tuple[float, float]:
    means = [each for panel in panels for series in panel.series.values() for each in series]
    published = (panel.published or 0 for panel in panels)
    floor = min(0, *(each.mean or 0 for each in means))
    ceiling = max(*published, *(each.high or each.mean or 0 for each in means)) or 1
    if "%" in panels[0].unit and all((each.mean or 0) <= 100 for each in means):
        ceiling = min(ceiling, 100)  # With few seeds, an interval can go past 100%.
    return 1.1 * floor - 0.02 * ceiling, 1.14 * ceiling


def _lines(axes: Axes, panel: Panel, names: Sequence[str]) -> None:
    xs = [float(x) for x in panel.xs]
    few = len(xs) <= _MOST_MARKED
    for place, (name, series) in enumerate(panel.series.items()):
        index = names.index(name)
        means, lows, highs = _columns(series)
        # Each line is thinner than the one beneath, so equal values do not hide one another.
        width = 1.3 + min(0.5, 1.5 / len(panel.series)) * (len(panel.series) - 1 - place)
        marker = "o" if few or any(map(math.isnan, means)) else ""
        colour = _colour(index)
        axes.plot(xs, means, color=colour, ls=_dashes(index), lw=width, marker=marker, ms=2 + width)
        axes.fill_between(xs, lows, highs, color=colour, alpha=0.18, lw=0)
    axes.update_datalim([(x, 0) for x in xs], updatey=False)  # Also where no line has a value.
    if panel.log_x:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
    if panel.warm_up_s is not None:
        axes.set_xlim(left=0)
    elif few:
        axes.set_xticks(xs, _tick_labels(axes, xs, panel.log_x))
    if panel.warm_up_s:
        axes.axvspan(0, panel.warm_up_s, color=RULE, alpha=0.45, lw=0, zorder=0)


def _tick_labels(axes: Axes, xs: Sequence[float], log: bool) -> list[str]:
    """A label that would overlap the label before it is left empty."""
    places = [math.log(x) for x in xs] if log else xs
    inches = axes.bbox.width / axes.figure.dpi / 1.1  # Without the margins.
    letter = _LETTER_INCHES * (max(places) - min(places)) / inches
    labels, last, length = [], -math.inf, 0
    for x, place in zip(xs, places, strict=True):
        text = f"{x:g}"
        if clear := abs(place - last) >= letter * (length + len(text)) / 2:
            last, length = place, len(text)
        labels.append(text if clear else "")
    return labels


def _bars(axes: Axes, panel: Panel, names: Sequence[str]) -> None:
    width = 0.7 / len(panel.series)
    for place, (name, series) in enumerate(panel.series.items()):
        xs = [x - 0.35 + width * (place + 0.5) for x in range(len(series))]
        means, lows, highs = _columns(series)
        axes.bar(xs, means, 0.92 * width, color=_colour(names.index(name)))
        axes.vlines(xs, lows, highs, color=INK, lw=1)
        for x, each in zip(xs, series, strict=True):
            if len(series) * len(panel.series) <= _MOST_LABELLED:
                top = each.high or each.mean or 0
                text = number(each.mean) if each.margin else whole_or_number(each.mean)
                top = min(top, max(100, each.mean or 0)) if "%" in panel.unit else top
                axes.annotate(
                    text, (x, top), (0, 2), textcoords="offset points", ha="center", size=8
                )
    axes.set_xticks(range(len(panel.xs)), [shorten(str(x), 16) for x in panel.xs])
    axes.set_xlim(-0.6, len(panel.xs) - 0.4)


def _columns(series: Sequence[Mean]) -> list[list[float]]:
    """The means, lows and highs. NaN leaves a gap."""
    rows = [(each.mean, each.low, each.high) for each in series]
    return [[math.nan if v is None else v for v in column] for column in zip(*rows, strict=True)]


def _colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def _dashes(index: int) -> str:
    return _DASHES[index // len(COLOURS) % len(_DASHES)]

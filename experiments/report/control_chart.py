"""Draws a control chart into a picture file."""

import io
from pathlib import Path

from controllers.errors import InputError
from controllers.measurement.charts import ChartedSeries, Design
from experiments import disk
from experiments.report.palette import ALARM, COLOURS, INK, MUTED, RULE
from experiments.report.plotting import Figure, report_style
from experiments.report.wording import shorten

_FORMATS = (".png", ".svg", ".pdf")
_MOST_MARKED = 200


def title(design: Design) -> str:
    if design.kind == "ewma":
        return f"EWMA chart with lambda {design.smoothing:g}, subgroups of {design.subgroup}"
    return f"X-bar chart, subgroups of {design.subgroup}"


def save(charted: ChartedSeries, design: Design, source: Path, unit: str, out: Path | None) -> Path:
    """Without `out`, the picture goes to a new file under `results`."""
    if out and out.suffix.lower() not in _FORMATS:
        raise InputError(f"--out names a picture, which ends in {' or '.join(_FORMATS)}")
    stem = f"{disk.safe(source.stem)}-{design.kind}"
    names = (Path("results", f"{name}.png") for name in disk.numbered(stem))
    picture = io.BytesIO()
    try:
        path = out or next(name for name in names if not name.exists())
        with report_style():
            figure = _figure(charted, design, f"{shorten(source.name, 40)}: {title(design)}", unit)
            figure.savefig(picture, format=path.suffix[1:].lower(), dpi=130)
    except OSError as error:
        raise disk.cannot_write(out or "to results", error) from None
    disk.save(path, picture.getvalue(), force=True)
    return path


def _figure(charted: ChartedSeries, design: Design, heading: str, unit: str) -> Figure:
    points = charted.points
    xs = range(1, len(points) + 1)
    figure = Figure(figsize=(9.6, 4), layout="constrained")
    axes = figure.add_subplot()
    axes.set_title(heading, loc="left", size=10.5, weight="bold")
    axes.set_xlabel("Subgroup")
    axes.set_ylabel(shorten(unit, 40))
    axes.set_xlim(0.5, len(points) + 0.5)
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.set_axisbelow(True)
    few = len(points) <= _MOST_MARKED
    name = "moving average" if design.kind == "ewma" else "mean"
    axes.plot(xs, [p.value for p in points], "o-" if few else "-", c=COLOURS[0], ms=3.5, label=name)
    edges = [x + side for x in xs for side in (-0.5, 0.5)]
    for line, label, colour, dashes in (
        ("center", "centre", MUTED, "-"),
        ("upper", "limits", INK, "--"),
        ("lower", "", INK, "--"),
    ):
        levels = [getattr(point, line) for point in points for _ in range(2)]
        axes.plot(edges, levels, c=colour, ls=dashes, lw=0.9, label=label)
    if signals := [(x, p.value) for x, p in zip(xs, points, strict=True) if p.signal]:
        axes.plot(*zip(*signals, strict=True), "D", c=ALARM, ms=5.5 if few else 3, label="signal")
    for index, span in enumerate(charted.baselines):
        label = "" if index else "baseline"
        axes.axvspan(span.start + 0.5, span.stop + 0.5, color=RULE, lw=0, zorder=0, label=label)
    figure.legend(loc="outside lower center", ncols=5)
    return figure

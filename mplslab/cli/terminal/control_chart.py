"""What `chart` prints."""

import math
from pathlib import Path
from typing import Any

from rich.text import Text

from controllers.measurement.charts import ChartedSeries, Design
from controllers.units import count
from experiments.scenario.reading.column import Column
from mplslab.cli.terminal.tables import console, table

_MOST_ROWS = 500
_MOST_NOTES = 5


def as_json(charted: ChartedSeries) -> dict[str, Any]:
    keys = ("value", "lower", "upper", "signal", "rule", "center", "mean")
    return {
        "center": charted.process.center,
        "sigma": charted.process.sigma,
        "recalculations": len(charted.changes),
        "points": [{key: getattr(point, key) for key in keys} for point in charted.points],
    }


def show(
    charted: ChartedSeries, design: Design, data: Column, picture: Path | None, tables: bool
) -> None:
    """Without `tables`, only the notes and the path are printed, and on standard error."""
    out, process, notes = console(stderr=not tables), charted.process, data.notes[:_MOST_NOTES]
    if len(data.notes) > _MOST_NOTES:
        notes.append(f"So were {count(len(data.notes) - _MOST_NOTES, 'more line')}.")
    if rest := len(data.values) % design.subgroup:
        notes.append(f"Left out at the end, as less than a subgroup: {count(rest, 'value')}.")
    if not process.sigma:
        notes.append("Sigma is 0, so any other value signals. Try a longer baseline.")
    if tables:
        places = max(0, 3 - math.floor(math.log10(process.sigma or abs(process.center) or 1)))
        style = f".{places}f" if places < 12 else ".6g"
        listed = list(enumerate(charted.points))
        signals = [(index, point) for index, point in listed if point.signal]
        if len(listed) > _MOST_ROWS:
            listed = signals[:_MOST_ROWS]
            notes.append(f"Only signals are listed, up to {_MOST_ROWS}; --json has every point.")
        name = ">EWMA" if design.kind == "ewma" else ">Mean"
        rows, changes = table(">Subgroup", name, ">Lower", ">Upper", "Signal"), set(charted.changes)
        for index, point in listed:
            figures = (format(each, style) for each in (point.value, point.lower, point.upper))
            signal = (point.rule or "") + "; new limits follow" * (index in changes)
            rows.add_row(str(index + 1), *figures, Text(signal, style="yellow"))
        out.print(rows)
        out.print(
            f"\nCentre {process.center:{style}}, sigma {process.sigma:{style}}: "
            f"{count(len(signals), 'signal')} in {count(len(charted.points), 'subgroup')}"
            + f", and {count(len(changes), 'recalculation')}"
            * bool(changes)
        )
    for note in notes:
        out.print(f"Note: {note}", soft_wrap=True)
    if picture:
        out.print(f"Picture: {picture}", soft_wrap=True)

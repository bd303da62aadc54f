"""A simulation as CSV tables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from typing import Any

from experiments.admission import Period
from experiments.csv_tables import render_table
from experiments.discrete.results import Simulation, Trial
from experiments.indicators import indicators
from experiments.results import as_json

_LSP = "name role from to class priority bandwidth_bps used_bps state path labels"
_REQUEST = "name from to class priority bandwidth_bps state path lsps"

_Row = Mapping[str, Any]


def render_tables(simulation: Simulation) -> dict[str, str]:
    runs = simulation.runs
    means = (
        {"policy": each.policy, "figure": key, **as_json(mean)}
        for each in simulation.summary
        for key, mean in each.figures.items()
    )
    series = (_about(run) | as_json(period) for run in runs for period in run.admission.series)
    tables = {
        "summary.csv": _table(["policy", "figure", "mean", "low", "high", "seeds"], means),
        "runs.csv": runs_table([(_about(run), run) for run in runs]),
        "series.csv": _table(["policy", "seed", *(each.name for each in fields(Period))], series),
    }
    if final := [(run, as_json(run.tables)) for run in runs if run.tables]:
        for part, columns in (("lsps", _LSP), ("requests", _REQUEST)):
            rows = (_about(run) | row for run, data in final for row in data[part])
            tables[f"final-{part}.csv"] = _table(["policy", "seed", *columns.split()], rows)
    return tables


def runs_table(runs: Sequence[tuple[_Row, Trial]]) -> str:
    """A row for each run: the columns that say which it is, and then every figure."""
    listed = indicators([run.admission for _, run in runs])
    rows = [
        {**about, **{each.key: _rounded(each.read(run.admission)) for each in listed}}
        for about, run in runs
    ]
    return _table(list(rows[0]), rows)


def _about(run: Trial) -> dict[str, Any]:
    return {"policy": run.policy, "seed": run.seed}


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 6)


def _table(columns: Sequence[str], rows: Iterable[_Row]) -> str:
    return render_table([*columns, "simulated"], ({**row, "simulated": True} for row in rows))

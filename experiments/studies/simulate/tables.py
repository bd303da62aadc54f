"""A simulation as tables: the figures that the terminal and the report share, and the CSVs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from controllers.units import count
from experiments.confidence import mean_of
from experiments.report.wording import attributed, averaging, capitalised, with_margin
from experiments.run.admission_results import Period, indicators, indicators_to_show
from experiments.run.csv_tables import render_table
from experiments.run.optimum_gap import STEP_COLUMNS
from experiments.run.results import as_json
from experiments.studies.simulate.results import HOW, Simulation, Trial
from testbed.delivery import PARTIAL

_MOST_WARNINGS = 12
_LSP = "name role from to class priority bandwidth_bps used_bps state path labels"
_REQUEST = "name from to class priority bandwidth_bps state path lsps"
_FINAL = {"final-lsps.csv": ("lsps", _LSP), "final-requests.csv": ("requests", _REQUEST)}

_Row = Mapping[str, Any]
_Table = tuple[list[str], list[dict[str, Any]]]
"""The columns and the rows."""


@dataclass(frozen=True)
class FigureRow:
    """`cells` has one figure for each policy."""

    group: str
    title: str
    cells: list[str]


def stamp(seeds: int) -> str:
    return f"{capitalised(HOW)}; {averaging(seeds)}."


def stamp_of(simulation: Simulation) -> str:
    """Where the figures come from. After Ctrl-C, some policies may have fewer seeds than others."""
    seeds = {len(simulation.of(each.policy)) for each in simulation.summary}
    if len(seeds) == 1:
        return stamp(*seeds)
    return stamp(max(seeds)).removesuffix(".") + "; fewer seeds for some policies."


def missing_of(simulation: Simulation) -> list[str]:
    """A warning for each policy that lacks some or all of its seeds."""
    warnings = []
    for fault in simulation.faults:
        done = len(simulation.of(fault.policy))
        some = f"{fault.policy} has only {done:,} of {count(len(simulation.seeds), 'seed')}"
        warnings.append(f"{PARTIAL}: {some}: {fault.cause}." if done else fault.warning)
    return warnings


def figure_rows(simulation: Simulation) -> list[FigureRow]:
    rows = []
    for each in indicators_to_show([run.admission for run in simulation.runs]):
        means = (
            mean_of(each.shown(each.read(run)) for run in simulation.of(summary.policy))
            for summary in simulation.summary
        )
        rows.append(FigureRow(each.group, each.title, [with_margin(mean) for mean in means]))
    return rows


def warnings_of(simulation: Simulation) -> list[str]:
    said = ((text, run.policy) for run in simulation.runs for text in run.warnings)
    found = list(attributed(said, len(simulation.summary)).values())
    if rest := found[_MOST_WARNINGS:]:
        found[_MOST_WARNINGS:] = [f"See simulation.json for {count(len(rest), 'more warning')}."]
    return found


def table_names(simulation: Simulation) -> list[str]:
    final = _FINAL if any(run.tables for run in simulation.runs) else ()
    steps = ["steps.csv"] * any(run.steps for run in simulation.runs)
    return ["summary.csv", "runs.csv", "series.csv", *steps, *final]


def render_tables(simulation: Simulation) -> dict[str, str]:
    return {name: render_table(*_named_table(simulation, name)) for name in table_names(simulation)}


def table_rows(simulation: Simulation, name: str) -> list[dict[str, Any]]:
    """The rows of one table, with the values as the JSON has them."""
    return _named_table(simulation, name)[1]


def runs_table(runs: Sequence[tuple[_Row, Trial]]) -> str:
    """A row for each run: the columns that say which it is, and then every figure."""
    return render_table(*_figures(runs))


def _named_table(simulation: Simulation, name: str) -> _Table:
    runs = simulation.runs
    if name == "summary.csv":
        means = (
            {"policy": each.policy, "figure": key, **as_json(mean)}
            for each in simulation.summary
            for key, mean in each.figures.items()
        )
        return _table(["policy", "figure", "mean", "low", "high", "seeds"], means)
    if name == "runs.csv":
        return _figures([(_key_columns(run), run) for run in runs])
    if name == "series.csv":
        series = (
            _key_columns(run) | as_json(period) for run in runs for period in run.admission.series
        )
        return _table(["policy", "seed", *(each.name for each in fields(Period))], series)
    if name == "steps.csv":
        steps = (_key_columns(run) | as_json(step) for run in runs for step in run.steps)
        return _table(["policy", "seed", *STEP_COLUMNS], steps)
    part, columns = _FINAL[name]
    rows = (
        _key_columns(run) | row for run in runs if run.tables for row in as_json(run.tables)[part]
    )
    return _table(["policy", "seed", *columns.split()], rows)


def _figures(runs: Sequence[tuple[_Row, Trial]]) -> _Table:
    listed = indicators([run.admission for _, run in runs])
    rows = [
        {**about, **{each.key: _rounded(each.read(run.admission)) for each in listed}}
        for about, run in runs
    ]
    return _table(list(rows[0]), rows)


def _key_columns(run: Trial) -> dict[str, Any]:
    return {"policy": run.policy, "seed": run.seed}


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 6)


def _table(columns: Sequence[str], rows: Iterable[_Row]) -> _Table:
    cells = [{column: row[column] for column in columns} | {"simulated": True} for row in rows]
    return [*columns, "simulated"], cells

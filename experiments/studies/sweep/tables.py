"""A sweep as CSV tables, and as JSON."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from experiments.build import FORMAT
from experiments.run.csv_tables import render_table
from experiments.run.results import as_json
from experiments.studies.sweep.axes import plain
from experiments.studies.sweep.figures import Outcome
from experiments.studies.sweep.grid import Grid, Setting


def render_tables(outcome: Outcome) -> dict[str, str]:
    tables = {}
    for name, rows in (("runs.csv", _runs), ("summary.csv", _summary)):
        tables[name] = render_table(list(next(rows(outcome))), rows(outcome))
    return tables


def outcome_json(outcome: Outcome) -> dict[str, Any]:
    grid = outcome.grid
    return grid_json(grid) | {
        "summary": [
            setting_json(grid, setting)
            | {"figures": {key: as_json(mean) for key, mean in outcome.means(setting).items()}}
            | {"untrusted": outcome.untrusted(setting)}
            for setting in grid.settings
        ],
        "failed": [
            setting_json(grid, setting) | {"seed": run.seed, "error": run.error}
            for setting, run in outcome.failed
        ],
    }


def grid_json(grid: Grid) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "dataplane": grid.backend.dataplane,
        "simulated": not grid.backend.real,
        "policies": grid.policies,
        "parameters": {axis.name: axis.labels for axis in grid.axes},
        "seeds": list(grid.seeds),
    }


def setting_json(grid: Grid, setting: Setting) -> dict[str, Any]:
    names = (axis.name for axis in grid.axes)
    parameters = dict(zip(names, grid.labels(setting), strict=True))
    return {"policy": setting.policy, "parameters": parameters}


def _runs(outcome: Outcome) -> Iterator[dict[str, Any]]:
    for setting, about in _settings(outcome):
        for run in outcome.of(setting):
            values = outcome.values(run)
            yield {
                **about,
                "seed": run.seed,
                **_origin(outcome.grid),
                "trusted": run.trusted if run.error is None else None,
                **{key: value and round(value, 6) for key, value in values.items()},
                "warnings": " ".join(run.warnings),
                "error": run.error,
            }


def _summary(outcome: Outcome) -> Iterator[dict[str, Any]]:
    for setting, about in _settings(outcome):
        rest = {"untrusted": outcome.untrusted(setting), **_origin(outcome.grid)}
        for key, mean in outcome.means(setting).items():
            yield {**about, "figure": key, **as_json(mean), **rest}


def _origin(grid: Grid) -> dict[str, Any]:
    return {"dataplane": grid.backend.dataplane, "simulated": not grid.backend.real}


def _settings(outcome: Outcome) -> Iterator[tuple[Setting, dict[str, Any]]]:
    """With the columns that tell it from the others. One with a unit is also given as a number."""
    columns: list[dict[str, list[Any]]] = []
    for axis in outcome.grid.axes:
        name = f"scenario.{axis.name}" if axis.name in outcome.figures else axis.name
        columns.append({name: list(axis.labels)})
        if found := axis.quantities:
            unit = found[0].base.replace("/", "per_")
            numbers = [Decimal(plain(each.in_base)) for each in found]
            columns[-1][f"{name}_{unit}" if unit else name] = numbers
    for setting in outcome.grid.settings:
        cells = {
            name: values[at]
            for own, at in zip(columns, setting.place, strict=True)
            for name, values in own.items()
        }
        yield setting, {"policy": setting.policy, **cells}

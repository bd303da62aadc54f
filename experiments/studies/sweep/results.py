"""JOINED: The figures of a sweep: each point's own, and their means over the seeds.

A sweep as CSV tables, and as JSON.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from experiments.build import FORMAT
from experiments.confidence import Mean, mean_of
from experiments.run.admission_results import indicators
from experiments.run.csv_tables import render_table
from experiments.run.results import as_json
from experiments.studies.sweep.axes import plain
from experiments.studies.sweep.grid import Grid, Setting
from experiments.studies.sweep.points import DISCRETE, DISTANCES, GAPS, PointRecord

_TRAFFIC = {
    "loss_percent": "Loss (%)",
    "delay_ms": "Delay (ms)",
    "throughput_bps": "Throughput (Mb/s)",
    "peak_utilization_percent": "Load of the busiest link (%)",
    "outage_ms": "Longest outage (ms)",
    "hops": "Mean hops",
    "admitted": "Admitted (flows)",
    "rejected": "Rejected (flows)",
    "sent": "Sent (packets)",
    "received": "Received (packets)",
}
_OF_TRAFFIC = "loss_percent delay_ms throughput_bps rejection_percent peak_utilization_percent hops"
_OF_REQUESTS = "rejection_percent carried_bps least_available_bps total_cost"
_MEGA = 1e6


@dataclass(frozen=True)
class SweepMetric:
    key: str
    title: str
    unit: str

    @property
    def heading(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title

    def shown(self, mean: Mean) -> Mean:
        """In `unit`."""
        return mean.over(_MEGA if self.key.endswith("_bps") else 1)


class SweepResult:
    """A finished sweep."""

    def __init__(self, grid: Grid, records: Mapping[tuple[str, int], PointRecord]) -> None:
        self.grid = grid
        self._records = records
        own = {(x.key, x.seed): x for _, x in self.runs()}
        self._listed = indicators([x.admission for x in own.values() if x.admission])
        titles = ({} if grid.backend.dataplane == DISCRETE else _TRAFFIC) | {
            each.key: each.title for each in self._listed
        }
        self.figures = {key: _figure(key, title) for key, title in (titles | DISTANCES).items()}
        self.failed = [(setting, run) for setting, run in self.runs() if run.error is not None]
        self._means: dict[str, dict[str, Mean]] = {}

    @property
    def headline(self) -> list[SweepMetric]:
        keys = _OF_REQUESTS if self.grid.backend.dataplane == DISCRETE else _OF_TRAFFIC
        means = [self.means(setting) for setting in self.grid.settings]
        gaps = [key for key in GAPS if any(each[key].mean is not None for each in means)]
        return [self.figures[key] for key in (*keys.split(), *gaps)]

    def of(self, setting: Setting) -> list[PointRecord]:
        return [self._records[setting.key, seed] for seed in self.grid.seeds]

    def runs(self) -> Iterator[tuple[Setting, PointRecord]]:
        return ((setting, run) for setting in self.grid.settings for run in self.of(setting))

    def values(self, run: PointRecord) -> dict[str, float | None]:
        found: dict[str, float | None] = dict.fromkeys(self.figures)
        if run.admission:
            found |= {key: run.traffic.get(key) for key in _TRAFFIC if key in found}
            found |= {each.key: each.read(run.admission) for each in self._listed}
            found |= run.optimum
        return found

    def means(self, setting: Setting) -> dict[str, Mean]:
        if setting.key not in self._means:
            rows = [self.values(run) for run in self.of(setting)]
            means = {key: mean_of(row[key] for row in rows) for key in self.figures}
            made = sum(run.error is None for run in self.of(setting))
            for key in DISTANCES:  # If only some seeds have one, they are the easy ones.
                if means[key].seeds < made:
                    means[key] = Mean(None, None, None, means[key].seeds)
            self._means[setting.key] = means
        return self._means[setting.key]

    def untrusted(self, setting: Setting) -> int:
        return sum(not run.trusted for run in self.of(setting))


def _figure(key: str, title: str) -> SweepMetric:
    if key.endswith("_cost"):
        return SweepMetric(key, f"{key.removesuffix('_cost').capitalize()} cost", "a second")
    name, _, unit = title.removesuffix(")").partition(" (")
    return SweepMetric(key, name, unit)


def render_tables(outcome: SweepResult) -> dict[str, str]:
    tables = {}
    for name, rows in (("runs.csv", _runs), ("summary.csv", _summary)):
        tables[name] = render_table(list(next(rows(outcome))), rows(outcome))
    return tables


def outcome_json(outcome: SweepResult) -> dict[str, Any]:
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


def _runs(outcome: SweepResult) -> Iterator[dict[str, Any]]:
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


def _summary(outcome: SweepResult) -> Iterator[dict[str, Any]]:
    for setting, about in _settings(outcome):
        rest = {"untrusted": outcome.untrusted(setting), **_origin(outcome.grid)}
        for key, mean in outcome.means(setting).items():
            yield {**about, "figure": key, **as_json(mean), **rest}


def _origin(grid: Grid) -> dict[str, Any]:
    return {"dataplane": grid.backend.dataplane, "simulated": not grid.backend.real}


def _settings(outcome: SweepResult) -> Iterator[tuple[Setting, dict[str, Any]]]:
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

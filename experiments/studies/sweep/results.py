"""A sweep's results: each point's metrics, their means over the seeds, and the CSV and JSON."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from controllers.errors import LabError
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
    """A measured quantity, which is a column of runs.csv."""

    key: str
    title: str
    unit: str

    @property
    def heading(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title

    def shown(self, mean: Mean) -> Mean:
        """The mean, converted to `unit`."""
        return mean.over(_MEGA if self.key.endswith("_bps") else 1)


class SweepResult:
    """The finished points of a sweep. `plotted` are the keys of the metrics to show."""

    def __init__(
        self,
        grid: Grid,
        records: Mapping[tuple[str, int], PointRecord],
        plotted: Sequence[str] = (),
        stopped_by: LabError | None = None,
    ) -> None:
        self.grid = grid
        self.stopped_by = stopped_by
        self._records = records
        self._plotted = plotted
        self.finished = sum(1 for _ in self.runs())
        self.partial = self.finished < grid.size
        own = {(x.key, x.seed): x for _, x in self.runs()}
        self._listed = indicators([x.admission for x in own.values() if x.admission])
        titles = ({} if grid.mode.dataplane == DISCRETE else _TRAFFIC) | {
            each.key: each.title for each in self._listed
        }
        self.metrics = {key: _metric(key, title) for key, title in (titles | DISTANCES).items()}
        self.failed = [(setting, run) for setting, run in self.runs() if run.error is not None]
        self._means: dict[str, dict[str, Mean]] = {}

    @property
    def shown_metrics(self) -> list[SweepMetric]:
        """The metrics that the user chose, or else the usual ones."""
        if chosen := [key for key in dict.fromkeys(self._plotted) if key in self.metrics]:
            return [self.metrics[key] for key in chosen]
        keys = _OF_REQUESTS if self.grid.mode.dataplane == DISCRETE else _OF_TRAFFIC
        means = [self.means(setting) for setting in self.grid.settings]
        gaps = [key for key in GAPS if any(each[key].mean is not None for each in means)]
        return [self.metrics[key] for key in (*keys.split(), *gaps)]

    def of(self, setting: Setting) -> list[PointRecord]:
        found = (self._records.get((setting.key, seed)) for seed in self.grid.seeds)
        return [record for record in found if record]

    def runs(self) -> Iterator[tuple[Setting, PointRecord]]:
        return ((setting, run) for setting in self.grid.settings for run in self.of(setting))

    def values(self, run: PointRecord) -> dict[str, float | None]:
        found: dict[str, float | None] = dict.fromkeys(self.metrics)
        if run.admission:
            found |= {key: run.traffic.get(key) for key in _TRAFFIC if key in found}
            found |= {each.key: each.read(run.admission) for each in self._listed}
            found |= run.optimum
        return found

    def means(self, setting: Setting) -> dict[str, Mean]:
        if setting.key not in self._means:
            rows = [self.values(run) for run in self.of(setting)]
            means = {key: mean_of(row[key] for row in rows) for key in self.metrics}
            made = sum(run.error is None for run in self.of(setting))
            for key in DISTANCES:  # A mean of only the seeds that have a bound would be biased.
                if means[key].seeds < made:
                    means[key] = Mean(None, None, None, means[key].seeds)
            self._means[setting.key] = means
        return self._means[setting.key]

    def untrusted(self, setting: Setting) -> int:
        return sum(not run.trusted for run in self.of(setting))


def _metric(key: str, title: str) -> SweepMetric:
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
        "partial": outcome.partial,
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
        **_origin(grid),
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
    return {"dataplane": grid.mode.dataplane, "simulated": not grid.mode.real}


def _settings(outcome: SweepResult) -> Iterator[tuple[Setting, dict[str, Any]]]:
    """Each setting, with its parameters as columns. A value with a unit also gets a number."""
    columns: list[dict[str, list[Any]]] = []
    for axis in outcome.grid.axes:
        name = f"scenario.{axis.name}" if axis.name in outcome.metrics else axis.name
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

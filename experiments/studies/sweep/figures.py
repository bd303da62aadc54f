"""The figures of a sweep: each point's own, and their means over the seeds."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from experiments.confidence import Mean, mean_of
from experiments.run.admission_results import indicators
from experiments.studies.sweep.grid import Grid, Setting
from experiments.studies.sweep.points import DISCRETE, DISTANCES, GAPS, Record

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
class Figure:
    key: str
    title: str
    unit: str

    @property
    def heading(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title

    def shown(self, mean: Mean) -> Mean:
        """In `unit`."""
        return mean.over(_MEGA if self.key.endswith("_bps") else 1)


class Outcome:
    """A finished sweep."""

    def __init__(self, grid: Grid, records: Mapping[tuple[str, int], Record]) -> None:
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
    def headline(self) -> list[Figure]:
        keys = _OF_REQUESTS if self.grid.backend.dataplane == DISCRETE else _OF_TRAFFIC
        means = [self.means(setting) for setting in self.grid.settings]
        gaps = [key for key in GAPS if any(each[key].mean is not None for each in means)]
        return [self.figures[key] for key in (*keys.split(), *gaps)]

    def of(self, setting: Setting) -> list[Record]:
        return [self._records[setting.key, seed] for seed in self.grid.seeds]

    def runs(self) -> Iterator[tuple[Setting, Record]]:
        return ((setting, run) for setting in self.grid.settings for run in self.of(setting))

    def values(self, run: Record) -> dict[str, float | None]:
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


def _figure(key: str, title: str) -> Figure:
    if key.endswith("_cost"):
        return Figure(key, f"{key.removesuffix('_cost').capitalize()} cost", "a second")
    name, _, unit = title.removesuffix(")").partition(" (")
    return Figure(key, name, unit)

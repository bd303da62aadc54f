"""Plots and tables of means with their confidence intervals, as plain data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from experiments.confidence import Mean, mean_of
from experiments.run.admission_results import AdmissionStatistics, Period, percent

PeriodReader = Callable[[Sequence[Period]], float | None]
"""Computes one figure from several intervals of a run."""

_MOST_POINTS = 50


@dataclass(frozen=True)
class Panel:
    """One pair of axes: lines if `xs` are numbers, and bars if they are names.

    Only a panel over time has a `warm_up_s`.
    """

    title: str
    unit: str
    x_title: str
    xs: Sequence[float] | Sequence[str]
    series: Mapping[str, Sequence[Mean]]
    warm_up_s: float | None = None
    published: float | None = None
    log_x: bool = False


@dataclass(frozen=True)
class Plot:
    """With `shared_y`, the panels show the same quantity on the same scale."""

    key: str
    title: str
    panels: Sequence[Panel]
    note: str = ""
    shared_y: bool = False
    columns: int | None = None


@dataclass(frozen=True)
class Table:
    """The first column names the rows."""

    key: str
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


def over_time(
    title: str, unit: str, read: PeriodReader, policies: Mapping[str, Sequence[AdmissionStatistics]]
) -> Panel:
    """A line for each policy, from its runs. Intervals are joined if there are many."""
    first = next(iter(policies.values()))[0]
    step = -(-len(first.series) // _MOST_POINTS)
    spans = [slice(start, start + step) for start in range(0, len(first.series), step)]
    middles = [(first.series[s][0].start_s + first.series[s][-1].stop_s) / 2 for s in spans]
    series = {
        policy: [mean_of(read(run.series[span]) for run in runs) for span in spans]
        for policy, runs in policies.items()
    }
    return Panel(title, unit, "Time (s)", middles, series, first.warm_up_s)


def share_of_requests(key: str) -> PeriodReader:
    return lambda periods: percent(
        sum(getattr(period, key) for period in periods), sum(period.requests for period in periods)
    )


def level(key: str, unit: float = 1.0) -> PeriodReader:
    def mean(periods: Sequence[Period]) -> float:
        total: float = sum(getattr(p, key) * (p.stop_s - p.start_s) for p in periods)
        return total / (periods[-1].stop_s - periods[0].start_s) / unit

    return mean

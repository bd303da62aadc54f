"""Tell a change in a link's load from its usual noise. Loads are shares of the capacity."""

from dataclasses import dataclass
from statistics import fmean
from typing import Protocol

from controllers.measurement.charts import (
    WIDTH,
    ControlChart,
    Design,
    PlottedPoint,
    Process,
    Subgroup,
    estimate,
)

# The counters are no more exact, and a flat baseline would signal at any noise.
_LEAST_SIGMA = 0.01
_KEPT_SUBGROUPS = 100


@dataclass(frozen=True)
class Change:
    """A change in a link's load. Until it is `confirmed`, it may still turn out to be noise."""

    rising: bool
    confirmed: bool
    why: str


@dataclass(frozen=True)
class Observation:
    """A subgroup's mean, and its point on the chart unless the limits were still being learned."""

    mean: float
    point: PlottedPoint | None


class Detector(Protocol):
    def add(self, loads: Subgroup) -> Change | None: ...


class Band:
    """Reports a load that differs by more than `width` from the mean since the last change.

    One subgroup alone may be noise, so a new level needs two subgroups in a row. A fall is reported
    at once even so, since it only starts a search for shorter paths.
    """

    def __init__(self, width: float) -> None:
        self._width = width
        self._level: list[float] = []
        self._suspected = 0

    def add(self, loads: Subgroup) -> Change | None:
        load, suspected, self._suspected = fmean(loads), self._suspected, 0
        before = fmean(self._level or [load])
        if abs(load - before) <= self._width:
            if len(self._level) < _KEPT_SUBGROUPS:
                self._level.append(load)
            return None
        side = 1 if load > before else -1
        if side == suspected:
            self._level = [load]
        else:
            self._suspected = side
            if side > 0:
                return None
        return Change(load > before, True, f"its load went from {before:.0%} to {load:.0%}")


class Charting:
    """Reports a control chart's signal, and confirms it with the next subgroup.

    About one point in a few hundred signals by chance, and far more while the baseline is short. So
    the baseline keeps growing, and the next subgroup confirms a signal only if its mean is outside
    the range of single readings. The chart then restarts from that subgroup.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        self.latest: Observation | None = None
        self._baseline: list[Subgroup] = []
        self._chart: ControlChart | None = None
        self._suspected = 0  # The side on which the last point signalled.

    def add(self, loads: Subgroup) -> Change | None:
        if self._chart is None:
            self.latest = Observation(fmean(loads), None)
            self._learn(loads)
            return None
        process, point = self._chart.process, self._chart.add(fmean(loads))
        self.latest = Observation(point.mean, point)
        side = (1 if point.rising else -1) * point.signal
        before, self._suspected = self._suspected, side
        if before * (point.mean - process.center) > WIDTH * process.sigma:
            self._baseline.clear()
            self._chart, self._suspected = None, 0
            self._learn(loads)
            shift = f"from {process.center:.0%} to {point.mean:.0%}"
            return Change(before > 0, True, f"its chart confirmed a change {shift}")
        if not side:
            self._learn(loads)
        if side in (0, before):
            return None
        limits = f"{max(0.0, point.lower):.0%} to {point.upper:.0%}"
        why = f"its chart has a point at {point.value:.0%}, with limits of {limits}: {point.rule}"
        return Change(point.rising, False, why)

    def _learn(self, loads: Subgroup) -> None:
        # Freeze a full baseline, or the limits would follow a slow rise.
        if len(self._baseline) == max(self.design.baseline, _KEPT_SUBGROUPS):
            return
        self._baseline.append(loads)
        if len(self._baseline) >= self.design.baseline:
            found = estimate(self._baseline)
            process = Process(found.center, max(found.sigma, _LEAST_SIGMA))
            self._chart = self._chart or ControlChart(self.design, process)
            self._chart.process = process

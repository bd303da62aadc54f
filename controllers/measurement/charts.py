"""X-bar and EWMA control charts, as in section 6 of Oliveira, Ravetti and Mateus."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from statistics import NormalDist, fmean
from typing import Literal

Kind = Literal["xbar", "ewma"]
Rules = Literal["extreme", "western-electric"]
Subgroup = Sequence[float]

WIDTH = 3
"""The distance of the control limits from the centre line, in standard errors."""

EXTREME = "beyond the limit"
_RUNS = (
    (2, 3, 2, "2 of 3 beyond 2 sigma"),
    (4, 5, 1, "4 of 5 beyond 1 sigma"),
    (8, 8, 0, "8 in a row on one side"),
)
"""The Western Electric rules: so many of the last so many points beyond so many sigma."""


@dataclass(frozen=True)
class Design:
    """A chart's settings. `subgroup`, `baseline` and `smoothing` are the paper's n, m and lambda.

    `printed` uses the paper's equation 8 as printed, with 1 - lambda for the usual 2 - lambda. With
    `carry`, EWMA's average goes on through a recalculation, and does not restart at the new centre.
    """

    kind: Kind = "xbar"
    subgroup: int = 5
    baseline: int = 5
    smoothing: float = 0.2
    rules: Rules = "extreme"
    printed: bool = False
    carry: bool = False

    def __post_init__(self) -> None:
        if self.subgroup < 1 or self.baseline < 1:
            raise ValueError("a subgroup needs at least one value, and a baseline one subgroup")
        if self.subgroup == self.baseline == 1:
            raise ValueError("with subgroups of one value, the baseline needs at least two")
        if not 0 < self.smoothing <= 1 or (self.printed and self.smoothing == 1):
            most = "less than 1" if self.printed else "at most 1"
            raise ValueError(f"lambda must be more than 0 and {most}")
        if self.kind == "ewma" and self.rules != "extreme":
            raise ValueError("the Western Electric rules need independent points: use xbar")
        if self.carry and self.kind != "ewma":
            raise ValueError("only an EWMA chart has an average to carry on")


@dataclass(frozen=True)
class Process:
    """The mean and the standard deviation of single values, while nothing changes."""

    center: float
    sigma: float


@dataclass(frozen=True)
class PlottedPoint:
    """`value` is what is plotted: the subgroup's `mean`, or the moving average of the means.

    `rule` is the rule that the point breaks, if any. Such a point is called a signal.
    """

    mean: float
    value: float
    center: float
    lower: float
    upper: float
    rule: str | None

    @property
    def signal(self) -> bool:
        return self.rule is not None

    @property
    def rising(self) -> bool:
        return self.value > self.center


class ControlChart:
    """Takes the mean of one subgroup at a time. `process` may be replaced by a better estimate."""

    def __init__(self, design: Design, process: Process, average: float | None = None) -> None:
        self.process = process
        self._design = design
        self._average = process.center if average is None else average
        self._count = 0
        self._offsets: deque[float] = deque(maxlen=max(span for _, span, _, _ in _RUNS))

    def add(self, mean: float) -> PlottedPoint:
        design, center = self._design, self.process.center
        error = self.process.sigma / math.sqrt(design.subgroup)
        self._count += 1
        value = mean
        if design.kind == "ewma":
            weight = design.smoothing
            value = self._average = self._average + weight * (mean - self._average)
            steady = weight / ((1 if design.printed else 2) - weight)
            error *= math.sqrt(steady * (1 - (1 - weight) ** (2 * self._count)))
        self._offsets.append(0.0 if math.isclose(value, center, rel_tol=1e-13) else value - center)
        reach = WIDTH * error
        return PlottedPoint(
            mean, value, center, center - reach, center + reach, self._broken_rule(error)
        )

    def _broken_rule(self, error: float) -> str | None:
        """The first rule that the latest point breaks, alone or as the end of a run."""
        latest = self._offsets[-1]
        if abs(latest) > WIDTH * error:
            return EXTREME
        if self._design.rules == "western-electric":
            same_way = [offset * math.copysign(1, latest) for offset in self._offsets]
            for needed, span, zone, rule in _RUNS:
                beyond = [offset > zone * error for offset in same_way[-span:]]
                if beyond[-1] and sum(beyond) >= needed:
                    return rule
        return None


@dataclass(frozen=True)
class ChartedSeries:
    """`process` comes from the first baseline. `baselines` has the positions of every baseline."""

    process: Process
    points: list[PlottedPoint]
    baselines: list[range]

    @property
    def changes(self) -> list[int]:
        """The positions of the signals after which the limits were calculated again."""
        return [span.start - 1 for span in self.baselines if span.start]


@cache
def d2(size: int) -> float:
    """The mean range of `size` standard normal values, to three decimals as in the usual tables."""
    step, below = 0.05, NormalDist().cdf
    shares = (below(index * step) for index in range(-160, 161))
    return round(step * sum(1 - share**size - (1 - share) ** size for share in shares), 3)


def estimate(subgroups: Sequence[Subgroup]) -> Process:
    """Estimate sigma from the mean range, or from the moving range for subgroups of one value."""
    center = fmean(map(fmean, subgroups))
    if len(subgroups[0]) == 1:
        subgroups = list(pairwise(value for (value,) in subgroups))
    return Process(
        center, fmean(max(each) - min(each) for each in subgroups) / d2(len(subgroups[0]))
    )


def chart(
    values: Sequence[float], design: Design, recalculate: bool = False, known: Process | None = None
) -> ChartedSeries:
    """Chart a series, one point per whole subgroup. A `known` process replaces the first baseline.

    With `recalculate`, the subgroups after a signal become a new baseline, if enough are left. A
    signal inside a baseline does not start another.
    """
    size, length = design.subgroup, design.baseline
    if len(values) < (needed := size if known else size * length):
        what = "a subgroup" if known else f"a baseline of {length} subgroups of {size}"
        raise ValueError(f"{what} needs {needed:,} values, and there are {len(values):,}")
    subgroups = [values[start : start + size] for start in range(0, len(values) - size + 1, size)]
    first = known or estimate(subgroups[:length])
    current, points, baselines = ControlChart(design, first), [], [] if known else [range(length)]
    for index, subgroup in enumerate(subgroups):
        points.append(current.add(fmean(subgroup)))
        learning = bool(baselines) and index in baselines[-1]
        if recalculate and points[-1].signal and not learning and index + length < len(subgroups):
            baselines.append(range(index + 1, index + 1 + length))
            process = estimate([subgroups[each] for each in baselines[-1]])
            current = ControlChart(design, process, points[-1].value if design.carry else None)
    return ChartedSeries(first, points, baselines)

"""The public API for an exercise's `checks.py`. See docs/instructors/writing-exercises.md."""

from collections.abc import Sequence
from typing import Literal

from controllers.errors import PolicyError
from controllers.measurement.charts import Design, Rules, chart
from mplslab.course.grades import Criterion, LimitError
from mplslab.course.probes import Trace
from mplslab.course.submission import Submission

__all__ = ["Criterion", "LimitError", "PolicyError", "Submission", "Trace", "chart_signals"]


def chart_signals(
    values: Sequence[float],
    kind: Literal["xbar", "ewma"],
    subgroup: int,
    baseline: int,
    smoothing: float = 0.2,
    western_electric: bool = False,
) -> list[int]:
    """After how many values a control chart gives each signal. Bad settings raise `ValueError`."""
    rules: Rules = "western-electric" if western_electric else "extreme"
    points = chart(values, Design(kind, subgroup, baseline, smoothing, rules)).points
    return [number * subgroup for number, point in enumerate(points, start=1) if point.signal]

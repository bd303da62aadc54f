"""A mean over independent runs, with its confidence interval."""

import math
import statistics
from collections.abc import Iterable
from dataclasses import dataclass

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Mean:
    """`low` and `high` bound the confidence interval. They are None with fewer than two values."""

    mean: float | None
    low: float | None
    high: float | None
    seeds: int

    @property
    def margin(self) -> float | None:
        return None if self.mean is None or self.high is None else self.high - self.mean

    def over(self, size: float) -> "Mean":
        """The same mean and interval, divided by `size`."""
        mean, low, high = (x and x / size for x in (self.mean, self.low, self.high))
        return Mean(mean, low, high, self.seeds)


def mean_of(values: Iterable[float | None]) -> Mean:
    """The interval is by Student's t. Values that are None are left out."""
    known = [value for value in values if value is not None]
    if len(known) < 2:
        return Mean(known[0] if known else None, None, None, len(known))
    from scipy.special import stdtrit

    mean, count = statistics.fmean(known), len(known)
    quantile = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2))
    margin = quantile * statistics.stdev(known) / math.sqrt(count)
    return Mean(mean, mean - margin, mean + margin, count)


def differences(
    first: Iterable[float | None], second: Iterable[float | None]
) -> list[float | None]:
    """The difference for each seed, which cancels the chance that both policies share."""
    return [None if a is None or b is None else a - b for a, b in zip(first, second, strict=True)]

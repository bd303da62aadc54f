"""A mean over independent runs, and how far it can be trusted."""

import math
import statistics
from collections.abc import Iterable
from dataclasses import dataclass

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Mean:
    """`low` and `high` bound the confidence interval, which takes two values or more."""

    mean: float | None
    low: float | None
    high: float | None
    seeds: int

    @property
    def margin(self) -> float | None:
        return None if self.mean is None or self.high is None else self.high - self.mean

    def over(self, size: float) -> "Mean":
        """In a unit of this size."""
        mean, low, high = (x and x / size for x in (self.mean, self.low, self.high))
        return Mean(mean, low, high, self.seeds)


def mean_of(values: Iterable[float | None]) -> Mean:
    """By Student's t. A run in which the figure does not exist is left out."""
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
    """Seed by seed, which takes out the luck that two policies share on the same requests."""
    return [None if a is None or b is None else a - b for a, b in zip(first, second, strict=True)]

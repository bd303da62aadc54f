"""TEAM's multistep linear predictor of a link's load (Scoglio and others, 2004).

It predicts h future samples from p past ones. After a forecast that holds to its end, h grows and p
shrinks. A forecast that misses is replaced at once, with a smaller h and a larger p.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import mul


def extrapolate(series: Sequence[float], past: int, horizon: int) -> list[float]:
    """The next `horizon` values, each a linear combination of the last `past` values.

    The regression is on the differences between values, so a forecast starts from the present
    level. A regression on the values would be pulled back to the mean from before a step.
    """
    changes = [b - a for a, b in pairwise(series)]
    weights = _weights(changes, min(past - 1, len(changes)))
    level, forecast = series[-1], []
    for _ in range(horizon):
        changes.append(sum(map(mul, weights, reversed(changes))))
        level += changes[-1]
        forecast.append(level)
    return forecast


def _weights(values: Sequence[float], order: int) -> list[float]:
    """Solve the Yule-Walker equations by Levinson's recursion; the latest value's weight is first.

    At this size it is as fast as NumPy, which the engine would otherwise have to import.
    """
    if not any(values):
        return []
    covariance = [sum(map(mul, values, values[lag:])) for lag in range(order + 1)]
    weights: list[float] = []
    error = covariance[0]
    for lag in range(1, order + 1):
        if error <= 0:
            break
        explained = sum(map(mul, weights, reversed(covariance[1:lag])))
        newest = (covariance[lag] - explained) / error
        weights = [a - newest * b for a, b in zip(weights, reversed(weights), strict=True)]
        weights.append(newest)
        error *= 1 - newest * newest
    return weights


@dataclass(frozen=True, slots=True)
class Tuning:
    """The predictor's settings. The paper gives none of these values."""

    first_past: int = 4
    least_past: int = 2
    most_past: int = 16
    first_horizon: int = 4
    least_horizon: int = 2
    most_horizon: int = 16
    history: int = 64
    """How many samples the regression is fitted to."""
    tolerance: float = 0.05
    """A forecast misses if it is off by more than this share of the load, plus `floor`."""
    floor: float = 0.001
    """A share of the capacity."""
    sharpness: float = 10.0
    """The effective bandwidth's s, times the capacity."""


def effective_bandwidth(loads: Sequence[float], s: float) -> float:
    """ln(mean(exp(s * load))) / s, which goes from the mean to the peak as `s` grows."""
    peak = max(loads)  # Taken out of the exponent, which would overflow.
    return peak + math.log1p(sum(math.expm1(s * (x - peak)) for x in loads) / len(loads)) / s


class Predictor:
    """`forecast` has the next `horizon` loads, as of the last regression.

    `peak` and `effective` each summarise the forecast as one load. Both are 0 before any sample.
    """

    def __init__(self, capacity: float, tuning: Tuning = Tuning()) -> None:
        self.capacity = capacity
        self.past = tuning.first_past
        self.horizon = tuning.first_horizon
        self.forecast: tuple[float, ...] = ()
        self.peak = self.effective = 0.0
        self._tuning = tuning
        self._samples: list[float] = []
        self._checked = 0
        self._last_miss = 0.0

    def add(self, load: float) -> bool:
        """Take a sample, and return whether a new forecast had to be made."""
        self._samples.append(self._clip(load))
        del self._samples[: -self._tuning.history]
        if renews := not self.forecast or self._needs_new_forecast():
            self._predict()
        return renews

    def _needs_new_forecast(self) -> bool:
        """Check the forecast against the newest sample. Adapt p and h if it missed or ended."""
        tuning, load, expected = self._tuning, self._samples[-1], self.forecast[self._checked]
        self._checked += 1
        error = load - expected
        if abs(error) > tuning.tolerance * max(load, expected) + tuning.floor * self.capacity:
            self.horizon = max(tuning.least_horizon, self.horizon // 2)
            self.past = min(tuning.most_past, self.past + 2)
            if error * self._last_miss > 0 and abs(load - self._samples[-2]) < abs(error) / 2:
                # Two misses in one direction on a steady load: the older samples mislead.
                del self._samples[:-2]
            self._last_miss = error
            return True
        self._last_miss = 0.0
        if self._checked < len(self.forecast):
            return False
        self.horizon = min(tuning.most_horizon, self.horizon + 1)
        self.past = max(tuning.least_past, self.past * 3 // 4)
        return True

    def _predict(self) -> None:
        self.forecast = tuple(map(self._clip, extrapolate(self._samples, self.past, self.horizon)))
        self._checked = 0
        self.peak = max(self.forecast)
        s = self._tuning.sharpness / self.capacity
        self.effective = self._clip(effective_bandwidth(self.forecast, s))

    def _clip(self, load: float) -> float:
        return min(max(load, 0.0), self.capacity)

"""Linear prediction of a series from its own past."""

from collections.abc import Sequence
from itertools import pairwise
from operator import mul


def extrapolate(series: Sequence[float], past: int, horizon: int) -> list[float]:
    """The next `horizon` values, each a linear combination of the last `past`.

    The regression is on the changes from value to value. A forecast thus starts from the present
    level, where one on the values themselves would be pulled back to a mean that a step has ended.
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

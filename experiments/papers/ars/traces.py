"""Section 7: synthetic traffic whose mean changes in steps, and what the charts make of it."""

from collections.abc import Callable, Sequence
from functools import cache
from statistics import fmean

import numpy

from controllers.measurement.charts import ChartedSeries, Design, chart

SCENARIOS = {1: (10, 40, 80, 95), 2: (95, 80, 40, 10), 3: (10, 60, 30, 70)}
DISTRIBUTIONS = ("exponential", "Poisson", "lognormal")
LEVEL = 5 * 7 * 9
"""Values at each mean: the fewest that make whole subgroups of each of the paper's sizes."""

LOG_SIGMA = 0.5
PROMPT = 10
"""A change counts as detected if a signal that way comes within so many subgroups."""

Measure = Callable[[ChartedSeries, int], float]
"""A figure of a chart, given the number of its scenario."""


@cache
def trace(scenario: int, distribution: str, seed: int) -> list[float]:
    """In Mb/s. NumPy's legacy generator gives the same values in every version."""
    rng = numpy.random.RandomState([seed, scenario, DISTRIBUTIONS.index(distribution)])
    means = numpy.repeat(SCENARIOS[scenario], LEVEL)
    if distribution == "lognormal":
        return list(map(float, means * rng.lognormal(-(LOG_SIGMA**2) / 2, LOG_SIGMA, len(means))))
    return list(map(float, (rng.poisson if distribution == "Poisson" else rng.exponential)(means)))


@cache
def charted(scenario: int, distribution: str, seed: int, design: Design) -> ChartedSeries:
    return chart(trace(scenario, distribution, seed), design, recalculate=True)


def by_seed(
    measure: Measure,
    scenario: int,
    design: Design,
    seeds: int,
    distributions: Sequence[str] = DISTRIBUTIONS,
) -> list[float]:
    """The mean over the distributions, since the paper does not say which gave its figures."""
    return [
        fmean(measure(charted(scenario, each, seed, design), scenario) for each in distributions)
        for seed in range(1, seeds + 1)
    ]


def recalculations(found: ChartedSeries, scenario: int) -> float:
    return len(found.changes)


def delays(found: ChartedSeries, scenario: int) -> list[int]:
    """For each change, the subgroups until a signal that way. A miss counts as the whole level."""
    means = SCENARIOS[scenario]
    span = len(found.points) // len(means)
    waits = []
    for step in range(1, len(means)):
        rising = means[step] > means[step - 1]
        points = enumerate(found.points[step * span : (step + 1) * span], start=1)
        waits.append(next((n for n, p in points if p.signal and p.rising == rising), span))
    return waits


def delay(found: ChartedSeries, scenario: int) -> float:
    return fmean(delays(found, scenario))


def detected(found: ChartedSeries, scenario: int) -> float:
    """The percentage of the changes."""
    return 100 * fmean(wait <= PROMPT for wait in delays(found, scenario))


def width(found: ChartedSeries, scenario: int) -> float:
    return fmean(point.upper - point.lower for point in found.points)

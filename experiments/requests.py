"""A stream of bandwidth requests with Poisson arrivals, drawn from a seed.

Only `Random.random` is used: it alone gives the same numbers in every version of Python. Each
request takes the same count of them, so a change to one setting leaves the rest as they were.
"""

import itertools
import math
import random
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Generic, TypeVar

from controllers.lsp import Request, TrafficClass

T = TypeVar("T")

_DIGITS = 6  # Times are whole microseconds, which hides how each machine rounds a logarithm.
_PARETO_SHAPE = 2.5
_GAUSSIAN = NormalDist()

HOLDINGS: dict[str, Callable[[float], float]] = {
    "exponential": lambda u: -math.log1p(-u),
    "fixed": lambda u: 1.0,
    "uniform": lambda u: 2 * u,
    "pareto": lambda u: (1 - 1 / _PARETO_SHAPE) * math.pow(1 - u, -1 / _PARETO_SHAPE),
}
"""The quantile function of each distribution of holding times, with a mean of 1."""


class Mix(Generic[T]):
    """Values, each drawn in proportion to its weight."""

    def __init__(self, weights: Mapping[T, float]) -> None:
        total = math.fsum(weights.values())
        self.shares = {value: weight / total for value, weight in weights.items() if weight}
        self._values = list(self.shares)
        self._bounds = list(itertools.accumulate(self.shares.values()))[:-1]

    def pick(self, uniform: float) -> T:
        return self._values[bisect_right(self._bounds, uniform)]


@dataclass(frozen=True)
class Phase:
    start_s: float
    stop_s: float
    arrivals_per_s: float


@dataclass(frozen=True)
class Drawn:
    start_s: float
    stop_s: float
    request: Request


@dataclass(frozen=True)
class Pattern:
    """Two-way requests that take their mean sizes, there and back, from `means_bps` in turn.

    Each size is Gaussian, with the share `spread` of its mean as the standard deviation.
    """

    means_bps: tuple[tuple[int, int], ...]
    spread: float
    max_delays_s: Mix[float | None]

    def size(self, mean_bps: int, uniform: float) -> int:
        """At least 1 bit/s, however far out the draw is."""
        deviation = _GAUSSIAN.inv_cdf(uniform or math.ulp(0))
        return max(1, round(mean_bps * (1 + self.spread * deviation)))


@dataclass(frozen=True)
class RequestStream:
    """A share `reducible` of the requests can make do with the share `minimum` of their size."""

    name: str
    phases: tuple[Phase, ...]
    holding_s: float
    distribution: str
    sizes_bps: tuple[int, int]
    pairs: Mix[tuple[str, str]]
    priorities: Mix[int]
    classes: Mix[TrafficClass]
    reducible: float
    minimum: float
    pattern: Pattern | None = None

    @property
    def expected(self) -> float:
        """The mean number of requests."""
        return math.fsum(p.arrivals_per_s * (p.stop_s - p.start_s) for p in self.phases)

    def draw(self, seed: int) -> Iterator[Drawn]:
        """The requests in order of arrival. Other streams in the scenario make no difference."""
        uniform = random.Random(f"{seed} {self.name}").random
        least, most = self.sizes_bps
        for number, start in enumerate(self._arrivals(uniform), start=1):
            holding = self.holding_s * HOLDINGS[self.distribution](uniform())
            back = max_delay = None
            if pattern := self.pattern:
                means = pattern.means_bps[(number - 1) % len(pattern.means_bps)]
                size, back = pattern.size(means[0], uniform()), pattern.size(means[1], uniform())
                max_delay = pattern.max_delays_s.pick(uniform())
            else:
                size = least + int(uniform() * (most - least + 1))
            request = Request(
                f"{self.name}-{number}",
                *self.pairs.pick(uniform()),
                bandwidth_bps=size,
                priority=self.priorities.pick(uniform()),
                traffic_class=self.classes.pick(uniform()),
                minimum_bps=math.ceil(size * self.minimum) if uniform() < self.reducible else None,
                back_bps=back,
                max_delay_s=max_delay,
            )
            yield Drawn(start, round(start + max(holding, 10**-_DIGITS), _DIGITS), request)

    def _arrivals(self, uniform: Callable[[], float]) -> Iterator[float]:
        for phase in self.phases:
            now = phase.start_s
            while phase.arrivals_per_s:
                now -= math.log1p(-uniform()) / phase.arrivals_per_s
                if (start := round(now, _DIGITS)) >= phase.stop_s:
                    break  # The process has no memory, so the next phase can start afresh.
                yield start

"""Traffic patterns: when a stream sends its packets. The same seed gives the same packets."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from random import Random
from typing import Literal

from controllers.units import count, format_time

Kind = Literal["constant", "poisson", "lognormal", "bursts", "trace"]
Lengths = Literal["fixed", "exponential", "pareto"]
Step = tuple[float, float]
"""Seconds from a stream's start, and the rate that it has from then on."""
Packets = tuple[tuple[float, int], ...]
"""When each packet is sent, in seconds from a stream's start, and its payload."""

TRACE_STEP_S = 0.05
_PARETO_SHAPE = 1.5


@dataclass(frozen=True)
class Pattern:
    """`sigma` is the standard deviation of the logarithm of a lognormal gap.

    `burst_s` and `idle_s` are exact if `lengths` is "fixed", and otherwise they are means.
    """

    kind: Kind = "constant"
    sigma: float = 1.0
    burst_s: float = 0.0
    idle_s: float = 0.0
    lengths: Lengths = "fixed"
    trace: Packets = field(default=(), hash=False, repr=False)

    @property
    def is_random(self) -> bool:
        """Whether the gaps between packets are random."""
        return self.kind in ("poisson", "lognormal")

    @property
    def duty(self) -> float:
        """The share of the time in which it sends."""
        return self.burst_s / (self.burst_s + self.idle_s) if self.kind == "bursts" else 1.0

    def changes_in(self, seconds: float) -> float:
        """About how many `steps` it makes."""
        if self.kind == "bursts":
            return 2 * seconds / (self.burst_s + self.idle_s)
        return min(2 * len(self.trace), seconds / TRACE_STEP_S)

    def thinned(self, scale: float) -> "Pattern":
        """A trace has no rate for `scale` to divide, so keep one packet in every `scale`."""
        if scale == 1 or not self.trace:
            return self
        kept = (int(n * scale) for n in range(math.ceil(len(self.trace) / scale)))
        return replace(self, trace=tuple(self.trace[index] for index in kept))

    def steps(self, rates: Iterable[Step], seed: str) -> Iterator[Step]:
        """The steps of `rates`, with a rate of 0 between bursts. They may never end."""
        if self.kind != "bursts":
            yield from rates
            return
        changes, rate = iter(rates), 0.0
        change = next(changes, None)
        for start, stop in self._bursts(Random(f"{seed} bursts")):
            while change and change[0] <= start:
                rate, change = change[1], next(changes, None)
            yield start, rate
            while change and change[0] < stop:
                yield change
                rate, change = change[1], next(changes, None)
            yield stop, 0.0

    def trace_steps(self, overhead: int) -> Iterator[Step]:
        """A trace as bit rates. Each packet has `overhead` bytes beside its payload."""
        bits: Counter[int] = Counter()
        for at_s, payload in self.trace:
            bits[int(at_s / TRACE_STEP_S + 1e-9)] += 8 * (payload + overhead)
        for step in sorted({0, *bits, *(step + 1 for step in bits)}):
            yield step * TRACE_STEP_S, bits[step] / TRACE_STEP_S

    def times(self, packet_rates: Iterable[Step], seconds: float, seed: str) -> Iterator[float]:
        """When each packet is sent. A gap that a step falls in is part old rate and part new."""
        gaps = self._gaps(Random(f"{seed} gaps"))
        left = next(gaps) if self.is_random else 0.0
        steps = itertools.takewhile(lambda step: step[0] < seconds, packet_rates)
        for (now, rate), (stop, _) in itertools.pairwise(itertools.chain(steps, [(seconds, 0.0)])):
            while rate and now + left / rate < stop - 1e-9:
                now, left = now + left / rate, next(gaps)
                yield now
            left = max(0.0, left - (stop - now) * rate)

    def _gaps(self, random: Random) -> Iterator[float]:
        """The gaps between packets, scaled to a mean of 1."""
        while True:
            if self.kind == "lognormal":
                yield random.lognormvariate(-(self.sigma**2) / 2, self.sigma)
            else:
                yield random.expovariate(1) if self.kind == "poisson" else 1.0

    def _bursts(self, random: Random) -> Iterator[tuple[float, float]]:
        def length(mean_s: float) -> float:
            if self.lengths == "pareto":
                return mean_s * (1 - 1 / _PARETO_SHAPE) * random.paretovariate(_PARETO_SHAPE)
            return mean_s * random.expovariate(1) if self.lengths == "exponential" else mean_s

        start = 0.0
        while True:
            stop = start + length(self.burst_s)
            yield start, stop
            start = stop + length(self.idle_s)

    def __str__(self) -> str:
        if self.kind == "bursts":
            spread = f", {self.lengths}" * (self.lengths != "fixed")
            return (
                f"bursts ({format_time(self.burst_s)} on, {format_time(self.idle_s)} off{spread})"
            )
        if self.kind == "lognormal" and self.sigma != 1:
            return f"lognormal (sigma {self.sigma:g})"
        return f"trace ({count(len(self.trace), 'packet')})" if self.kind == "trace" else self.kind


CONSTANT = Pattern()

"""Makes traffic matrices from a seed, and a daily cycle from one matrix.

Only `Random.random` is used, since no other method gives the same numbers in every Python.
"""

import math
import random
from collections.abc import Sequence
from statistics import NormalDist
from typing import Literal

from controllers.topology import Demand, Topology

Model = Literal["gravity", "uniform"]

_MEAN_BPS = 10**9
"""Large, so that the smallest demands keep their digits until `load` scales them."""


def generated(model: Model, topology: Topology, seed: int) -> list[Demand]:
    """A demand between each two edge routers.

    Under gravity it is what the one router sends in all, times what the other receives. Those
    totals are exponential, as Roughan proposed.
    """
    uniform, names = random.Random(f"{seed} {model}").random, topology.edge_routers
    sent, received = (
        {name: -math.log1p(-uniform()) if model == "gravity" else 1.0 for name in names}
        for _ in range(2)
    )
    return [
        Demand(a, b, max(1, round(_MEAN_BPS * sent[a] * received[b])))
        for a in names
        for b in names
        if a != b
    ]


def over_time(
    rates_bps: Sequence[float], steps: int, per_day: float, cycle: float, noise: float, seed: int
) -> list[list[float]]:
    """The rates in each step. They are highest at noon, and lower by the share `cycle` at midnight.

    Each is also multiplied by its own log-normal draw, with mean 1 and standard deviation `noise`.
    """
    uniform, sigma = random.Random(f"{seed} noise").random, math.sqrt(math.log1p(noise**2))
    exponent = NormalDist(-(sigma**2) / 2, sigma).inv_cdf if noise else lambda _: 0.0
    levels = (1 - cycle * (1 + math.cos(2 * math.pi * step / per_day)) / 2 for step in range(steps))
    return [
        [bps * level * math.exp(exponent(uniform() or 0.5)) for bps in rates_bps]
        for level in levels
    ]

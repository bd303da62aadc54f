"""The optimal policy for one pair of routers, as a Markov decision process.

Requests of one size arrive in a Poisson stream and stay for exponential times. A state is the
direct LSP's capacity, the requests on it, and those beside it, all in requests. Value iteration
finds the actions of least discounted cost. The links are taken to have room.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from controllers.costs import Costs
from controllers.dimensioning.rule import Pair, SetupRule

MOST_ERLANGS = 20
"""The states grow with the cube of the load."""

_DISCOUNT_HOLDINGS = 200
_SILENT_GAPS = 20
_TOLERANCE = 1e-7

_Values = NDArray[np.float64]


@dataclass(frozen=True)
class Solution:
    """`actions[capacity, riding, beside]` is the new capacity, or -1 to leave things alone."""

    actions: NDArray[np.int64]
    cost_rate: float
    """The expected cost of a second, from an empty start."""


@dataclass(frozen=True)
class Optimal(SetupRule):
    """It is optimal only for the traffic that it is told of."""

    bandwidth_bps: int
    gap_s: float
    holding_s: float

    def __post_init__(self) -> None:
        if (erlangs := self.holding_s / self.gap_s) > MOST_ERLANGS:
            raise ValueError(
                f"the optimal rule can be solved for up to {MOST_ERLANGS} requests at a time "
                f"on average, and this traffic has {erlangs:.3g}"
            )

    def on_arrival(self, pair: Pair, costs: Costs) -> int | None:
        actions = solve(self, pair.hops, costs).actions
        state = [-(-bps // self.bandwidth_bps) for bps in (pair.riding, pair.beside)]
        capacity = max(state[0], pair.capacity // self.bandwidth_bps)
        if max(capacity, sum(state)) >= len(actions):  # Far outside the traffic that it expects.
            return pair.riding + pair.beside if pair.beside else None
        action = int(actions[capacity, state[0], state[1]])
        return None if action < 0 else action * self.bandwidth_bps

    def on_departure(self, pair: Pair, costs: Costs) -> int | None:
        return self.on_arrival(pair, costs)

    def patience_s(self, pair: Pair, costs: Costs) -> float | None:
        """An LSP that is kept for the next request goes when the traffic has plainly ended."""
        return None if pair.riding else _SILENT_GAPS * self.gap_s

    def review(self, pair: Pair, peak: int, costs: Costs) -> int | None:
        return None if peak else 0


@lru_cache(maxsize=64)
def solve(traffic: Optimal, hops: int, costs: Costs) -> Solution:
    erlangs = traffic.holding_s / traffic.gap_s
    most = math.ceil(erlangs + 5 * math.sqrt(erlangs)) + 3
    capacity, riding, beside = np.indices((most + 1,) * 3)
    requests = np.minimum(riding + beside, most)
    valid = (riding <= capacity) & (riding + beside <= most)
    unit = traffic.bandwidth_bps
    cost = (
        (capacity + beside) * costs.of_reserving(unit * hops)
        + riding * costs.of_switching(unit, unit * (hops - 1))
        + beside * costs.of_switching(unit * hops, 0)
    )
    signal = costs.of_signalling(hops)
    arriving = np.where(requests < most, 1 / traffic.gap_s, 0.0)
    leaving = 1 / traffic.holding_s
    # Uniformisation: every state is left at one rate, by steps that may change nothing.
    pace = 1 / traffic.gap_s + most * leaving
    discount = leaving / _DISCOUNT_HOLDINGS
    staying = pace - arriving - requests * leaving
    too_small = np.less.outer(np.arange(most + 1), np.arange(most + 1))

    def choose(values: _Values) -> tuple[_Values, NDArray[np.int64]]:
        """Each state's value just after an event, and the action that gives it."""
        all_aboard = np.where(too_small, np.inf, values[:, :, 0])
        resized, action = all_aboard.min(axis=0)[requests], all_aboard.argmin(axis=0)[requests]
        torn_down = np.where(riding == 0, values[0, 0][beside], np.inf)
        changed = signal + np.minimum(resized, torn_down)
        action = np.where(torn_down < resized, 0, action)
        return np.minimum(values, changed), np.where(changed < values, action, -1)

    values: _Values = np.zeros(cost.shape)
    while True:
        best = choose(values)[0]
        arrived = np.where(riding < capacity, np.roll(values, -1, 1), np.roll(best, -1, 2))
        departed = riding * np.roll(best, 1, 1) + beside * np.roll(best, 1, 2)
        updated = cost + arriving * arrived + leaving * departed + staying * values
        updated = np.where(valid, updated / (pace + discount), 0.0)
        steps = (updated - values)[valid]
        values = updated
        if np.ptp(steps) <= _TOLERANCE * steps.max() + 1e-12:
            # All states now gain alike, and the rest is a geometric series.
            rate = discount * values[0, 0, 0] + pace * steps.mean()
            return Solution(choose(values)[1], float(rate))

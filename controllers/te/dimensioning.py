"""JOINED: The threshold policy of TEAM: signal only when that pays for itself within a horizon.

A direct LSP saves the difference between IP and label switching at every hop but the first. So it
is set up, or enlarged, once enough goes hop by hop. The filter against oscillation is on the way
down: the LSP keeps what departing requests leave, and shrinks only to the peak of a whole period.

The optimal policy for one pair of routers, as a Markov decision process.

Requests of one size arrive in a Poisson stream and stay for exponential times. A state is the
direct LSP's capacity, the requests on it, and those beside it, all in requests. Policy iteration
finds the actions of least discounted cost. The links are taken to have room.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spsolve

from controllers.controls import Costs, Pair, SetupRule


@dataclass(frozen=True)
class Threshold(SetupRule):
    horizon_s: float = 60.0
    filter_s: float = 10.0

    def threshold_bps(self, hops: int, costs: Costs) -> float:
        saving = costs.of_switching(hops - 1, 1 - hops) * self.horizon_s
        return costs.of_signalling(hops) / saving if saving > 0 else math.inf

    def on_arrival(self, pair: Pair, costs: Costs) -> int | None:
        pays = pair.hop_by_hop > self.threshold_bps(pair.hops, costs)
        return pair.on_lsp + pair.hop_by_hop if pays else None

    def patience_s(self, pair: Pair, costs: Costs) -> float | None:
        return None if self.review(pair, pair.on_lsp, costs) is None else self.filter_s

    def review(self, pair: Pair, peak: int, costs: Costs) -> int | None:
        saving = costs.of_reserving(pair.hops * (pair.capacity - peak)) * self.horizon_s
        return peak if not peak or saving > costs.of_signalling(pair.hops) else None


MOST_ERLANGS = 20
"""The states grow with the cube of the load."""

_DISCOUNT_HOLDINGS = 200
_SILENT_GAPS = 20
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Solution:
    """`actions[capacity, riding, beside]` is the new capacity, or -1 to leave things alone."""

    actions: NDArray[np.int64]
    cost_rate: float
    """The expected cost of a second, from an empty start."""


@dataclass(frozen=True)
class OptimalRule(SetupRule):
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
        state = [-(-bps // self.bandwidth_bps) for bps in (pair.on_lsp, pair.hop_by_hop)]
        capacity = max(state[0], pair.capacity // self.bandwidth_bps)
        if max(capacity, sum(state)) >= len(actions):  # Far outside the traffic that it expects.
            return pair.on_lsp + pair.hop_by_hop if pair.hop_by_hop else None
        action = int(actions[capacity, state[0], state[1]])
        return None if action < 0 else action * self.bandwidth_bps

    def on_departure(self, pair: Pair, costs: Costs) -> int | None:
        return self.on_arrival(pair, costs)

    def patience_s(self, pair: Pair, costs: Costs) -> float | None:
        """An LSP that is kept for the next request goes when the traffic has plainly ended."""
        return None if pair.on_lsp else _SILENT_GAPS * self.gap_s

    def review(self, pair: Pair, peak: int, costs: Costs) -> int | None:
        return None if peak else 0


@lru_cache(maxsize=64)
def solve(traffic: OptimalRule, hops: int, costs: Costs) -> Solution:
    erlangs = traffic.holding_s / traffic.gap_s
    most = math.ceil(erlangs + 5 * math.sqrt(erlangs)) + 3
    grid = np.indices((most + 1,) * 3)
    valid = (grid[1] <= grid[0]) & (grid[1] + grid[2] <= most)
    capacity, riding, beside = (axis[valid] for axis in grid)
    states, requests = np.arange(len(capacity)), riding + beside
    number = np.zeros(valid.shape, np.int64)
    number[valid] = states

    unit, signal = traffic.bandwidth_bps, costs.of_signalling(hops)
    cost = (
        (capacity + beside) * costs.of_reserving(unit * hops)
        + riding * costs.of_switching(unit, unit * (hops - 1))
        + beside * costs.of_switching(unit * hops, 0)
    )
    discount = 1 / (traffic.holding_s * _DISCOUNT_HOLDINGS)
    arriving = (requests < most) / traffic.gap_s
    room = riding < capacity
    # Each event's rate, and the state that it leads to. All but the first call for a decision.
    boards, *events = (
        (rate, number[capacity, (riding + on) % (most + 1), (beside + off) % (most + 1)])
        for rate, on, off in (
            (arriving * room, 1, 0),
            (arriving * ~room, 0, 1),
            (riding / traffic.holding_s, -1, 0),
            (beside / traffic.holding_s, 0, -1),
        )
    )
    leaving = sparse.diags(discount + arriving + requests / traffic.holding_s)
    sizes = np.arange(most + 1)
    too_small = np.less.outer(sizes, sizes)

    after = states  # The state that each one's action leads to.
    while True:
        moves = [boards, *((rate, after[target]) for rate, target in events)]
        flows = sum(sparse.csc_matrix((r, (states, to)), leaving.shape) for r, to in moves)
        signalled = sum(rate * (after != states)[target] for rate, target in events)
        values = spsolve((leaving - flows).tocsc(), cost + signal * signalled)

        best_size = np.where(too_small, np.inf, values[number[:, :, 0]]).argmin(axis=0)
        resized = number[best_size[requests], requests, 0]
        torn_down = np.where(riding == 0, number[0, 0, beside], resized)
        better = after
        for choice in (states, resized, torn_down):
            new, old = (values[each] + signal * (each != states) for each in (choice, better))
            better = np.where(new < old * (1 - _TOLERANCE), choice, better)
        if (better == after).all():
            actions = np.full(valid.shape, -1)
            actions[valid] = np.where(after == states, -1, capacity[after])
            return Solution(actions, float(discount * values[0]))
        after = better

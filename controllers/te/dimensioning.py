"""TEAM's rules for when to set up, resize or tear down the direct LSP between two routers.

Traffic that is not on the direct LSP goes hop by hop, and is IP-switched at every router.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

from controllers.controls import Costs, Pair, SetupRule

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

MAX_ERLANGS = 20
"""The number of states grows with the cube of the load."""

_DISCOUNT_HOLDINGS = 200
_SILENT_GAPS = 20
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Threshold(SetupRule):
    """Signal a change only when it pays for itself within `horizon_s`.

    A direct LSP saves the difference between IP and label switching at every hop but the first. So
    it is set up, or enlarged, once enough traffic goes hop by hop. To prevent oscillation, the LSP
    keeps the bandwidth of requests that leave, and shrinks only to the peak of a whole `filter_s`.
    """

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


@dataclass(frozen=True)
class Solution:
    """`actions[capacity, on_lsp, hop_by_hop]` is the new capacity, or -1 for no change."""

    actions: "NDArray[np.int64]"
    cost_rate: float
    """The expected cost per second, starting with no requests."""


@dataclass(frozen=True)
class OptimalRule(SetupRule):
    """The rule of least cost for requests of one size, with Poisson arrivals.

    `gap_s` is the mean time between arrivals, and `holding_s` the mean of the exponential holding
    time. The rule is optimal only for that traffic.
    """

    bandwidth_bps: int
    gap_s: float
    holding_s: float

    def __post_init__(self) -> None:
        if (erlangs := self.holding_s / self.gap_s) > MAX_ERLANGS:
            raise ValueError(
                f"the optimal rule can be solved for up to {MAX_ERLANGS} requests at a time "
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
        """An empty LSP is kept for the next request, until the traffic has clearly ended."""
        return None if pair.on_lsp else _SILENT_GAPS * self.gap_s

    def review(self, pair: Pair, peak: int, costs: Costs) -> int | None:
        return None if peak else 0


@lru_cache(maxsize=64)
def solve(traffic: OptimalRule, hops: int, costs: Costs) -> Solution:
    """Solve the Markov decision process by policy iteration, for the least discounted cost.

    A state is the direct LSP's capacity, the requests on the LSP and the requests that go hop by
    hop, all counted in requests. The links are assumed to have enough bandwidth.
    """
    import numpy as np  # These are slow to import, and only the optimal rule needs them.
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    erlangs = traffic.holding_s / traffic.gap_s
    most = math.ceil(erlangs + 5 * math.sqrt(erlangs)) + 3
    grid = np.indices((most + 1,) * 3)
    valid = (grid[1] <= grid[0]) & (grid[1] + grid[2] <= most)
    capacity, on_lsp, hop_by_hop = (axis[valid] for axis in grid)
    states, requests = np.arange(len(capacity)), on_lsp + hop_by_hop
    number = np.zeros(valid.shape, np.int64)
    number[valid] = states

    unit, signal = traffic.bandwidth_bps, costs.of_signalling(hops)
    cost = (
        (capacity + hop_by_hop) * costs.of_reserving(unit * hops)
        + on_lsp * costs.of_switching(unit, unit * (hops - 1))
        + hop_by_hop * costs.of_switching(unit * hops, 0)
    )
    discount = 1 / (traffic.holding_s * _DISCOUNT_HOLDINGS)
    arriving = (requests < most) / traffic.gap_s
    has_space = on_lsp < capacity
    # Each event's rate, and the state that it leads to. All but the first need a decision.
    joins_lsp, *events = (
        (rate, number[capacity, (on_lsp + on) % (most + 1), (hop_by_hop + off) % (most + 1)])
        for rate, on, off in (
            (arriving * has_space, 1, 0),
            (arriving * ~has_space, 0, 1),
            (on_lsp / traffic.holding_s, -1, 0),
            (hop_by_hop / traffic.holding_s, 0, -1),
        )
    )
    leaving = sparse.diags(discount + arriving + requests / traffic.holding_s)
    sizes = np.arange(most + 1)
    too_small = np.less.outer(sizes, sizes)

    after = states  # The state after each state's action.
    while True:
        moves = [joins_lsp, *((rate, after[target]) for rate, target in events)]
        flows = sum(sparse.csc_matrix((r, (states, to)), leaving.shape) for r, to in moves)
        signalled = sum(rate * (after != states)[target] for rate, target in events)
        values = spsolve((leaving - flows).tocsc(), cost + signal * signalled)

        best_size = np.where(too_small, np.inf, values[number[:, :, 0]]).argmin(axis=0)
        resized = number[best_size[requests], requests, 0]
        torn_down = np.where(on_lsp == 0, number[0, 0, hop_by_hop], resized)
        better = after
        for choice in (states, resized, torn_down):
            new, old = (values[each] + signal * (each != states) for each in (choice, better))
            better = np.where(new < old * (1 - _TOLERANCE), choice, better)
        if (better == after).all():
            actions = np.full(valid.shape, -1)
            actions[valid] = np.where(after == states, -1, capacity[after])
            return Solution(actions, float(discount * values[0]))
        after = better

"""Which LSPs give way on a link: the weighted policy of TEAM, in the form of RFC 4829.

Each candidate costs H = alpha*(8 - p) + beta/b + gamma*(b - r)^2 + theta*b, where p is its holding
priority, b its bandwidth and r the bandwidth that is missing, both in Mb/s. The cheapest go first.
"""

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Literal

from controllers.lsp import Lsp

_MEGA = 1e6


@dataclass(frozen=True)
class Preemption:
    alpha: float = 0.0
    beta: float = 0.0
    gamma: float = 0.0
    theta: float = 0.0
    order: Literal["weighted", "priority", "random"] = "weighted"
    adaptive: bool = True
    """Whether LSPs that have a minimum are slowed down, where that spares others."""
    eager: bool = False
    """Whether to preempt on the best path, as routers do, even if a worse one has room."""

    def victims(self, candidates: Sequence[Lsp], missing: int, rng: random.Random) -> Iterator[Lsp]:
        """All candidates in the order in which to take them. The caller stops at enough."""
        if self.order == "random":
            return iter(rng.sample(candidates, len(candidates)))
        if self.order == "priority":
            return iter(sorted(candidates, key=lambda lsp: -lsp.request.holding))
        return self._by_cost(candidates, missing)

    def cost(self, lsp: Lsp, missing: int) -> float:
        b, r = lsp.bandwidth_bps / _MEGA, missing / _MEGA
        priority = self.alpha * (8 - lsp.request.holding)
        return priority + self.beta / b + self.gamma * (b - r) ** 2 + self.theta * b

    def _by_cost(self, candidates: Sequence[Lsp], missing: int) -> Iterator[Lsp]:
        """Among equals, take the smallest that covers the rest, or else the largest."""
        costs = {lsp.name: self.cost(lsp, missing) for lsp in candidates}
        ranked = sorted(candidates, key=lambda lsp: (costs[lsp.name], lsp.bandwidth_bps))
        for _, group in groupby(ranked, key=lambda lsp: costs[lsp.name]):
            equals = list(group)
            while equals:
                covering = (i for i, lsp in enumerate(equals) if lsp.bandwidth_bps >= missing)
                victim = equals.pop(next(covering, -1))
                missing -= victim.bandwidth_bps
                yield victim


# The paper says which criterion leads, but gives no weights. These let the second break ties.
PRESETS = {
    "PB": Preemption(alpha=1, gamma=1e-9),
    "BN": Preemption(gamma=1, beta=1e-9),
    "PN": Preemption(alpha=1, beta=1e-3),
    "P": Preemption(order="priority"),
    "RND": Preemption(order="random"),
}

"""JOINED: What bandwidth, switching and signalling cost, in the model of TEAM.

What a rule for setting up LSPs is told, and may answer.

Which LSPs give way on a link: the weighted policy of TEAM, in the form of RFC 4829.

Each candidate costs H = alpha*(8 - p) + beta/b + gamma*(b - r)^2 + theta*b, where p is its holding
priority, b its bandwidth and r the bandwidth that is missing, both in Mb/s. The cheapest go first.

The parts of the engine that a scenario can switch on around any policy.
"""

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Literal

from controllers.bandwidth_constraints import ClassLimits
from controllers.lsp import Lsp
from controllers.memory import Immutable

_MEGA = 1e6


@dataclass(frozen=True)
class Costs:
    """The first three are paid for each Mb/s, hop and second; the others for each signalling."""

    bandwidth: float = 1.0
    ip: float = 2.5
    mpls: float = 0.5
    signalling: float = 15.0
    notification: float = 15.0

    def of_reserving(self, hop_bps: float) -> float:
        """A second of bandwidth, summed over the links that it is held on."""
        return self.bandwidth * hop_bps / _MEGA

    def of_switching(self, ip_bps: float, label_bps: float) -> float:
        """A second of traffic, summed over the routers that look at its address or its label."""
        return (self.ip * ip_bps + self.mpls * label_bps) / _MEGA

    def of_signalling(self, hops: int, times: int = 1) -> float:
        """Setting up, resizing, moving or tearing down LSPs that have `hops` in all."""
        return self.signalling * hops + self.notification * times


@dataclass(frozen=True)
class Pair:
    """The requests between two routers, in bit/s.

    `riding` is on the direct LSP, which has `capacity`; `beside` goes hop by hop.
    """

    hops: int
    capacity: int
    on_lsp: int
    hop_by_hop: int


@dataclass(frozen=True)
class SetupRule:
    """An answer is the direct LSP's new capacity, zero to tear it down, or None to leave it.

    A new capacity takes all of the pair's requests on board. This rule never sets one up, so
    requests go from link to link, as under the paper's traditional manager.
    """

    def on_arrival(self, pair: Pair, costs: Costs) -> int | None:
        """A request has found no room on the direct LSP, and is counted in `beside`."""
        return None

    def on_departure(self, pair: Pair, costs: Costs) -> int | None:
        return None

    def patience_s(self, pair: Pair, costs: Costs) -> float | None:
        """How long to watch the direct LSP before a `review`, if it is worth watching."""
        return None

    def review(self, pair: Pair, peak: int, costs: Costs) -> int | None:
        """`peak` is the most that rode the LSP while it was watched. No request is moved."""
        return None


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


@dataclass(frozen=True)
class Measurement:
    interval_s: float = 1.0
    estimate: Literal["peak", "effective"] = "peak"


@dataclass(frozen=True)
class Safeguard:
    """Try each admission on a copy first, and refuse it if it does more harm than this."""

    max_dropped: int = 0
    max_cascade: int = 7


@dataclass(frozen=True)
class Controls(Immutable):
    """With no `lsp_setup`, each request gets an LSP of its own."""

    lsp_setup: SetupRule | None = None
    costs: Costs = field(default_factory=Costs)
    preemption: Preemption | None = None
    classes: ClassLimits = field(default_factory=ClassLimits)
    police: bool = False
    measurement: Measurement | None = None
    what_if: Safeguard | None = None

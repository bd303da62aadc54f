"""The options of the engine that a scenario can set around any policy.

`Controls` has them all. The code that acts on them is in `te/` and `signalling/`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from controllers.bandwidth_constraints import ClassLimits
from controllers.lsp import Protection, Request
from controllers.memory import Immutable

_MEGA = 1e6


@dataclass(frozen=True)
class Costs:
    """What bandwidth, switching and signalling cost, in the model of TEAM.

    The first three are paid per Mb/s, hop and second. The last two are paid each time that an LSP
    is signalled: `signalling` per hop, and `notification` once.
    """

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

    `on_lsp` is on their direct LSP, which has `capacity` and `hops`. The rest goes `hop_by_hop`, or
    over other LSPs.
    """

    hops: int
    capacity: int
    on_lsp: int
    hop_by_hop: int


@dataclass(frozen=True)
class SetupRule:
    """Decides when a pair of routers gets a direct LSP, and how large it is.

    An answer is the LSP's new capacity, zero to tear it down, or None to leave it. With a new
    capacity, all of the pair's requests move onto the LSP. This base rule never sets one up, so
    requests go hop by hop, as under the traditional manager in TEAM's paper.
    """

    chains: bool = field(default=False, kw_only=True)
    """Whether a request that gets no direct LSP may ride several shared LSPs in a row."""
    estimate: bool = field(default=False, kw_only=True)
    """Whether a shared LSP is sized for the traffic that is forecast from measurements."""
    guarantee: float = field(default=1.0, kw_only=True)
    """The share of its requests' bandwidth that it keeps, however little they send."""

    def on_arrival(self, pair: Pair, costs: Costs) -> int | None:
        """A new request does not fit on the direct LSP. It is counted in `hop_by_hop`."""
        return None

    def on_departure(self, pair: Pair, costs: Costs) -> int | None:
        return None

    def patience_s(self, pair: Pair, costs: Costs) -> float | None:
        """How long to watch the direct LSP before a `review`, if it is worth watching."""
        return None

    def review(self, pair: Pair, peak: int, costs: Costs) -> int | None:
        """`peak` is the most that the LSP carried while it was watched. No request is moved."""
        return None


@dataclass(frozen=True)
class Preemption:
    """How victims are chosen. `te/preemption.py` has the formula that these weights go into."""

    alpha: float = 0.0
    beta: float = 0.0
    gamma: float = 0.0
    theta: float = 0.0
    order: Literal["weighted", "priority", "random"] = "weighted"
    adaptive: bool = True
    """Whether LSPs that have a minimum are slowed down, where that spares others."""
    eager: bool = False
    """Whether to preempt on the best path, as routers do, even if a worse path is free."""


# TEAM's paper says which criterion leads, but gives no weights. These let the second break ties.
PRESETS = {
    "PB": Preemption(alpha=1, gamma=1e-9),
    "BN": Preemption(gamma=1, beta=1e-9),
    "PN": Preemption(alpha=1, beta=1e-3),
    "P": Preemption(order="priority"),
    "RND": Preemption(order="random"),
}


@dataclass(frozen=True)
class Measurement:
    """How often the links' loads are read, and how a load is estimated from the readings."""

    interval_s: float = 1.0
    estimate: Literal["peak", "effective"] = "peak"
    check: bool = False
    """Whether each request that gets a path is checked against the next whole reading."""


@dataclass(frozen=True)
class Safeguard:
    """Try each admission on a copy first, and refuse it if it does more harm than this."""

    max_dropped: int = 0
    max_cascade: int = 7


@dataclass(frozen=True)
class RsvpTimers:
    """How often a router sends each Path and Resv again. State lasts for 5.25 such periods."""

    refresh_s: float = 30.0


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
    signalling: str = "central"
    """A name in `signalling.base.SIGNALLINGS`."""
    rsvp: RsvpTimers = field(default_factory=RsvpTimers)
    protect: Protection | None = None
    """The protection of each request and LSP that has no `protect` of its own."""

    @property
    def estimates_traffic(self) -> bool:
        return bool(self.lsp_setup and self.lsp_setup.estimate and self.measurement)

    def applied_to(self, request: Request, via: Sequence[str] = ()) -> Request:
        """The request as it is admitted. One that names its LSPs takes what they have."""
        given = request.constraints
        if self.protect and not (given.protect or given.declines_protection or via):
            return request.with_constraints(protect=True, protection=self.protect)
        return request

"""Requests for bandwidth, and the label-switched paths that carry them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from itertools import accumulate, pairwise
from typing import Any, Literal, SupportsIndex

from controllers.memory import Immutable
from controllers.tables import Classifier
from controllers.topology import Path
from controllers.units import format_time

LOWEST_PRIORITY = 7
BACK = ".back"
"""The suffix of the name of the reverse direction of an LSP pair or a two-way request."""

WHOLE_WEIGHT = 720_720
"""What the weights of a request's parts add up to. Every number up to 16 divides it."""

_UNSET: Any = object()


class TrafficClass(Enum):
    """The DiffServ classes, in the order in which a link serves them."""

    EF = "EF"
    AF = "AF"
    BE = "BE"

    __hash__ = object.__hash__  # Enum's own hash is slow, and classes are keys of busy tables.

    def __init__(self, name: str) -> None:
        self.rank = ("EF", "AF", "BE").index(name)

    @property
    def dscp(self) -> int:
        """The code point of the class's IP packets: EF, AF11 or the default."""
        return (46, 10, 0)[self.rank]


Protection = Literal["link", "node", "path"]


@dataclass(frozen=True, slots=True)
class AutoBandwidth(Immutable):
    """How an LSP's reservation follows its measured traffic."""

    interval_s: float = 5.0
    """How often the reservation is set to the highest rate that was measured since the last time.
    """
    threshold: float = 0.1
    """The least change that is made, as a share of the present reservation."""
    minimum_bps: int = 0
    maximum_bps: int | None = None
    overflow: int | None = None
    """After this many readings in a row above the threshold, the LSP grows at once."""


@dataclass(frozen=True, slots=True)
class Constraints(Immutable):
    """How the LSP of a request must be routed and treated."""

    priority: int = LOWEST_PRIORITY
    """The set-up priority, from 0 (the highest) to 7."""
    hold_priority: int | None = None
    """The priority with which the LSP keeps its bandwidth, if that is higher than `priority`."""
    minimum_bps: int | None = None
    """The rate to which the LSP may be reduced, in place of being preempted."""
    police: bool = False
    """Whether the ingress drops the traffic that exceeds the reservation."""
    protect: bool = False
    """Whether the LSP is protected, in the way that `protection` says."""
    explicit_path: tuple[str, ...] | None = None
    pinned: bool = False
    """Whether policies may not move the LSP. Every policy must then use `explicit_path`."""
    max_delay_s: float | None = None
    """The longest delay that the path may have, in each direction."""
    protection: Protection = "link"
    """A bypass round each link, a bypass round each next router, or a standby path."""
    protect_bandwidth: bool = False
    """Whether the bypasses or the standby path reserve the LSP's bandwidth too."""
    include: frozenset[str] = frozenset()
    """If any colours are named, each link of the path must have at least one of them."""
    exclude: frozenset[str] = frozenset()
    """Colours that no link of the path may have."""
    via: tuple[str, ...] = ()
    """Loose hops: routers that the path must pass, in this order."""
    match: Classifier | None = None
    """The ordinary traffic that the ingress puts on a configured LSP."""
    load_share: int | None = None
    """The LSP's weight among parallel LSPs, in place of its bandwidth."""
    auto_bandwidth: AutoBandwidth | None = None
    declines_protection: bool = field(default=False, compare=False)
    """Whether it says `protect: false`. Only `Controls.applied_to` reads this, on admission."""
    aggregate: bool = field(default=False, compare=False)
    """Whether its traffic is many streams. Real routers cannot divide a single one."""


_NO_CONSTRAINTS = Constraints()


@dataclass(frozen=True, init=False)
class Request(Immutable):
    """What a policy is asked to place: bandwidth from one router to another, with `constraints`.

    The constraints from `priority` to `max_delay_s` are also attributes of the request, and
    arguments of its constructor and of `dataclasses.replace`. Those override `constraints`.

    A two-way request, or an LSP pair, is two requests that mirror each other: see `ways`.
    """

    # With `slots=True`, assigning to a property would raise TypeError, not FrozenInstanceError.
    __slots__ = (
        "back_bps",
        "bandwidth_bps",
        "constraints",
        "demand_bps",
        "destination",
        "name",
        "returning",
        "source",
        "traffic_class",
    )

    name: str
    source: str
    destination: str
    bandwidth_bps: int
    traffic_class: TrafficClass
    demand_bps: int | None
    """What the traffic needs, if that differs from `bandwidth_bps`.

    It is less on a shared LSP with spare bandwidth, and more on an LSP whose rate was reduced.
    """
    back_bps: int | None
    """The bandwidth in the other direction, if the request is two-way."""
    returning: bool
    """Whether this is the reverse direction of a two-way request."""
    constraints: Constraints

    def __init__(
        self,
        name: str,
        source: str,
        destination: str,
        bandwidth_bps: int,
        traffic_class: TrafficClass = TrafficClass.BE,
        priority: int = _UNSET,
        protect: bool = _UNSET,
        explicit_path: tuple[str, ...] | None = _UNSET,
        hold_priority: int | None = _UNSET,
        minimum_bps: int | None = _UNSET,
        police: bool = _UNSET,
        pinned: bool = _UNSET,
        demand_bps: int | None = None,
        back_bps: int | None = None,
        max_delay_s: float | None = _UNSET,
        returning: bool = False,
        *,
        constraints: Constraints = _NO_CONSTRAINTS,
    ) -> None:
        changes: dict[str, Any] = {}
        for key, given in (
            ("priority", priority),
            ("hold_priority", hold_priority),
            ("minimum_bps", minimum_bps),
            ("police", police),
            ("protect", protect),
            ("explicit_path", explicit_path),
            ("pinned", pinned),
            ("max_delay_s", max_delay_s),
        ):
            if given is not _UNSET and given is not getattr(constraints, key):
                changes[key] = given
        if changes:
            constraints = replace(constraints, **changes)
        assign = object.__setattr__  # The class is frozen.
        assign(self, "name", name)
        assign(self, "source", source)
        assign(self, "destination", destination)
        assign(self, "bandwidth_bps", bandwidth_bps)
        assign(self, "traffic_class", traffic_class)
        assign(self, "demand_bps", demand_bps)
        assign(self, "back_bps", back_bps)
        assign(self, "returning", returning)
        assign(self, "constraints", constraints)

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        """`Immutable` would pass the fields in their order, which is not that of the arguments."""
        return object.__new__, (type(self),), [getattr(self, name) for name in Request.__slots__]

    def __setstate__(self, values: list[Any]) -> None:
        for name, value in zip(Request.__slots__, values, strict=True):
            object.__setattr__(self, name, value)

    def with_constraints(self, **changes: Any) -> "Request":
        return replace(self, constraints=replace(self.constraints, **changes))

    @property
    def priority(self) -> int:
        return self.constraints.priority

    @property
    def hold_priority(self) -> int | None:
        return self.constraints.hold_priority

    @property
    def minimum_bps(self) -> int | None:
        return self.constraints.minimum_bps

    @property
    def police(self) -> bool:
        return self.constraints.police

    @property
    def protect(self) -> bool:
        return self.constraints.protect

    @property
    def explicit_path(self) -> tuple[str, ...] | None:
        return self.constraints.explicit_path

    @property
    def pinned(self) -> bool:
        return self.constraints.pinned

    @property
    def max_delay_s(self) -> float | None:
        return self.constraints.max_delay_s

    @property
    def holding(self) -> int:
        """The holding priority, which is the set-up priority unless another was given."""
        given = self.constraints
        return given.priority if given.hold_priority is None else given.hold_priority

    def too_slow(self, path: Path) -> str | None:
        """Words for the path's delay if it exceeds `max_delay_s`, or else None."""
        limit_s = self.constraints.max_delay_s
        if limit_s is None or delay_of(path) <= limit_s:
            return None
        return f"a delay of {format_time(path.delay_s)}, and {format_time(limit_s)} is permitted"

    @property
    def needed_bps(self) -> int:
        return self.bandwidth_bps if self.demand_bps is None else self.demand_bps

    @property
    def idle_bps(self) -> int:
        return max(0, self.bandwidth_bps - self.needed_bps)

    @property
    def is_reduced(self) -> bool:
        return self.demand_bps is not None and self.bandwidth_bps < self.demand_bps

    @property
    def two_way(self) -> bool:
        return self.back_bps is not None

    @property
    def partner(self) -> str | None:
        """The name of the other direction, if the request is two-way."""
        if self.back_bps is None:
            return None
        return forward_name(self.name) if self.returning else self.name + BACK

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each of `ways`."""
        if self.back_bps is None:
            return (self.name,)
        return self.name, str(self.partner)

    @property
    def ways(self) -> tuple["Request", ...]:
        """One request for each direction: this one, and its reverse if it is two-way."""
        if self.back_bps is None:
            return (self,)
        reverse = replace(
            self,
            name=self.names[1],
            source=self.destination,
            destination=self.source,
            bandwidth_bps=self.back_bps,
            back_bps=self.bandwidth_bps,
            returning=not self.returning,
        )
        if path := self.explicit_path:
            reverse = reverse.with_constraints(explicit_path=path[::-1])
        if via := self.constraints.via:
            reverse = reverse.with_constraints(via=via[::-1])
        return self, reverse


@dataclass(frozen=True, slots=True)
class Lsp(Immutable):
    """An admitted request and the path that it holds bandwidth on."""

    request: Request
    path: Path

    @property
    def name(self) -> str:
        return self.request.name

    @property
    def bandwidth_bps(self) -> int:
        return self.request.bandwidth_bps


def is_plain(request: Request) -> bool:
    """Whether the request is one-way and needs nothing but its bandwidth and its priority."""
    given = request.constraints
    unconstrained = given is _NO_CONSTRAINTS or given == Constraints(given.priority)
    return unconstrained and request.back_bps is None and request.demand_bps is None


def may_divide(request: Request) -> bool:
    """Whether a request may be carried by parallel LSPs that a policy chooses."""
    return request.back_bps is None and request.constraints.auto_bandwidth is None


def weight_of(request: Request) -> int:
    """An LSP's weight among parallel LSPs: its `load_share`, or else its bandwidth."""
    return request.constraints.load_share or request.bandwidth_bps


def usable_weights(weights: Sequence[int]) -> list[int]:
    """The same proportions in the smallest numbers. LSPs that all have weight 0 share equally."""
    divisor = math.gcd(*weights)
    return [weight // divisor if divisor else 1 for weight in weights]


def divided(total: int, weights: Sequence[int]) -> list[int]:
    """Whole parts in proportion to the weights, which add up to `total` exactly."""
    sums = list(accumulate(usable_weights(weights), initial=0))
    return [total * b // sums[-1] - total * a // sums[-1] for a, b in pairwise(sums)]


def skew_of(request: Request) -> int | None:
    """How much more a two-way request needs in this direction than in the other."""
    return None if request.back_bps is None else request.bandwidth_bps - request.back_bps


def forward_name(name: str) -> str:
    """The name of a request, given the name of either of its directions."""
    return name.removesuffix(BACK)


def delay_of(path: Path) -> float:
    """A path's delay, rounded so that links of 0.1 s and 0.2 s meet a limit of 0.3 s."""
    return round(path.delay_s, 9)

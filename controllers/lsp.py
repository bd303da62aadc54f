"""Requests for bandwidth, and the label-switched paths that carry them."""

from dataclasses import dataclass, replace
from enum import Enum

from controllers.memory import Immutable
from controllers.topology import Path
from controllers.units import format_time

LOWEST_PRIORITY = 7
BACK = ".back"
"""What the way back of an LSP pair or a two-way request adds to its name."""


class TrafficClass(Enum):
    """The DiffServ classes, in the order in which a link serves them."""

    EF = "EF"
    AF = "AF"
    BE = "BE"

    __hash__ = object.__hash__  # Enum's own is in Python, and classes are keys in hot tables.

    def __init__(self, name: str) -> None:
        self.rank = ("EF", "AF", "BE").index(name)

    @property
    def dscp(self) -> int:
        """The code point of the class's IP packets: EF, AF11 or the default."""
        return (46, 10, 0)[self.rank]


@dataclass(frozen=True, slots=True)
class Request(Immutable):
    """What a policy is asked to place."""

    name: str
    source: str
    destination: str
    bandwidth_bps: int
    traffic_class: TrafficClass = TrafficClass.BE
    priority: int = LOWEST_PRIORITY
    protect: bool = False
    explicit_path: tuple[str, ...] | None = None
    hold_priority: int | None = None
    """The priority with which it keeps its bandwidth, if higher than that of its set-up."""
    minimum_bps: int | None = None
    """The least that it can make do with, if its rate may be reduced in place of preemption."""
    police: bool = False
    pinned: bool = False
    """Whether no policy may move it. An explicit path then binds, whatever the policy."""
    demand_bps: int | None = None
    """What its traffic needs, if that differs from `bandwidth_bps`.

    It is less on a shared LSP with room to spare, and more on an LSP whose rate was reduced.
    """
    back_bps: int | None = None
    """The bandwidth the other way, if this is an LSP pair or a two-way request."""
    max_delay_s: float | None = None
    """The permitted delay of one of those, each way."""
    returning: bool = False
    """Whether this is the way back of one of those."""

    @property
    def two_way(self) -> bool:
        return self.back_bps is not None

    @property
    def partner(self) -> str | None:
        """The name of the other direction."""
        if self.back_bps is None:
            return None
        return self.name.removesuffix(BACK) if self.returning else self.name + BACK

    @property
    def names(self) -> tuple[str, ...]:
        if self.back_bps is None:
            return (self.name,)
        return self.name, str(self.partner)

    @property
    def ways(self) -> tuple["Request", ...]:
        """Itself and, if it is two-way, the same as the other end sees it."""
        if self.back_bps is None:
            return (self,)
        return self, replace(
            self,
            name=self.names[1],
            source=self.destination,
            destination=self.source,
            bandwidth_bps=self.back_bps,
            back_bps=self.bandwidth_bps,
            explicit_path=self.explicit_path and self.explicit_path[::-1],
            returning=not self.returning,
        )

    def too_slow(self, path: Path) -> str | None:
        """The path's delay in words, if that is more than is permitted."""
        if self.max_delay_s is None or delay_of(path) <= self.max_delay_s:
            return None
        delay, most = format_time(path.delay_s), format_time(self.max_delay_s)
        return f"a delay of {delay}, and {most} is permitted"

    @property
    def holding(self) -> int:
        return self.priority if self.hold_priority is None else self.hold_priority

    @property
    def needed_bps(self) -> int:
        return self.bandwidth_bps if self.demand_bps is None else self.demand_bps

    @property
    def idle_bps(self) -> int:
        return max(0, self.bandwidth_bps - self.needed_bps)

    @property
    def is_reduced(self) -> bool:
        return self.demand_bps is not None and self.bandwidth_bps < self.demand_bps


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


def delay_of(path: Path) -> float:
    """In whole nanoseconds, so that links of 0.1 s and 0.2 s meet a permitted delay of 0.3 s."""
    return round(path.delay_s, 9)

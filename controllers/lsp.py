"""Requests for bandwidth, and the label-switched paths that carry them."""

from dataclasses import dataclass
from enum import Enum

from controllers.immutable import Immutable
from controllers.topology import Path

LOWEST_PRIORITY = 7


class TrafficClass(Enum):
    """The DiffServ classes, in the order in which a link serves them."""

    EF = "EF"
    AF = "AF"
    BE = "BE"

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
    """Whether the explicit path binds, whatever the policy."""
    demand_bps: int | None = None
    """What its traffic needs, if that differs from `bandwidth_bps`.

    It is less on a shared LSP with room to spare, and more on an LSP whose rate was reduced.
    """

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
        return self.bandwidth_bps < self.needed_bps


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

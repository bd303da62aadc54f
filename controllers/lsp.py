"""Requests for bandwidth, and the label-switched paths that carry them."""

from dataclasses import dataclass
from enum import Enum

from controllers.topology import Path


class TrafficClass(Enum):
    """The DiffServ classes, in the order in which a link serves them."""

    EF = "EF"
    AF = "AF"
    BE = "BE"

    @property
    def dscp(self) -> int:
        """The code point of the class's IP packets: EF, AF11 or the default."""
        return {"EF": 46, "AF": 10, "BE": 0}[self.value]


@dataclass(frozen=True, slots=True)
class Request:
    """What a policy is asked to place."""

    name: str
    source: str
    destination: str
    bandwidth_bps: int
    traffic_class: TrafficClass = TrafficClass.BE
    priority: int = 7
    protect: bool = False
    explicit_path: tuple[str, ...] | None = None
    hold_priority: int | None = None
    """The priority with which it keeps its bandwidth, if higher than that of its set-up."""
    minimum_bps: int | None = None
    """The least that it can make do with, if its rate may be reduced in place of preemption."""

    @property
    def holding(self) -> int:
        return self.priority if self.hold_priority is None else self.hold_priority


@dataclass(frozen=True, slots=True)
class Lsp:
    """An admitted request and the path that it holds bandwidth on."""

    request: Request
    path: Path

    @property
    def name(self) -> str:
        return self.request.name

    @property
    def bandwidth_bps(self) -> int:
        return self.request.bandwidth_bps

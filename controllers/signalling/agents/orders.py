"""What passes between an agent and its own router: orders and readings in, and reports out."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from controllers.lsp import Request


@dataclass(frozen=True)
class Ask:
    """Carry a request, on the LSP `via` if one is named."""

    request: Request
    via: str | None = None


@dataclass(frozen=True)
class Configure:
    request: Request


@dataclass(frozen=True)
class Resize:
    lsp: str
    bandwidth_bps: int


@dataclass(frozen=True)
class Move:
    lsp: str
    routers: tuple[str, ...]


@dataclass(frozen=True)
class Remove:
    lsp: str


Question = Ask | Configure | Resize | Move | Remove
"""The orders that are `Answered`."""


@dataclass(frozen=True)
class Leave:
    request: str


@dataclass(frozen=True)
class Agreed:
    """An LSP as its head end now has it. With no `route` it is down."""

    request: Request
    configured: bool
    route: tuple[int, ...] | None
    labels: tuple[int, ...] = ()
    why: str = ""


@dataclass(frozen=True)
class Recall:
    """The answer to `Born`: what this router's agent had itself reported before, if anything.

    `riders` has the LSP and the bandwidth of each request.
    """

    boot: int
    lsps: tuple[Agreed, ...]
    riders: Mapping[str, tuple[str, int]]


Order = Question | Leave | Recall


@dataclass(frozen=True)
class Sensed:
    """The router's own links, by arc index: those that are down, and any measured loads."""

    down: frozenset[int]
    loads_bps: Mapping[int, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Born:
    """An agent has started, and takes no order until its `Recall`."""

    router: str
    boot: int


@dataclass(frozen=True)
class Answered:
    """`lsp` is the one that a request now rides, and `signalled` whether that took messages."""

    question: Question
    refusal: str | None = None
    lsp: str = ""
    signalled: bool = False


@dataclass(frozen=True)
class Left:
    router: str
    request: str


@dataclass(frozen=True)
class Gone:
    lsp: str


@dataclass(frozen=True)
class Lapsed:
    """Nobody renewed the lease of an LSP's label and bandwidth at this router."""

    lsp: str
    router: str
    label: int


Report = Born | Agreed | Answered | Left | Gone | Lapsed

"""What a policy is, and what it may answer."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from controllers.controls import Controls
from controllers.lsp import Request
from controllers.network import Network
from controllers.topology import Path


@dataclass(frozen=True)
class Accept:
    """Place the request on `path`, after moving the LSPs named in `moves`, in that order.

    A live lab's log gives `why`, beside what it can tell from the links.
    """

    path: Path | Sequence[str]
    moves: Mapping[str, Path | Sequence[str]] = field(default_factory=dict)
    why: str = ""


@dataclass(frozen=True)
class Reject:
    reason: str


Decision = Accept | Reject


class Policy(ABC):
    """Chooses paths. The constructor's keyword arguments are the options a scenario may give."""

    labelled: ClassVar[bool] = True
    """False for plain IP forwarding, which can only follow shortest paths."""

    overbook: bool = False
    """Whether the engine lets this policy reserve more than a link's capacity."""

    time_limit_s: float | None = 20.0
    """How long one decision of a policy of your own may take. None is no limit."""

    default_controls: ClassVar[Controls] = Controls()
    """What the engine does around a built-in policy, unless a scenario says otherwise."""

    @abstractmethod
    def place(self, network: Network, request: Request) -> Decision:
        """Decide on a new request, or on one whose path has failed or may be improved."""

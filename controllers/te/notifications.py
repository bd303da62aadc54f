"""What the engine says of its work: a notice for each change, and running totals."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Literal

from controllers.memory import value
from controllers.topology import Path

NotificationKind = Literal[
    "placed",
    "rejected",
    "moved",
    "relabelled",
    "bypassed",
    "down",
    "released",
    "resized",
    "reduced",
    "restored",
    "preempted",
]


@value
class Notification:
    """Something that happened to an LSP or a request, with the path that it has afterwards."""

    what: NotificationKind
    name: str
    path: Path | None = None
    why: str = ""


@dataclass
class TeCounters:
    """A reservation that goes hop by hop is never signalled, but is preempted as an LSP is."""

    requests: int = 0
    rejected: int = 0
    routed: int = 0
    """Requests that needed the state of the links, because no LSP had room for them."""
    signalling: int = 0
    """Requests for which an LSP was set up or enlarged."""
    preempting: int = 0
    dropped: int = 0
    """Requests that were preempted, and found no other path."""
    setups: int = 0
    resizes: int = 0
    reroutes: int = 0
    teardowns: int = 0
    signalled_hops: int = 0
    preempted: int = 0
    preempted_for_good: int = 0
    reduced: int = 0
    wasted_bps: int = 0
    """What preemptions freed on their links beyond what was missing."""
    cascades: Counter[int] = field(default_factory=Counter)
    """Decisions that preempted, by the deepest level reached. At 0, no victim preempted in turn."""

    @property
    def signallings(self) -> int:
        return self.setups + self.resizes + self.reroutes + self.teardowns

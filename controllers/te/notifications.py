"""What the engine reports of its work: a notification for each change, and running totals."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Literal

from controllers.policy import Notification
from controllers.signalling.orders import Sent
from controllers.topology import Arc


class Listener:
    """Is told what happens. These methods do nothing, so a subclass overrides those it needs."""

    def request(self, notification: Notification) -> None:
        """Something has happened to a request."""

    def lsp(self, notification: Notification) -> None:
        """Something has happened to a configured or shared LSP. Others show as their request."""

    def agent_restarted(self, router: str) -> None:
        pass

    def message(self, sent: Sent) -> None:
        """A router has sent an RSVP-TE message that is no mere refresh."""

    def signalled(self, lsp: str, setup_s: float) -> None:
        """A head end has got the Resv for a new LSP of its tunnel, this long after its Path."""

    def signal(self, arc: Arc, why: str) -> None:
        """A policy, or the check of a decision, has remarked on what was measured on a link."""

    def warn(self, text: str) -> None:
        """Something has happened that the results should say."""

    def traffic_measured(self) -> None:
        """The LSPs' traffic has been read, and auto-bandwidth has made the resizes due."""

    def touched(self, kind: Literal["lsp", "request"], name: str) -> None:
        """An LSP or a request has changed or gone, so its stored form is out of date."""


@dataclass
class TeCounters:
    """Running totals. A hop-by-hop reservation is never signalled, but can be preempted."""

    requests: int = 0
    rejected: int = 0
    routed: int = 0
    """Requests that needed the state of the links, because no LSP could take them."""
    signalling: int = 0
    """Requests for which an LSP was set up or enlarged."""
    preempting: int = 0
    chained: int = 0
    """Requests that were put on a chain of shared LSPs."""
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
    estimates: int = 0
    """The times that a link's available bandwidth was estimated from its measured loads."""
    checks: int = 0
    failed_checks: int = 0
    cascades: Counter[int] = field(default_factory=Counter)
    """Decisions that preempted, by the deepest level reached. At 0, no victim preempted in turn."""

    @property
    def signallings(self) -> int:
        return self.setups + self.resizes + self.reroutes + self.teardowns

"""What a rule for setting up LSPs is told, and may answer."""

from dataclasses import dataclass

from controllers.costs import Costs


@dataclass(frozen=True)
class Pair:
    """The requests between two routers, in bit/s.

    `riding` is on the direct LSP, which has `capacity`; `beside` goes hop by hop.
    """

    hops: int
    capacity: int
    riding: int
    beside: int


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

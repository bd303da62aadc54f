"""The base of `igp-weights` and `sr-te`, which tune ECMP routing to the traffic matrix."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from controllers.lsp import Request
from controllers.network import Network
from controllers.policy import Action, EqualCostPolicy, Reviewer
from controllers.units import option, parse_time

Matrix = Mapping[tuple[str, str], int]
"""The bit/s that are requested from one router to another."""


@dataclass
class MatrixReviewer(EqualCostPolicy, Reviewer):
    """It searches again when a link fails or returns, or the demands have changed enough."""

    delay: str = "1s"
    adapt: bool = True  # Whether it searches again at all.
    change: float = 0.05  # The share of all demand that must have changed.

    def __post_init__(self) -> None:
        self.delay_s = option("delay", parse_time, self.delay)
        if self.delay_s < 0.01:
            raise ValueError("`delay` must be at least 10 ms")
        if not self.change >= 0:
            raise ValueError("`change` is a share of all demand, such as 0.05")
        self._matrix: Counter[tuple[str, str]] = Counter()
        self._working: list[int] = []
        self._prepared: Sequence[Action] = ()

    @abstractmethod
    def improve(self, network: Network, matrix: Matrix, first: bool) -> Sequence[Action]:
        """Search for a better routing. `first` is true for the first search of a run."""

    def expect(self, network: Network, requests: Sequence[Request]) -> None:
        """Make the first search, which is the longest, before the run's clock starts."""
        if not network.now:
            self._prepared = self._search(network, requests)

    def review(self, network: Network, down: Sequence[Request] = ()) -> Sequence[Action]:
        prepared, self._prepared = self._prepared, ()
        return prepared or self._search(network, [lsp.request for lsp in network.lsps()])

    def _search(self, network: Network, requests: Sequence[Request]) -> Sequence[Action]:
        matrix: Counter[tuple[str, str]] = Counter()
        for request in requests:
            matrix[request.source, request.destination] += request.bandwidth_bps
        matrix, before, working = +matrix, self._matrix, [arc.index for arc in network.arcs]
        changed = (matrix - before).total() + (before - matrix).total()
        is_due = working != self._working or changed > self.change * before.total()
        if not (matrix and working and is_due) or (before and not self.adapt):
            return []
        self._matrix, self._working = matrix, working
        return self.improve(network, matrix, not before)

"""A policy that chooses among LSP pairs, as in Kuribayashi's *Optimal LSP selection method*."""

import random
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from controllers.lsp import Request
from controllers.policies.cspf import ConstrainedShortestPath


@dataclass(slots=True)
class LspPair:
    """Two LSPs on one path, as a request sees them: `back` is from its destination to its source.

    A pair that is down has nothing free.
    """

    name: str
    bandwidth_bps: int
    back_bps: int
    free_bps: int
    free_back_bps: int
    delay_s: float

    def fits(self, request: Request) -> bool:
        """Whether it has room both ways, and is within the permitted delay."""
        return (
            request.bandwidth_bps <= self.free_bps
            and (request.back_bps or 0) <= self.free_back_bps
            and (request.max_delay_s is None or self.delay_s <= request.max_delay_s)
        )


class PairPolicy(ConstrainedShortestPath):
    """Two-way requests get the pair that `select` gives, or nothing. The rest is as in `cspf`."""

    @abstractmethod
    def select(
        self, pairs: Sequence[LspPair], request: Request, rng: random.Random
    ) -> LspPair | None:
        """One of the pairs that fits, or None to refuse. They are in the order of their set-up."""


def least(
    pairs: Sequence[LspPair], request: Request, key: Callable[[LspPair], float], rng: random.Random
) -> LspPair | None:
    """Of the pairs that fit, the one with the least `key`. Chance decides between equals."""
    fitting = [pair for pair in pairs if pair.fits(request)]
    if len(fitting) > 1:
        lowest = min(map(key, fitting))
        fitting = [pair for pair in fitting if key(pair) == lowest]
    if len(fitting) > 1:  # `choice` may differ from one version of Python to the next.
        return fitting[int(rng.random() * len(fitting))]
    return fitting[0] if fitting else None

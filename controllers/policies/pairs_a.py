"""Kuribayashi's Method A: try the LSP pairs in turn, and start one further on for each request.

This is round robin. The starting point advances after every request, whichever pair was taken, and
also after a rejection.
"""

import random
from collections import Counter
from collections.abc import Sequence

from controllers.lsp import Request
from controllers.policies.base import LspPair, PairPolicy


class RoundRobin(PairPolicy):
    def __init__(self, advance_every: int = 1) -> None:
        if advance_every < 1:
            raise ValueError("`advance_every` must be at least 1")
        self._advance_every = advance_every
        self._asked: Counter[str] = Counter()

    def select(
        self, pairs: Sequence[LspPair], request: Request, rng: random.Random
    ) -> LspPair | None:
        group = pairs[0].name  # Each set of pairs has a pointer of its own.
        pointer = self._asked[group] // self._advance_every % len(pairs)
        self._asked[group] += 1
        for pair in (*pairs[pointer:], *pairs[:pointer]):
            if pair.fits(request):
                return pair
        return None

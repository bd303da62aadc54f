"""Kuribayashi's Method B: the LSP pair that fits most tightly in the request's key direction.

That is the direction in which it needs the larger share of the smallest LSP. Tight fits keep large
gaps whole, so that the room left one way and the room left the other way lie in the same pair.
"""

import random
from collections.abc import Sequence
from operator import attrgetter

from controllers.lsp import Request
from controllers.policies.base import LspPair, PairPolicy, least


class KeyDirection(PairPolicy):
    def select(
        self, pairs: Sequence[LspPair], request: Request, rng: random.Random
    ) -> LspPair | None:
        there = request.bandwidth_bps / min([pair.bandwidth_bps for pair in pairs])
        back = (request.back_bps or 0) / min([pair.back_bps for pair in pairs])
        free = attrgetter("free_bps" if there >= back else "free_back_bps")
        return least(pairs, request, free, rng)

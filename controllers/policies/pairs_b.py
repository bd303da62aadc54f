"""Kuribayashi's Method B: the LSP pair that fits most tightly in the request's key direction.

The key direction is the one in which the request needs the larger share of the smallest LSP. A
tight fit keeps large gaps whole, so that the free bandwidth in the two directions stays in the same
pair.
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

"""Kuribayashi's Method C: the slowest LSP pair that the request permits, and that has room.

The fast pairs are then left for the requests that can use no other.
"""

import random
from collections.abc import Sequence

from controllers.lsp import Request
from controllers.policies.base import LspPair, PairPolicy, least


class SlowestPermitted(PairPolicy):
    def select(
        self, pairs: Sequence[LspPair], request: Request, rng: random.Random
    ) -> LspPair | None:
        return least(pairs, request, lambda pair: -pair.delay_s, rng)

"""Two-way requests on LSP pairs that never fail, with no labels or tables to keep.

The policy decides with the very code, and the same random numbers, as it does in the engine.
"""

import heapq
import math
import random
from collections.abc import Sequence
from dataclasses import replace

from controllers.loading.spec import PolicySpec
from controllers.lsp import delay_of
from controllers.policy import LspPair, PairPolicy
from controllers.topology import Path
from experiments.scenario.model import Drawn, Scenario


def pairs_of(scenario: Scenario) -> list[LspPair]:
    """The scenario's LSP pairs, which must all have a path, with nothing on them."""
    pairs = []
    for lsp in scenario.lsps:
        assert lsp.explicit_path and lsp.back_bps
        hops = map(scenario.topology.arcs_between, lsp.explicit_path, lsp.explicit_path[1:])
        delay_s = delay_of(Path(tuple(arcs[0] for arcs in hops)))
        sizes = lsp.bandwidth_bps, lsp.back_bps
        pairs.append(LspPair(lsp.name, *sizes, *sizes, delay_s))
    return pairs


def scaled(pairs: Sequence[LspPair], factor: float) -> list[LspPair]:
    sizes = [(round(p.bandwidth_bps * factor), round(p.back_bps * factor)) for p in pairs]
    return [LspPair(p.name, *both, *both, p.delay_s) for p, both in zip(pairs, sizes, strict=True)]


def decisions(
    empty: Sequence[LspPair], requests: Sequence[Drawn], spec: PolicySpec, seed: int
) -> list[str | None]:
    """For each request, the name of its pair, or None if it was refused."""
    policy, rng, pairs = spec.create(), random.Random(seed), list(map(replace, empty))
    assert isinstance(policy, PairPolicy)
    holding: list[tuple[float, int, int, int, LspPair | None]] = [(math.inf, 0, 0, 0, None)]
    chosen: list[str | None] = []
    for serial, drawn in enumerate(requests):
        while holding[0][0] <= drawn.start_s:
            _, _, there, back, pair = heapq.heappop(holding)
            assert pair
            pair.free_bps += there
            pair.free_back_bps += back
        request = drawn.request
        if pair := policy.select(pairs, request, rng):
            there, back = request.bandwidth_bps, request.back_bps or 0
            pair.free_bps -= there
            pair.free_back_bps -= back
            heapq.heappush(holding, (drawn.stop_s, serial, there, back, pair))
        chosen.append(pair.name if pair else None)
    return chosen

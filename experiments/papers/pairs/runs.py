"""The runs behind the reproduction of LSP pairs: the paper's model, and its experiments.

The pairs never fail, so `decisions` needs no labels or tables. A policy decides there with the same
code and the same random numbers as in the engine.
"""

import heapq
import math
import pathlib
import random
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

from controllers.loading.spec import PolicySpec
from controllers.lsp import delay_of
from controllers.policy import LspPair, PairPolicy
from controllers.topology import Path
from experiments.papers.common.jobs import ExperimentJob
from experiments.scenario.model import Scenario, TimedRequest
from experiments.scenario.reading.document import parse_document
from experiments.scenario.scenario_file import parse_scenario

HOLDING_S = 6
PAIR_MBPS = 20
SHORT_S, LONG_S = 0.1, 0.3
WARM_UP_S = 10 * HOLDING_S
PACE, SCALE = 4, 10

A, B, C, SLOW_A = "A", "B", "C", "A, pointer every 2"
METHODS = {
    A: PolicySpec(A, "pairs-a"),
    B: PolicySpec(B, "pairs-b"),
    C: PolicySpec(C, "pairs-c"),
    SLOW_A: PolicySpec(SLOW_A, "pairs-a", {"advance_every": 2}),
}

_SEARCHED = (0.5, 1.5)
_PRECISION = 0.002


@dataclass(frozen=True)
class PairsModel:
    """Sizes are in Mb/s. The first pair has the short delay, and `short` percent need it.

    The paper gives no `interval_s` between requests, and no `spread` of their sizes.
    """

    pattern: tuple[tuple[float, float], ...]
    pairs: tuple[int, ...] = (PAIR_MBPS, PAIR_MBPS)
    short: int = 0
    interval_s: float = 0.7
    spread: float = 0.1

    def scenario(self, requests: int, with_traffic: bool = False) -> Scenario:
        """A scenario that lasts until about that many requests have come after the warm-up.

        One `with_traffic` has no warm-up, is `PACE` times as quick, and is scaled.
        """
        links, lsps = [], []
        pace, warm_up_s, scale = (PACE, 0, SCALE) if with_traffic else (1, WARM_UP_S, 1)
        for n, mbps in enumerate(self.pairs, start=1):
            delay_s = SHORT_S if n == 1 else LONG_S
            links += [f"{{between: [X, {n}], delay: {delay_s}s}}", f"{{between: [{n}, Y]}}"]
            sizes = f"bandwidth: {mbps}M, back: {mbps}M"
            lsps.append(f"{{name: pair{n}, from: X, to: Y, {sizes}, path: [X, {n}, Y]}}")
        text = f"""
            topology:
              defaults: {{capacity: {max(self.pairs)}M}}
              routers: [X, Y, {", ".join(str(n + 1) for n in range(len(self.pairs)))}]
              links: [{", ".join(links)}]
            duration: {warm_up_s + requests * self.interval_s / pace}s
            warm_up: {warm_up_s}s
            scale: {scale}
            lsps: [{", ".join(lsps)}]
            requests:
              pairs: [{{from: X, to: Y}}]
              arrivals: {pace / self.interval_s}/s
              holding: {{mean: {HOLDING_S / pace}s, distribution: fixed}}
              pattern: [{", ".join(f"[{there}M, {back}M]" for there, back in self.pattern)}]
              spread: {self.spread}
              max_delay: {{{SHORT_S}s: {self.short}, {LONG_S}s: {100 - self.short}}}
        """
        return parse_scenario(parse_document(text.rstrip(), pathlib.Path("pairs")))


@dataclass(frozen=True)
class PairsPoint:
    """One point of a figure.

    In each pair of `savings`, the first method must match the second's loss with less bandwidth.
    Where loss is `rare`, a full run has more requests.
    """

    model: PairsModel
    methods: tuple[str, ...]
    savings: tuple[tuple[str, str], ...] = ()
    rare: bool = False


@dataclass(frozen=True)
class PairsOutcome:
    """`loss` and `saved` are in percent."""

    requests: int
    loss: Mapping[str, float]
    saved: Mapping[tuple[str, str], float | None]


def play(requests: int, seeded: tuple[PairsPoint, int], rare_times: int = 1) -> PairsOutcome:
    point, seed = seeded
    scenario = _scenario(point.model, requests * (rare_times if point.rare else 1))
    pairs, drawn = pairs_of(scenario), list(scenario.streams[0].draw(seed))
    warm_up = bisect_left(drawn, scenario.warm_up_s, key=lambda each: each.start_s)

    @cache
    def loss(method: str, factor: float) -> float:
        chosen = decisions(scaled(pairs, factor), drawn, METHODS[method], seed)[warm_up:]
        return 100 * chosen.count(None) / len(chosen)

    losses = {method: loss(method, 1.0) for method in point.methods}
    saved = {(new, old): saving(partial(loss, new), loss(old, 1.0)) for new, old in point.savings}
    return PairsOutcome(len(drawn) - warm_up, losses, saved)


def saving(loss: Callable[[float], float], target: float) -> float | None:
    """By how many percent all LSPs can shrink before the loss is `target`: negative if they grow.

    `loss` is given the factor on their size. None if there is no loss to match, or no match.
    """
    from scipy.optimize import brentq  # SciPy is slow to import.

    excess = loss(1.0) - target
    end = _SEARCHED[excess > 0]
    if not target or excess * (loss(end) - target) > 0:
        return None
    return 100 * (1 - float(brentq(lambda x: loss(x) - target, 1.0, end, xtol=_PRECISION)))


_scenario = cache(PairsModel.scenario)


def pairs_of(scenario: Scenario) -> list[LspPair]:
    """The scenario's LSP pairs, which must all have a path, with all their bandwidth free."""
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
    empty: Sequence[LspPair], requests: Sequence[TimedRequest], spec: PolicySpec, seed: int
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


@dataclass(frozen=True)
class PairsRunSize:
    """A run has `requests`, or `rare_times` as many. One with traffic has `with_traffic`."""

    seeds: int
    requests: int
    rare_times: int = 1
    with_traffic: int = 30


FULL = PairsRunSize(10, 10_000, 10, 100)
QUICK = PairsRunSize(5, 2_500)

ANTI_PHASE = PairsModel(((4, 1), (1, 4)))
DELAYS = PairsModel(((4, 2), (2, 4)))
INTERVALS_S = (0.5, 0.7, 1.0)
PEAK_SHORT = 70

_SIZES = range(3, 9)
_COUNTS = range(2, 7)
_BLIND = (A, B, SLOW_A)
"""The methods that do not prefer a pair for its delay."""


def _split(first: int) -> PairsModel:
    return replace(ANTI_PHASE, pairs=tuple(filter(None, (first, 2 * PAIR_MBPS - first))))


def _many(count: int, busier: float = 1) -> PairsModel:
    interval_s = ANTI_PHASE.interval_s / busier
    return replace(ANTI_PHASE, pairs=(PAIR_MBPS,) * count, interval_s=interval_s)


EXPERIMENTS: dict[str, dict[float, PairsPoint]] = {
    "in phase": {x: PairsPoint(PairsModel(((x, x),)), _BLIND) for x in _SIZES},
    "anti-phase": {
        y: PairsPoint(PairsModel(((y, 1), (1, y))), _BLIND, ((B, A), (B, SLOW_A))) for y in _SIZES
    },
    "split": {first: PairsPoint(_split(first), _BLIND) for first in range(20, 41, 4)},
    "count": {n: PairsPoint(_many(n), _BLIND, rare=n in (3, 4)) for n in _COUNTS},
    "count, in proportion": {n: PairsPoint(_many(n, n / 2), _BLIND) for n in _COUNTS},
    "short": {
        s: PairsPoint(replace(DELAYS, short=s), (A, B, C), ((C, B), (C, A)))
        for s in range(0, 101, 10)
    },
    "interval": {
        r: PairsPoint(replace(ANTI_PHASE, interval_s=r), _BLIND, ((B, A),)) for r in INTERVALS_S
    },
    "interval, short": {
        r: PairsPoint(replace(DELAYS, short=PEAK_SHORT, interval_s=r), (B, C), ((C, B),))
        for r in INTERVALS_S
    },
}
"""What is run at each point along the axis of each experiment."""


def traffic_jobs(size: PairsRunSize) -> list[ExperimentJob[str]]:
    scenario = replace(DELAYS, short=PEAK_SHORT).scenario(size.with_traffic, with_traffic=True)
    return [ExperimentJob("delays", scenario, METHODS[method]) for method in (A, B, C)]


@dataclass(frozen=True)
class PairsResults:
    """`outcomes` has each seed's outcome, by experiment and by position on its axis."""

    outcomes: Mapping[str, Mapping[float, Sequence[PairsOutcome]]]

    def loss(self, experiment: str, method: str) -> dict[float, list[float]]:
        points = self.outcomes[experiment].items()
        return {x: [each.loss[method] for each in seeds] for x, seeds in points}

    def saved(self, experiment: str, new: str, old: str) -> dict[float, list[float | None]]:
        points = self.outcomes[experiment].items()
        return {x: [each.saved[new, old] for each in seeds] for x, seeds in points}

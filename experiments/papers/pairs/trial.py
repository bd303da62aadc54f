"""One setting of the paper's model, and what the methods make of it with one seed."""

from bisect import bisect_left
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

from controllers.loading.spec import PolicySpec
from experiments.papers.pairs.loop import decisions, pairs_of, scaled
from experiments.scenario.model import Scenario
from experiments.scenario.reading.document import parse_document
from experiments.scenario.scenario_file import parse_scenario

HOLDING_S = 6
PAIR_MBPS = 20
SHORT_S, LONG_S = 0.1, 0.3
WARM_UP_S = 10 * HOLDING_S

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
class Setting:
    """Sizes are in Mb/s. The first pair has the short delay, and `short` percent need it.

    The paper gives no `interval_s` between requests, and no `spread` of their sizes.
    """

    pattern: tuple[tuple[float, float], ...]
    pairs: tuple[int, ...] = (PAIR_MBPS, PAIR_MBPS)
    short: int = 0
    interval_s: float = 0.7
    spread: float = 0.1

    def scenario(self, requests: int) -> Scenario:
        """It runs until about that many have come after the warm-up."""
        links, lsps = [], []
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
            duration: {WARM_UP_S + requests * self.interval_s}s
            warm_up: {WARM_UP_S}s
            lsps: [{", ".join(lsps)}]
            requests:
              pairs: [{{from: X, to: Y}}]
              arrivals: {1 / self.interval_s}/s
              holding: {{mean: {HOLDING_S}s, distribution: fixed}}
              pattern: [{", ".join(f"[{there}M, {back}M]" for there, back in self.pattern)}]
              spread: {self.spread}
              max_delay: {{{SHORT_S}s: {self.short}, {LONG_S}s: {100 - self.short}}}
        """
        return parse_scenario(parse_document(text.rstrip(), Path("pairs")))


@dataclass(frozen=True)
class Job:
    """`savings` names a method, and the one whose loss it is to match with less bandwidth."""

    setting: Setting
    methods: tuple[str, ...]
    savings: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True)
class Outcome:
    """`loss` and `saved` are in percent."""

    requests: int
    loss: Mapping[str, float]
    saved: Mapping[tuple[str, str], float | None]


def play(requests: int, seeded: tuple[Job, int]) -> Outcome:
    job, seed = seeded
    scenario = _scenario(job.setting, requests)
    pairs, drawn = pairs_of(scenario), list(scenario.streams[0].draw(seed))
    cold = bisect_left(drawn, scenario.warm_up_s, key=lambda each: each.start_s)

    @cache
    def loss(method: str, factor: float) -> float:
        chosen = decisions(scaled(pairs, factor), drawn, METHODS[method], seed)[cold:]
        return 100 * chosen.count(None) / len(chosen)

    losses = {method: loss(method, 1.0) for method in job.methods}
    saved = {(new, old): saving(partial(loss, new), loss(old, 1.0)) for new, old in job.savings}
    return Outcome(len(drawn) - cold, losses, saved)


def saving(loss: Callable[[float], float], target: float) -> float | None:
    """By how many percent all LSPs can shrink before the loss is `target`: negative if they grow.

    `loss` is given the factor on their size. None if there is no loss to match, or no match.
    """
    from scipy.optimize import brentq  # It is slow to import.

    excess = loss(1.0) - target
    end = _SEARCHED[excess > 0]
    if not target or excess * (loss(end) - target) > 0:
        return None
    return 100 * (1 - float(brentq(lambda x: loss(x) - target, 1.0, end, xtol=_PRECISION)))


_scenario = cache(Setting.scenario)

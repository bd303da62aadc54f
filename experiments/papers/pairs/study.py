"""The settings behind each of the paper's figures, and their outcomes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from experiments.papers.pairs.trial import PAIR_MBPS, SLOW_A, A, B, C, Job, Outcome, Setting, play
from experiments.studies.simulate.trials import Simulator


@dataclass(frozen=True)
class Size:
    """`requests` are those of one run."""

    seeds: int
    requests: int


FULL = Size(10, 10_000)
QUICK = Size(5, 2_500)

ANTI_PHASE = Setting(((4, 1), (1, 4)))
DELAYS = Setting(((4, 2), (2, 4)))
INTERVALS_S = (0.5, 0.7, 1.0)
PEAK_SHORT = 70

_SIZES = range(3, 9)
_COUNTS = range(2, 7)
_BLIND = (A, B, SLOW_A)


def _split(first: int) -> Setting:
    return replace(ANTI_PHASE, pairs=tuple(filter(None, (first, 2 * PAIR_MBPS - first))))


def _many(count: int, busier: float = 1) -> Setting:
    interval_s = ANTI_PHASE.interval_s / busier
    return replace(ANTI_PHASE, pairs=(PAIR_MBPS,) * count, interval_s=interval_s)


EXPERIMENTS: dict[str, dict[float, Job]] = {
    "in phase": {x: Job(Setting(((x, x),)), _BLIND) for x in _SIZES},
    "anti-phase": {
        y: Job(Setting(((y, 1), (1, y))), _BLIND, ((B, A), (B, SLOW_A))) for y in _SIZES
    },
    "split": {first: Job(_split(first), _BLIND) for first in range(20, 41, 4)},
    "count": {n: Job(_many(n), _BLIND) for n in _COUNTS},
    "count, in proportion": {n: Job(_many(n, n / 2), _BLIND) for n in _COUNTS},
    "short": {
        s: Job(replace(DELAYS, short=s), (A, B, C), ((C, B), (C, A))) for s in range(0, 101, 10)
    },
    "interval": {r: Job(replace(ANTI_PHASE, interval_s=r), _BLIND, ((B, A),)) for r in INTERVALS_S},
    "interval, short": {
        r: Job(replace(DELAYS, short=PEAK_SHORT, interval_s=r), (B, C), ((C, B),))
        for r in INTERVALS_S
    },
}
"""What is run at each point along the axis of each experiment."""


@dataclass(frozen=True)
class Study:
    """`outcomes` has one for each seed, by experiment and point."""

    size: Size
    outcomes: Mapping[str, Mapping[float, Sequence[Outcome]]]

    def loss(self, experiment: str, method: str) -> dict[float, list[float]]:
        points = self.outcomes[experiment].items()
        return {x: [each.loss[method] for each in seeds] for x, seeds in points}

    def saved(self, experiment: str, new: str, old: str) -> dict[float, list[float | None]]:
        points = self.outcomes[experiment].items()
        return {x: [each.saved[new, old] for each in seeds] for x, seeds in points}


def conduct(size: Size, simulator: Simulator) -> Study:
    seeds = range(1, size.seeds + 1)
    jobs = dict.fromkeys(job for points in EXPERIMENTS.values() for job in points.values())
    seeded = [(job, seed) for job in jobs for seed in seeds]
    played = simulator.map("pairs: Methods A, B and C", partial(play, size.requests), seeded)
    found = dict(zip(seeded, played, strict=True))
    outcomes = {
        name: {x: [found[job, seed] for seed in seeds] for x, job in points.items()}
        for name, points in EXPERIMENTS.items()
    }
    return Study(size, outcomes)

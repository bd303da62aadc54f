"""What a benchmark is given, which is its size, and the figures that it reports."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class BenchmarkTarget:
    """A limit on a figure, or on its ratio to the baseline."""

    side: Literal["at most", "at least"]
    limit: float
    of_baseline: bool = False


def at_most(limit: float, of_baseline: bool = False) -> BenchmarkTarget:
    return BenchmarkTarget("at most", limit, of_baseline)


def at_least(limit: float) -> BenchmarkTarget:
    return BenchmarkTarget("at least", limit)


@dataclass(frozen=True)
class BenchmarkFigure:
    what: str
    value: float
    unit: str
    target: BenchmarkTarget | None = None
    baseline: float | None = None
    baseline_is: str | None = None

    @property
    def ratio(self) -> float | None:
        return self.value / self.baseline if self.baseline else None

    @property
    def met(self) -> bool | None:
        judged = self.ratio if self.target and self.target.of_baseline else self.value
        if self.target is None or judged is None:
            return None
        limit = self.target.limit
        return judged <= limit if self.target.side == "at most" else judged >= limit


@dataclass(frozen=True)
class BenchmarkSize:
    """How much work the benchmarks do. Their targets apply to these defaults."""

    lsps: int = 20_000
    routers: int = 200
    most_routers: int | None = 500
    """The size of a second, larger live lab, if there is to be one."""
    backbone: str = "isp40"
    repeats: int = 5
    seconds: float = 5.0
    sample: int = 50
    single_calls: int = 1000
    setups: int = 20
    signalled: int = 1000
    holding_s: float = 60.0
    """Two of RSVP-TE's refresh periods."""
    research: str = "zoo:TataNld"
    large: tuple[int, int] = (315, 1000)
    """The routers and links of Rocketfuel's largest network."""
    steps: int = 288


QUICK = BenchmarkSize(
    lsps=500,
    routers=25,
    most_routers=None,
    backbone="core10",
    repeats=1,
    seconds=0.5,
    sample=10,
    single_calls=10,
    setups=3,
    signalled=50,
    holding_s=1.0,
    research="zoo:Abilene",
    large=(20, 50),
    steps=6,
)

"""The runs behind the reproduction of ARS. No input is fitted to a published figure."""

from dataclasses import dataclass

from experiments.papers.ars import measures, packets, steady
from experiments.papers.scenarios import varied
from experiments.progress import Observer
from experiments.run.results import Run, Totals

STEADY_READINGS = 600


@dataclass(frozen=True)
class Size:
    """The runs of each table and of the surge, and the seeds of synthetic traffic."""

    repeats: int
    surges: int
    seeds: int


FULL = Size(2, 3, 30)
QUICK = Size(1, 1, 10)


@dataclass(frozen=True)
class Study:
    """`obstacle` says why the runs were simulated, if they were. `chance_moves` go by seed."""

    size: Size
    runs: packets.Runs
    obstacle: str | None
    chance_moves: list[int]

    @property
    def first(self) -> Run:
        return self.runs["samples", "ospf"][0]

    def sample(self, number: int, policy: str) -> list[Totals]:
        return [measures.of_sample(run, number) for run in self.runs["samples", policy]]

    def load(self, prefix: str, policy: str) -> list[Totals]:
        return [measures.of_load(run, prefix) for run in self.runs["concentrator", policy]]

    def ratios(self, number: int, first: str, second: str) -> list[float | None]:
        return list(map(measures.ratio, self.sample(number, first), self.sample(number, second)))

    def responses(self, policy: str = "ars-loop") -> list[measures.Response]:
        return [measures.response(run) for run in self.runs["surge", policy]]


def conduct(size: Size, observer: Observer) -> Study:
    runs, obstacle = packets.conduct(size.repeats, size.surges, observer)
    observer.stage("ars: simulating steady traffic")
    kite = varied("surge")
    moves = [
        sum(
            steady.chance_moves(kite.topology, kite.policies[-1], load, STEADY_READINGS, seed)
            for load in steady.LOADS
        )
        for seed in range(1, size.seeds + 1)
    ]
    return Study(size, runs, obstacle, moves)

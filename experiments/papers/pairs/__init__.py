"""The experiments of Kuribayashi on choosing among LSP pairs."""

from functools import partial
from itertools import product

from experiments.papers.common.paper import Chapter, Paper
from experiments.papers.pairs import runs
from experiments.papers.pairs.claims import judge_claims
from experiments.papers.pairs.figures import make_figures
from experiments.papers.pairs.runs import ANTI_PHASE, EXPERIMENTS, FULL, QUICK
from experiments.run.csv_tables import render_table
from experiments.studies.driver import Batch
from experiments.studies.simulate.tables import stamp

_COLUMNS = "experiment x seed requests figure method against percent"


class PairsPaper(Paper[tuple[runs.PairsPoint, int], runs.PairsOutcome]):
    """A job is a point and a seed. A point that several experiments share is run once."""

    def __init__(self, quick: bool) -> None:
        self._quick, self._size = quick, QUICK if quick else FULL
        self._seeds = range(1, self._size.seeds + 1)
        points = dict.fromkeys(point for axis in EXPERIMENTS.values() for point in axis.values())
        work = partial(runs.play, self._size.requests)
        self.batch = Batch(work, list(product(points, self._seeds)), "pairs: Methods A, B and C")

    def tables(self) -> dict[str, str]:
        found = dict(self.batch.finished())
        rows: list[tuple[object, ...]] = []
        for experiment, axis in EXPERIMENTS.items():
            for (x, point), seed in product(axis.items(), self._seeds):
                if outcome := found.get((point, seed)):
                    run = experiment, x, seed, outcome.requests
                    rows += [(*run, "loss", name, "", loss) for name, loss in outcome.loss.items()]
                    rows += [(*run, "saved", *names, z) for names, z in outcome.saved.items()]
        columns = _COLUMNS.split()
        table = render_table(columns, (dict(zip(columns, row, strict=True)) for row in rows))
        return {"runs.csv": table}

    def chapter(self) -> Chapter:
        size, found = self._size, dict(self.batch.finished())
        outcomes = {
            name: {x: [found[point, seed] for seed in self._seeds] for x, point in axis.items()}
            for name, axis in EXPERIMENTS.items()
        }
        results = runs.PairsResults(outcomes)
        caveat = (
            f"This is the quick run: {size.seeds} seeds of {size.requests:,} requests for "
            f"each point, where the full one has {FULL.seeds} of {FULL.requests:,}. The "
            "intervals are wider, so some verdicts may differ."
        )
        return Chapter(
            paper="pairs",
            title="Choosing among LSP pairs",
            authors="Kuribayashi",
            how=stamp(size.seeds),
            caveats=[caveat] * self._quick,
            claims=judge_claims(results),
            figures=make_figures(results),
            method=_method(size),
        )


def _method(size: runs.PairsRunSize) -> list[str]:
    return [
        f"The paper gives two pairs of {runs.PAIR_MBPS} each way, delays of {runs.SHORT_S} s and "
        f"{runs.LONG_S} s, Poisson arrivals, Gaussian sizes, a constant holding time of "
        f"{runs.HOLDING_S}, and the patterns. "
        "{4, 1; 1, 4} means 4 there and 1 back on average, then 1 there and 4 back, and "
        "so on. All that follows is this project's choice.",
        f"Sizes are in Mb/s and times in seconds. Requests come every {ANTI_PHASE.interval_s} s "
        "on average, the middle one of the three intervals in the table, and the standard "
        f"deviation of a size is {ANTI_PHASE.spread:.0%} of its mean. The ranges of the axes are "
        "ours, and Figure 5 uses the pattern of Figure 6.",
        f"Each point has {size.seeds} seeds of about {size.requests:,} requests, after "
        f"{runs.WARM_UP_S} s that are left out. With one seed, all methods get the same requests.",
        "A pair whose delay equals the permitted delay is allowed, and Methods A and B keep to "
        "the permitted delay too.",
        "For the bandwidth saved, all LSPs of one method are scaled alike until it loses as many "
        "of the same requests as the other does at full size. Brent's method finds the factor.",
        "The policies are those that a scenario names as pairs-a, pairs-b and pairs-c. They run "
        "here without label tables, and a test shows that they decide as they do in the engine.",
    ]

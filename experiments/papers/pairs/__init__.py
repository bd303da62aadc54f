"""The experiments of Kuribayashi on choosing among LSP pairs."""

from functools import partial
from itertools import product

from experiments.papers.common.packets import PacketRuns, only, turned_away
from experiments.papers.common.paper import Chapter, Paper
from experiments.papers.pairs import runs
from experiments.papers.pairs.claims import conclusions, findings, judge_claims
from experiments.papers.pairs.figures import intervals, make_figures
from experiments.papers.pairs.runs import ANTI_PHASE, EXPERIMENTS, FULL, QUICK, B, C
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
        work = partial(runs.play, self._size.requests, rare_times=self._size.rare_times)
        self.batch = Batch(work, list(product(points, self._seeds)), "pairs: Methods A, B and C")
        real = only(B, C) if quick else None
        self.packets = PacketRuns("pairs", runs.traffic_jobs(self._size), real)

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
        return {"runs.csv": table, **self.packets.tables()}

    def chapter(self) -> Chapter:
        size, found = self._size, dict(self.batch.finished())
        outcomes = {
            name: {x: [found[point, seed] for seed in self._seeds] for x, point in axis.items()}
            for name, axis in EXPERIMENTS.items()
        }
        results = runs.PairsResults(outcomes)
        caveat = (
            f"This is the quick run: {size.seeds} seeds of {size.requests:,} requests for "
            f"each point, where the full one has {FULL.seeds} of {FULL.requests:,}."
        )
        packets = self.packets
        scaled = (
            f"This is Figure 7 at S = {runs.PEAK_SHORT}%, {runs.PACE} times as quick, with every "
            f"rate divided by {runs.SCALE}. Each request sends both ways."
        )
        text = "Requests refused on real packets, by Method C and by Method B"
        fewer = packets.claims(text, turned_away, "%", C, B)
        return Chapter(
            paper="pairs",
            title="Choosing among LSP pairs",
            authors="Kuribayashi",
            how=stamp(size.seeds),
            caveats=[caveat] * self._quick + list(packets.caveats()),
            findings=findings(results),
            claims=[*conclusions(results), *fewer, *judge_claims(results)],
            figures=make_figures(results),
            on_packets=packets.figures(scaled, ["Refused or dropped (%)", "Delay (ms)"]),
            sweeps=[intervals(results)],
            stamps=packets.stamps(),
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
        f"{runs.WARM_UP_S} s that are left out. With one seed, all methods get the same requests."
        + (
            f" Three and four pairs seldom lose a request, so they get {size.rare_times} "
            "times as many."
            if size.rare_times > 1
            else ""
        ),
        "A pair whose delay equals the permitted delay is allowed, and Methods A and B keep to "
        "the permitted delay too.",
        "For the bandwidth saved, all LSPs of one method are scaled alike until it loses as many "
        "of the same requests as the other does at full size. Brent's method finds the factor.",
        "The policies are those that a scenario names as pairs-a, pairs-b and pairs-c. They run "
        "here without label tables, and a test shows that they decide as they do in the engine.",
    ]

"""The experiments of Kuribayashi on choosing among LSP pairs."""

from experiments.papers.chapter import Chapter
from experiments.papers.pairs.claims import claims
from experiments.papers.pairs.figures import exhibits
from experiments.papers.pairs.study import ANTI_PHASE, FULL, QUICK, Study, conduct
from experiments.papers.pairs.trial import HOLDING_S, LONG_S, PAIR_MBPS, SHORT_S, WARM_UP_S
from experiments.run.csv_tables import render_table
from experiments.studies.simulate.tables import stamp
from experiments.studies.simulate.trials import Simulator

_COLUMNS = "experiment x seed requests figure method against percent"


def reproduce(quick: bool, simulator: Simulator) -> Chapter:
    study = conduct(QUICK if quick else FULL, simulator)
    caveat = (
        f"This is the quick run: {study.size.seeds} seeds of {study.size.requests:,} requests for "
        f"each point, where the full one has {FULL.seeds} of {FULL.requests:,}. The intervals are "
        "wider, so some verdicts may differ."
    )
    return Chapter(
        paper="pairs",
        title="Choosing among LSP pairs",
        authors="Kuribayashi",
        how=stamp(study.size.seeds),
        caveats=[caveat] * quick,
        claims=claims(study),
        exhibits=exhibits(study),
        method=_method(study),
        files={"runs.csv": _runs(study)},
    )


def _method(study: Study) -> list[str]:
    return [
        f"The paper gives two pairs of {PAIR_MBPS} each way, delays of {SHORT_S} s and {LONG_S} s, "
        f"Poisson arrivals, Gaussian sizes, a constant holding time of {HOLDING_S}, and the "
        "patterns. {4, 1; 1, 4} means 4 there and 1 back on average, then 1 there and 4 back, and "
        "so on. All that follows is this project's choice.",
        f"Sizes are in Mb/s and times in seconds. Requests come every {ANTI_PHASE.interval_s} s "
        "on average, the middle one of the three intervals in the table, and the standard "
        f"deviation of a size is {ANTI_PHASE.spread:.0%} of its mean. The ranges of the axes are "
        "ours, and Figure 5 uses the pattern of Figure 6.",
        f"Each point has {study.size.seeds} seeds of about {study.size.requests:,} requests, after "
        f"{WARM_UP_S} s that are left out. With one seed, all methods get the same requests.",
        "A pair whose delay equals the permitted delay is allowed, and Methods A and B keep to "
        "the permitted delay too.",
        "For the bandwidth saved, all LSPs of one method are scaled alike until it loses as many "
        "of the same requests as the other does at full size. Brent's method finds the factor.",
        "The policies are those that a scenario names as pairs-a, pairs-b and pairs-c. They run "
        "here without label tables, and a test shows that they decide as they do in the engine.",
    ]


def _runs(study: Study) -> str:
    rows: list[tuple[object, ...]] = []
    for experiment, points in study.outcomes.items():
        for x, outcomes in points.items():
            for seed, outcome in enumerate(outcomes, start=1):
                run = experiment, x, seed, outcome.requests
                rows += [(*run, "loss", name, "", loss) for name, loss in outcome.loss.items()]
                rows += [(*run, "saved", *names, z) for names, z in outcome.saved.items()]
    columns = _COLUMNS.split()
    return render_table(columns, (dict(zip(columns, row, strict=True)) for row in rows))

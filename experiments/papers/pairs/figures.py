"""Figures 3 to 7, and what the interval between requests does to them."""

from collections.abc import Mapping

from experiments.confidence import mean_of
from experiments.papers.common.claims import Values
from experiments.papers.pairs import runs
from experiments.papers.pairs.runs import EXPERIMENTS, SLOW_A, A, B, C, PairsResults
from experiments.report.figures import Panel, Plot, Table
from experiments.report.wording import with_margin

_SHORT = "S: requests with a short permitted delay (%)"
_COUNT = "LSP pairs"


def make_figures(results: PairsResults) -> list[Plot | Table]:
    def losses(experiment: str, title: str, x_title: str) -> Panel:
        methods = next(iter(EXPERIMENTS[experiment].values())).methods
        series = {f"Method {method}": results.loss(experiment, method) for method in methods}
        return _panel(title, "Requests refused (%)", x_title, series)

    def savings(experiment: str, new: str, x_title: str, published: float) -> Panel:
        olds = [old for _, old in next(iter(EXPERIMENTS[experiment].values())).savings]
        series = {f"{new} against {old}": results.saved(experiment, new, old) for old in olds}
        title = f"Saved by Method {new}"
        return _panel(title, "Bandwidth saved (%)", x_title, series, published)

    return [
        Plot(
            "pairs-3",
            "Figure 3: request loss of Methods A and B",
            [
                losses("in phase", "The same both ways: {x, x}", "x (Mb/s)"),
                losses("anti-phase", "In anti-phase: {y, 1; 1, y}", "y (Mb/s)"),
            ],
            "In anti-phase, Method A's pointer runs in step with the pattern: one pair is offered "
            "every request that is large one way, and the other pair the rest. A pointer that "
            "moves on after every second request, here called pointer every 2, gives each pair "
            "both kinds.",
        ),
        Plot(
            "pairs-4",
            "Figures 4 and 7(2): bandwidth saved at equal loss",
            [savings("anti-phase", B, "y (Mb/s)", 10), savings("short", C, _SHORT, 15)],
            "Below 0, the method needs more bandwidth than the other.",
        ),
        Plot(
            "pairs-5",
            "Figure 5: 40 Mb/s each way, split between two pairs",
            [losses("split", "{4, 1; 1, 4}", "The first pair (Mb/s)")],
        ),
        Plot(
            "pairs-6",
            "Figure 6: the number of LSP pairs, each of 20 Mb/s",
            [
                losses("count", "The same demand", _COUNT),
                losses("count, in proportion", "Demand in proportion to the pairs", _COUNT),
            ],
            "The second panel is ours: with the same demand, more pairs soon lose nothing.",
        ),
        Plot(
            "pairs-7",
            "Figure 7(1): permitted delays, and Method C",
            [losses("short", "{4, 2; 2, 4}", _SHORT)],
        ),
    ]


def _panel(
    title: str,
    unit: str,
    x_title: str,
    series: Mapping[str, Mapping[float, Values]],
    published: float | None = None,
) -> Panel:
    means = {name: list(map(mean_of, points.values())) for name, points in series.items()}
    return Panel(title, unit, x_title, list(next(iter(series.values()))), means, None, published)


def intervals(results: PairsResults) -> Table:
    first, second = "{4, 1; 1, 4}", f"{{4, 2; 2, 4}}, S = {runs.PEAK_SHORT}%"
    figures: dict[str, Mapping[float, Values]] = {
        **{f"{first}: loss of {m}": results.loss("interval", m) for m in (A, B, SLOW_A)},
        f"{first}: saved by B against A": results.saved("interval", B, A),
        **{f"{second}: loss of {m}": results.loss("interval, short", m) for m in (B, C)},
        f"{second}: saved by C against B": results.saved("interval, short", C, B),
    }
    return Table(
        "pairs-intervals",
        "The mean interval between requests, which the paper does not give",
        ["", *(f"{interval:g} s" for interval in runs.INTERVALS_S)],
        [
            [name, *(with_margin(mean_of(values), "%") for values in points.values())]
            for name, points in figures.items()
        ],
    )

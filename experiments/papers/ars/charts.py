"""Section 7: control charts on synthetic traffic whose mean changes in steps.

This file has the traffic, the claims and the figures, since none of them needs a network.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from statistics import fmean

import numpy

from controllers.measurement.charts import ChartedSeries, Design, chart
from experiments.confidence import mean_of
from experiments.papers.ars import published as paper
from experiments.papers.ars.published import cell
from experiments.papers.common.claims import Claim, Topic, above, higher, lower, near, shown
from experiments.report.figures import Panel, Plot, Table
from experiments.report.wording import DASH, listing, number

SCENARIOS = {1: (10, 40, 80, 95), 2: (95, 80, 40, 10), 3: (10, 60, 30, 70)}
DISTRIBUTIONS = ("exponential", "Poisson", "lognormal")
LEVEL = 5 * 7 * 9
"""Values at each mean: the fewest that make whole subgroups of each of the paper's sizes."""

LOG_SIGMA = 0.5
PROMPT = 10
"""A change counts as detected if a signal in its direction comes within this many subgroups."""

Measure = Callable[[ChartedSeries, int], float]
"""A figure of a chart, given the number of its scenario."""

CHARTS = "Table 12 and Figures 2 to 4, control charts"
XBAR, EWMA = Design("xbar", 9, 5), Design("ewma", 9, 5, 0.2, carry=True)
WESTERN_ELECTRIC = replace(XBAR, rules="western-electric")

_UNKNOWN = "The paper gives neither the distribution nor the length of its trace."
_CARRIED = (
    "The count depends on what becomes of the average at a recalculation, which the paper does not "
    f"say. Ours goes on, so it lags after a change, and signals again. {_UNKNOWN}"
)


@cache
def trace(scenario: int, distribution: str, seed: int) -> list[float]:
    """In Mb/s. NumPy's legacy generator gives the same values in every version."""
    rng = numpy.random.RandomState([seed, scenario, DISTRIBUTIONS.index(distribution)])
    means = numpy.repeat(SCENARIOS[scenario], LEVEL)
    if distribution == "lognormal":
        return list(map(float, means * rng.lognormal(-(LOG_SIGMA**2) / 2, LOG_SIGMA, len(means))))
    return list(map(float, (rng.poisson if distribution == "Poisson" else rng.exponential)(means)))


@cache
def charted(scenario: int, distribution: str, seed: int, design: Design) -> ChartedSeries:
    return chart(trace(scenario, distribution, seed), design, recalculate=True)


def by_seed(
    measure: Measure,
    scenario: int,
    design: Design,
    seeds: int,
    distributions: Sequence[str] = DISTRIBUTIONS,
) -> list[float]:
    """The mean over the distributions, since the paper does not say which gave its figures."""
    return [
        fmean(measure(charted(scenario, each, seed, design), scenario) for each in distributions)
        for seed in range(1, seeds + 1)
    ]


def recalculations(found: ChartedSeries, scenario: int) -> float:
    return len(found.changes)


def delays(found: ChartedSeries, scenario: int) -> list[int]:
    """For each change, the subgroups until a signal that way. A miss counts as the whole level."""
    means = SCENARIOS[scenario]
    span = len(found.points) // len(means)
    waits = []
    for step in range(1, len(means)):
        rising = means[step] > means[step - 1]
        points = enumerate(found.points[step * span : (step + 1) * span], start=1)
        waits.append(next((n for n, p in points if p.signal and p.rising == rising), span))
    return waits


def delay(found: ChartedSeries, scenario: int) -> float:
    return fmean(delays(found, scenario))


def detected(found: ChartedSeries, scenario: int) -> float:
    """The percentage of the changes."""
    return 100 * fmean(wait <= PROMPT for wait in delays(found, scenario))


def width(found: ChartedSeries, scenario: int) -> float:
    return fmean(point.upper - point.lower for point in found.points)


def chart_conclusion(seeds: int) -> Claim:
    waits, counts = (
        [by_seed(measure, 1, design, seeds) for design in (EWMA, XBAR)]
        for measure in (delay, recalculations)
    )
    return Topic("ars").conclusion(
        "An EWMA chart notices a change sooner than X-bar, and recalculates much more often",
        [lower(waits[0], waits[1], " subgroups"), higher(counts[0], counts[1], "", much=True)],
        f"As traffic rises, EWMA signals after {shown(waits[0], '')} subgroups and X-bar after "
        f"{shown(waits[1], '')}; they recalculate {shown(counts[0], '')} and "
        f"{shown(counts[1], '')} times.",
        "ars-charts",
        "Both parts must hold. They depend on the kind of traffic, and the paper does not say "
        "which kind its figures show.",
    )


def chart_claims(seeds: int) -> Iterator[Claim]:
    claim = Topic("ars", CHARTS).claim

    def counts(design: Design) -> list[float]:
        return by_seed(recalculations, 1, design, seeds)

    def by_distribution(scenario: int, design: Design) -> str:
        shares = {
            name: mean_of(by_seed(detected, scenario, design, seeds, [name])).mean
            for name in DISTRIBUTIONS
        }
        return (
            f"It detects {listing([f'{number(x)}% under {k} traffic' for k, x in shares.items()])}."
        )

    for (weight, m), theirs in paper.EWMA_RECALCULATIONS.items():
        ours = counts(replace(EWMA, smoothing=weight, baseline=m))
        text = f"EWMA's recalculations with lambda {weight:g} and m = {m} (Table 12)"
        yield claim(text, near(theirs, ours, ""), _CARRIED)
    for m, theirs in paper.XBAR_RECALCULATIONS.items():
        ours = counts(replace(XBAR, baseline=m))
        yield claim(
            f"X-bar's recalculations with m = {m} (Table 12)", near(theirs, ours, ""), _UNKNOWN
        )
    yield claim(
        "EWMA recalculates more with lambda 0.1 than with 0.3",
        higher(counts(replace(EWMA, smoothing=0.1)), counts(replace(EWMA, smoothing=0.3)), ""),
    )
    for n in (5, 7, 9):
        design = replace(XBAR, subgroup=n)
        text = f"X-bar with n = {n} detects most of the increases (Figure 2)"
        yield claim(
            text, above(50, by_seed(detected, 1, design, seeds)), by_distribution(1, design)
        )
    small = replace(XBAR, subgroup=5)
    yield claim(
        "X-bar's limits are closer with n = 9 than with 5 (Figure 2)",
        lower(by_seed(width, 1, XBAR, seeds), by_seed(width, 1, small, seeds), " Mb/s"),
    )
    falls = {each: by_seed(detected, 2, each, seeds) for each in (EWMA, XBAR, WESTERN_ELECTRIC)}
    yield claim(
        "EWMA detects most of the decreases (Figure 4)",
        above(50, falls[EWMA]),
        by_distribution(2, EWMA),
    )
    yield claim(
        "X-bar misses most of the decreases (Figure 4)",
        above(50, [100 - share for share in falls[XBAR]]),
        f"{by_distribution(2, XBAR)} Only under exponential traffic is the lower limit near 0.",
    )
    yield claim(
        "With the Western Electric rules, X-bar detects more of the decreases",
        higher(falls[WESTERN_ELECTRIC], falls[XBAR]),
    )
    for name, design in (("X-bar", XBAR), ("EWMA", EWMA)):
        shares = by_seed(detected, 3, design, seeds)
        text = f"{name} detects most of the changes of alternating traffic"
        yield claim(text, above(50, shares), by_distribution(3, design))


def chart_figures(seeds: int) -> list[Plot | Table]:
    def panel(title: str, unit: str, measure: Measure) -> Panel:
        series = {
            name: [mean_of(by_seed(measure, 1, design, seeds, [each])) for each in DISTRIBUTIONS]
            for name, design in (("X-bar", XBAR), ("EWMA", EWMA))
        }
        return Panel(title, unit, "", DISTRIBUTIONS, series)

    panels = [
        panel("Time to a signal", "Subgroups", delay),
        panel("Recalculations", "In a trace", recalculations),
    ]
    both = Plot("ars-charts", "Figure 3 and Table 12. Rising traffic, with three changes", panels)
    return [both, _detection_table(seeds), *_charts()]


def recalculations_table(seeds: int) -> Table:
    designs = [
        (f"X-bar, m = {m}", replace(XBAR, baseline=m), theirs)
        for m, theirs in paper.XBAR_RECALCULATIONS.items()
    ] + [
        (f"EWMA, lambda {weight:g}, m = {m}", replace(EWMA, smoothing=weight, baseline=m), theirs)
        for (weight, m), theirs in paper.EWMA_RECALCULATIONS.items()
    ]
    rows = []
    for name, design, theirs in designs:
        each = [
            cell(by_seed(recalculations, 1, design, seeds, [distribution]))
            for distribution in DISTRIBUTIONS
        ]
        variants = replace(design, carry=False), replace(design, printed=True)
        others = [cell(by_seed(recalculations, 1, variant, seeds)) for variant in variants]
        rows.append([name, str(theirs), *each, *(others if design.kind == "ewma" else [DASH] * 2)])
    return Table(
        "ars-12",
        "Table 12. Recalculations in scenario 1, with n = 9",
        ["Chart", "Published", *map(str.capitalize, DISTRIBUTIONS), "Restarted", "As printed"],
        rows,
        "The last two columns are means over the three distributions. In one, EWMA's average "
        "restarts at each recalculation. The other has equation 8 as printed, with wider limits.",
    )


def _detection_table(seeds: int) -> Table:
    designs = {"X-bar": XBAR, "X-bar, Western Electric": WESTERN_ELECTRIC, "EWMA": EWMA}
    rows = [
        [
            f"Scenario {scenario}, {distribution}",
            *(
                cell(by_seed(measure, scenario, design, seeds, [distribution]))
                for measure in (detected, recalculations)
                for design in designs.values()
            ),
        ]
        for scenario in SCENARIOS
        for distribution in DISTRIBUTIONS
    ]
    columns = [f"{name}: {what}" for what in ("detected (%)", "recalculations") for name in designs]
    return Table("ars-detection", "Changes detected, and at what cost", ["Traffic", *columns], rows)


def _charts() -> Iterator[Plot]:
    sizes = {f"n = {n}": replace(XBAR, subgroup=n) for n in (5, 7, 9)}
    kinds = {"X-bar": XBAR, "Western Electric": WESTERN_ELECTRIC, "EWMA": EWMA}
    figures = {
        "2": ("Figure 2. X-bar charts", 1, sizes),
        "3": ("Figure 3. X-bar and EWMA", 1, kinds),
        "4": ("Figure 4. X-bar and EWMA", 2, kinds),
        "alternating": ("X-bar and EWMA", 3, kinds),
    }
    for key, (title, scenario, designs) in figures.items():
        panels = [
            _panel(f"{name}, {distribution}", scenario, distribution, design)
            for distribution in DISTRIBUTIONS
            for name, design in designs.items()
        ]
        means = ", ".join(map(str, SCENARIOS[scenario]))
        title += f", scenario {scenario}: means of {means} Mb/s (the first seed)"
        yield Plot(f"ars-{key}", title, panels)


def _panel(title: str, scenario: int, distribution: str, design: Design) -> Panel:
    found = charted(scenario, distribution, 1, design)
    changes = set(found.changes)
    lines: dict[str, list[float | None]] = {
        "upper limit": [point.upper for point in found.points],
        "lower limit": [point.lower for point in found.points],
        "charted value": [point.value for point in found.points],
        "recalculation": [p.value if i in changes else None for i, p in enumerate(found.points)],
    }
    series = {name: [mean_of([value]) for value in values] for name, values in lines.items()}
    return Panel(title, "Mb/s", "Subgroup", range(1, len(found.points) + 1), series)

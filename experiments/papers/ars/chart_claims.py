"""The claims of section 7: those about control charts."""

from collections.abc import Iterator
from dataclasses import replace

from controllers.measurement.charts import Design
from experiments.confidence import mean_of
from experiments.papers.ars import published as paper
from experiments.papers.ars import traces
from experiments.papers.ars.traces import by_seed, delay, detected, recalculations, width
from experiments.papers.claims import Claim, Topic, above, higher, lower, near
from experiments.report.wording import listing, number

CHARTS = "Table 12 and Figures 2 to 4, control charts"
XBAR, EWMA = Design("xbar", 9, 5), Design("ewma", 9, 5, 0.2)
WESTERN_ELECTRIC = replace(XBAR, rules="western-electric")

_LENGTH = (
    "A trace has three real changes. False alarms add to the count, so it depends on the length "
    "of the trace, which the paper does not give."
)


def claims(seeds: int) -> Iterator[Claim]:
    claim = Topic("ars", CHARTS).claim

    def counts(design: Design) -> list[float]:
        return by_seed(recalculations, 1, design, seeds)

    def apart(scenario: int, design: Design) -> str:
        shares = {
            name: mean_of(by_seed(detected, scenario, design, seeds, [name])).mean
            for name in traces.DISTRIBUTIONS
        }
        return (
            f"It detects {listing([f'{number(x)}% under {k} traffic' for k, x in shares.items()])}."
        )

    for (weight, m), theirs in paper.EWMA_RECALCULATIONS.items():
        ours = counts(replace(EWMA, smoothing=weight, baseline=m))
        text = f"EWMA's recalculations with lambda {weight:g} and m = {m} (Table 12)"
        yield claim(text, near(theirs, ours, ""), _LENGTH)
    for m, theirs in paper.XBAR_RECALCULATIONS.items():
        ours = counts(replace(XBAR, baseline=m))
        yield claim(
            f"X-bar's recalculations with m = {m} (Table 12)", near(theirs, ours, ""), _LENGTH
        )
    yield claim(
        "EWMA recalculates much more often than X-bar",
        higher(counts(EWMA), counts(XBAR), "", much=True),
        "Both have limits of 3 sigma, so their rates of false alarms are of one order.",
    )
    yield claim(
        "EWMA recalculates more with lambda 0.1 than with 0.3",
        higher(counts(replace(EWMA, smoothing=0.1)), counts(replace(EWMA, smoothing=0.3)), ""),
        "The limits narrow with lambda just as the average's own spread does.",
    )
    for n in (5, 7, 9):
        design = replace(XBAR, subgroup=n)
        text = f"X-bar with n = {n} detects most of the increases (Figure 2)"
        yield claim(text, above(50, by_seed(detected, 1, design, seeds)), apart(1, design))
    small = replace(XBAR, subgroup=5)
    yield claim(
        "X-bar's limits are closer with n = 9 than with 5 (Figure 2)",
        lower(by_seed(width, 1, XBAR, seeds), by_seed(width, 1, small, seeds), " Mb/s"),
    )
    yield claim(
        "EWMA reacts sooner than X-bar to the increases (Figure 3)",
        lower(by_seed(delay, 1, EWMA, seeds), by_seed(delay, 1, XBAR, seeds), " subgroups"),
    )
    falls = {each: by_seed(detected, 2, each, seeds) for each in (EWMA, XBAR, WESTERN_ELECTRIC)}
    yield claim(
        "EWMA detects most of the decreases (Figure 4)", above(50, falls[EWMA]), apart(2, EWMA)
    )
    yield claim(
        "X-bar misses most of the decreases (Figure 4)",
        above(50, [100 - share for share in falls[XBAR]]),
        f"{apart(2, XBAR)} Only under exponential traffic is the lower limit near 0.",
    )
    yield claim(
        "With the Western Electric rules, X-bar detects more of the decreases",
        higher(falls[WESTERN_ELECTRIC], falls[XBAR]),
    )
    for name, design in (("X-bar", XBAR), ("EWMA", EWMA)):
        shares = by_seed(detected, 3, design, seeds)
        text = f"{name} detects most of the changes of alternating traffic"
        yield claim(text, above(50, shares), apart(3, design))

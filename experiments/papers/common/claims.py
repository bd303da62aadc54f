"""A paper's claim, and the rules by which one holds. The rules are the same for every paper."""

from collections.abc import Sequence
from dataclasses import dataclass

from experiments.confidence import Mean, differences, mean_of
from experiments.report.wording import number, with_margin

TOLERANCE = 0.25
MUCH = 1.5

RULES = (
    f"A published figure holds if our mean is within {TOLERANCE:.0%} of it.",
    "That one figure is above another holds if the 95% confidence interval of their difference, "
    f"taken seed by seed, lies above 0. For much above, the mean must also be {MUCH:g} times as "
    "large or more. That they are the same holds if the interval includes 0.",
    "That something always or never happens must be so with every seed.",
)

Values = Sequence[float | None]
"""A figure for each seed."""


@dataclass(frozen=True)
class Verdict:
    """`measured` is the number that the rule judges, and `ours` says it in words.

    `shortfall` says how the claim failed, if it did.
    """

    published: float | str
    measured: Mean
    unit: str
    ours: str
    rule: str
    shortfall: str | None


@dataclass(frozen=True, kw_only=True)
class Claim:
    """One entry of claims.json. Only a claim that fails has a `reason`."""

    paper: str
    topic: str
    claim: str
    published: float | str
    measured: float | None
    interval: list[float] | None
    unit: str
    ours: str
    seeds: int
    dataplane: str
    holds: bool
    rule: str
    reason: str | None

    @property
    def theirs(self) -> str:
        return (
            self.published
            if isinstance(self.published, str)
            else f"{_short(self.published)}{self.unit}"
        )


@dataclass(frozen=True)
class Topic:
    """Makes the claims of one part of a paper."""

    paper: str
    title: str
    dataplane: str = "sim"

    def claim(self, text: str, verdict: Verdict, cause: str = "") -> Claim:
        """`cause` is what is known of why it might fail."""
        mean, shortfall = verdict.measured, verdict.shortfall
        return Claim(
            paper=self.paper,
            topic=self.title,
            claim=text,
            published=verdict.published,
            measured=mean.mean,
            interval=None if mean.low is None or mean.high is None else [mean.low, mean.high],
            unit=verdict.unit,
            ours=verdict.ours,
            seeds=mean.seeds,
            dataplane=self.dataplane,
            holds=shortfall is None,
            rule=verdict.rule,
            reason=shortfall and f"{shortfall} {cause}".strip(),
        )


def near(published: float, values: Values, unit: str = "%") -> Verdict:
    mean = mean_of(values)
    low, high = published * (1 - TOLERANCE), published * (1 + TOLERANCE)
    if mean.mean is None:
        shortfall: str | None = "No run gave this figure."
    elif low <= mean.mean <= high:
        shortfall = None
    else:
        shortfall = f"Ours is {'lower' if mean.mean < low else 'higher'}."
    rule = f"the mean is from {_short(low)}{unit} to {_short(high)}{unit}"
    return Verdict(published, mean, unit, with_margin(mean, unit), rule, shortfall)


def always_zero(values: Values, unit: str = "") -> Verdict:
    mean, others = mean_of(values), sum(value != 0 for value in values)
    shortfall = f"It is not 0 with {others} of the {len(values)} seeds." if others else None
    return Verdict(0, mean, unit, with_margin(mean, unit), "it is 0 with every seed", shortfall)


def above(limit: float, values: Values, unit: str = "%") -> Verdict:
    mean = mean_of(values)
    bound = f"{limit:g}{unit}"
    shortfall = (
        None if mean.low is not None and mean.low > limit else f"Ours is not clearly over {bound}."
    )
    rule = f"the interval lies above {bound}"
    return Verdict(f"over {bound}", mean, unit, with_margin(mean, unit), rule, shortfall)


def higher(first: Values, second: Values, unit: str = "%", much: bool = False) -> Verdict:
    gap, ours = _difference(first, second, unit)
    shortfall = _unless_positive(gap.low, gap.high)
    rule = "the interval of the difference lies above 0"
    if much:
        rule += f", and the first mean is at least {MUCH:g} times the second"
        if not shortfall and (mean_of(first).mean or 0) < MUCH * (mean_of(second).mean or 0):
            shortfall = f"It is higher, but less than {MUCH:g} times as high."
    return Verdict("much higher" if much else "higher", gap, unit, ours, rule, shortfall)


def lower(first: Values, second: Values, unit: str = "%") -> Verdict:
    gap, ours = _difference(first, second, unit)
    shortfall = _unless_positive(gap.high and -gap.high, gap.low and -gap.low)
    rule = "the interval of the difference lies below 0"
    return Verdict("lower", gap, unit, ours, rule, shortfall)


def same(first: Values, second: Values, unit: str = "%") -> Verdict:
    gap, ours = _difference(first, second, unit)
    alike = gap.low is not None and gap.high is not None and gap.low <= 0 <= gap.high
    rule = "the interval of the difference includes 0"
    return Verdict("the same", gap, unit, ours, rule, None if alike else "They differ.")


def _short(figure: float) -> str:
    return f"{figure:,.0f}" if abs(figure) >= 1000 else f"{figure:.3g}"


def _difference(first: Values, second: Values, unit: str) -> tuple[Mean, str]:
    gap = mean_of(differences(first, second))
    a, b = (f"{number(mean_of(side).mean)}{unit}" for side in (first, second))
    return gap, f"{a} against {b} (difference {with_margin(gap)})"


def _unless_positive(low: float | None, high: float | None) -> str | None:
    if low is None or high is None:
        return "Too few runs gave this figure."
    if low > 0:
        return None
    return "It is the other way round." if high < 0 else "These seeds cannot tell the two apart."

"""A paper's claims, and the rules by which they hold. The rules are the same for every paper.

A *conclusion* is one of the few things that a paper set out to show, and only those are scored. A
*figure* is any other number or comparison in it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from experiments.confidence import Mean, differences, mean_of
from experiments.report.wording import number, whole_or_number, with_margin

TOLERANCE = 0.25
MUCH = 1.5
TOO_FEW = "too few seeds to tell"
NO_FIGURE = "no figure"

RULES = (
    "A conclusion stands if every comparison in it holds, and otherwise fails. It is untestable if "
    "the paper gives no way to measure it, or if its evidence contradicts itself.",
    "That one figure is above another holds if the 95% confidence interval of their difference, "
    f"taken seed by seed, lies above 0. For much above, the mean must also be {MUCH:g} times as "
    "large or more. That they are the same holds if the interval includes 0.",
    f"A published figure agrees if our mean is within {TOLERANCE:.0%} of it. Such figures are not "
    "scored, since they depend on inputs that the papers do not give.",
    "That something always or never happens must be so with every seed.",
    f"A quick run says '{TOO_FEW}' where the interval allows either answer.",
)

Values = Sequence[float | None]
"""A figure for each seed."""

Status = Literal["standing", "failing", "untestable", "undecided"]


@dataclass(frozen=True)
class Verdict:
    """`measured` is the number that the rule judges, and `ours` says it in words.

    `shortfall` says how the claim failed, if it did. It is `doubtful` if more seeds could change
    that.
    """

    published: float | str
    measured: Mean
    unit: str
    ours: str
    rule: str
    shortfall: str | None
    doubtful: bool = False


@dataclass(frozen=True, kw_only=True)
class Claim:
    """One entry of claims.json. Only a claim that does not hold has a `reason`.

    Only a conclusion has its `evidence` in a sentence, and the key of a `plot` in the report.
    """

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
    kind: Literal["conclusion", "figure"] = "figure"
    status: Status
    evidence: str | None = None
    plot: str | None = None

    @property
    def theirs(self) -> str:
        return (
            self.published
            if isinstance(self.published, str)
            else f"{_short(self.published)}{self.unit}"
        )

    @property
    def mark(self) -> str:
        """The status in the words of the report."""
        words = {"standing": "agrees", "failing": "differs"} if self.kind == "figure" else {}
        return (words | {"undecided": TOO_FEW}).get(self.status, self.status)

    def final(self) -> "Claim":
        """A full run has all its seeds. What they do not show is not shown."""
        if self.status != "undecided":
            return self
        return replace(self, status="standing" if self.holds else "failing")


@dataclass(frozen=True)
class Topic:
    """Makes the claims of one part of a paper."""

    paper: str
    title: str = "Conclusions"
    dataplane: str = "sim"

    def claim(self, text: str, verdict: Verdict, cause: str = "") -> Claim:
        """A figure. `cause` is what is known of why it might differ."""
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
            status="undecided" if verdict.doubtful else "failing" if shortfall else "standing",
        )

    def conclusion(
        self, text: str, verdicts: Sequence[Verdict], evidence: str, plot: str, cause: str = ""
    ) -> Claim:
        """Every verdict must hold. The claim has the numbers of the weakest, or of the first."""
        weakest = min(verdicts, key=lambda v: (not v.shortfall, v.doubtful == bool(v.shortfall)))
        claim = self.claim(text, weakest, cause)
        return replace(claim, kind="conclusion", evidence=evidence, plot=plot)

    def untestable(self, text: str, why: str, evidence: str, plot: str) -> Claim:
        verdict = Verdict(NO_FIGURE, mean_of([]), "", evidence, "it cannot be tested", why)
        return replace(self.conclusion(text, [verdict], evidence, plot), status="untestable")


def shown(values: Values, unit: str = "%") -> str:
    """The mean over the seeds, for a sentence."""
    return whole_or_number(mean_of(values).mean) + unit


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
    doubtful = _includes(mean, low) or _includes(mean, high)
    return Verdict(published, mean, unit, with_margin(mean, unit), rule, shortfall, doubtful)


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
    rule, doubtful = f"the interval lies above {bound}", mean.low is None or _includes(mean, limit)
    return Verdict(f"over {bound}", mean, unit, with_margin(mean, unit), rule, shortfall, doubtful)


def higher(first: Values, second: Values, unit: str = "%", much: bool = False) -> Verdict:
    gap, ours = _difference(first, second, unit)
    shortfall = _unless_positive(gap.low, gap.high)
    rule = "the interval of the difference lies above 0"
    if much:
        rule += f", and the first mean is at least {MUCH:g} times the second"
        if not shortfall and (mean_of(first).mean or 0) < MUCH * (mean_of(second).mean or 0):
            shortfall = f"The higher figure is less than {MUCH:g} times the other."
    published = "much higher" if much else "higher"
    return Verdict(published, gap, unit, ours, rule, shortfall, _may_be_zero(gap))


def lower(first: Values, second: Values, unit: str = "%") -> Verdict:
    gap, ours = _difference(first, second, unit)
    shortfall = _unless_positive(gap.high and -gap.high, gap.low and -gap.low)
    rule = "the interval of the difference lies below 0"
    return Verdict("lower", gap, unit, ours, rule, shortfall, _may_be_zero(gap))


def same(first: Values, second: Values, unit: str = "%") -> Verdict:
    gap, ours = _difference(first, second, unit)
    alike = gap.low is not None and gap.high is not None and gap.low <= 0 <= gap.high
    rule = "the interval of the difference includes 0"
    is_wide = gap.margin is None or gap.margin > TOLERANCE * abs(mean_of(second).mean or 0)
    shortfall, doubtful = None if alike else "They differ.", is_wide and _may_be_zero(gap)
    return Verdict("the same", gap, unit, ours, rule, shortfall, doubtful)


def does_as_well(simple: Values, scheme: Values) -> bool:
    """Whether a simple policy's figure, of which less is better, is no worse than a scheme's."""
    alike = same(simple, scheme)
    return (alike.measured.mean or 0) <= 0 or not (alike.shortfall or alike.doubtful)


def always_lower(first: Values, second: Values, unit: str, published: str = "lower") -> Verdict:
    """A rule with no interval, for runs on real packets. Those are few, and may be only one."""
    gaps = differences(first, second)
    others = sum(gap is None or gap >= 0 for gap in gaps)
    ours = f"{shown(first, unit)} against {shown(second, unit)}"
    shortfall = f"It is not lower in {others} of the {len(gaps)} runs." if others else None
    return Verdict(published, mean_of(gaps), unit, ours, "it is lower in every run", shortfall)


def _short(figure: float) -> str:
    return f"{figure:,.0f}" if abs(figure) >= 1000 else f"{figure:.3g}"


def _includes(mean: Mean, value: float) -> bool:
    return mean.low is not None and mean.high is not None and mean.low < value < mean.high


def _may_be_zero(gap: Mean) -> bool:
    """Two figures that are equal with every seed may also differ too seldom to have shown it."""
    return gap.low is None or gap.high is None or gap.low <= 0 <= gap.high


def _difference(first: Values, second: Values, unit: str) -> tuple[Mean, str]:
    gap = mean_of(differences(first, second))
    a, b = (f"{number(mean_of(side).mean)}{unit}" for side in (first, second))
    return gap, f"{a} against {b} (difference {with_margin(gap)})"


def _unless_positive(low: float | None, high: float | None) -> str | None:
    if low is None or high is None:
        return "Too few runs gave this figure."
    if low > 0:
        return None
    if high < 0:
        return "In the paper, it is the other way round."
    return "These seeds cannot tell the two apart."

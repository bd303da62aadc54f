"""What is known of why a claim may fail. The figures in these texts come from the runs."""

from collections.abc import Sequence

from experiments.confidence import mean_of
from experiments.papers.claims import Values
from experiments.papers.team import measures as m
from experiments.papers.team.study import MEDIUM_LOAD, Study
from experiments.report.wording import listing, number, percent
from experiments.run.admission_results import Reader, scheme


class Causes:
    blindness = (
        "This manager never looks at priority, so it rejects both alike. The paper's two figures "
        "imply that its priorities differ in size or in their pairs, which it does not describe."
    )
    high_priority = (
        "The high priority is half of the load, and may take all that the low one holds, on any "
        "path. The paper gives neither its load nor its share of each priority."
    )
    dropping = (
        "A request preempts here only when no path has room, so its victim, which needs the same "
        "full links, seldom finds another."
    )

    fit = (
        "The paper gives no weights. Here PB, PN and P all take the lowest priority first, and "
        "differ only in which of its LSPs they choose."
    )
    sizes = (
        "No victim is more than five times the size of another, which bounds what a poor choice "
        "can waste. The paper does not give its sizes."
    )

    def __init__(self, study: Study) -> None:
        self._study = study
        self._loads = sorted([*study.size.loads_percent, MEDIUM_LOAD])
        self._factors = [1, *study.size.signalling_factors]

    @property
    def rejection(self) -> str:
        at = self._study.at_load
        fewer = [m.saved(m.rejected, at(x, "team"), at(x, "traditional")) for x in self._loads]
        return (
            "The load decides this, and the paper does not give it. With equal pairs, TEAM "
            f"cuts rejection by {self._by_load(fewer)}."
        )

    @property
    def preempting(self) -> str:
        shares = [m.each(m.preempting, self._study.at_load(x, "team")) for x in self._loads]
        return (
            "The load decides this, and the paper does not give it. With equal pairs, the share "
            f"is {self._by_load(shares)}."
        )

    @property
    def least_available(self) -> str:
        team, old = (
            _mean(m.each(m.least_mbps, self._study.at_load(self._loads[0], policy)))
            for policy in ("team", "traditional")
        )
        return (
            "Shortest-path routing fills a link before it goes round, and SPeCRA leaves it only "
            f"when another scheme rejects fewer. At a load of {self._loads[0]}%, the figures are "
            f"{number(team)} Mb/s for TEAM and {number(old)} Mb/s for the traditional manager."
        )

    @property
    def measuring(self) -> str:
        return (
            "A request needs none only if its pair's LSP has room to spare, and with 1,560 pairs "
            "and two priorities most LSPs carry one request or two. The paper gives neither its "
            f"requests' sizes nor its costs. The share is {self._by_cost(m.measuring)}."
        )

    @property
    def resizing(self) -> str:
        return (
            "At our costs an LSP pays for nearly any one request, and few find room on one. The "
            "paper gives neither its costs nor its requests' sizes. Under the medium load, the "
            f"share is {self._by_cost(m.resizing)}."
        )

    @property
    def switching(self) -> str:
        runs = (self._study.runs("medium", policy) for policy in ("team", "traditional"))
        reserved = _mean(m.relative(lambda run: run.costs.bandwidth, *runs)) or 100
        return (
            "The costs decide this, and the paper does not give them. TEAM also carries more "
            f"traffic, on longer paths: it reserves {percent(reserved - 100)} more on the links."
        )

    @property
    def schemes(self) -> str:
        medium, focused = (
            _span(m.each(scheme("cspf"), self._study.runs(load, "team")))
            for load in ("medium", "focused")
        )
        return (
            "SPeCRA starts with shortest path, and changes only when another scheme rejects fewer. "
            f"Over the seeds, shortest path has {medium} of the medium load, and {focused} of the "
            "focused one."
        )

    @property
    def cascading(self) -> str:
        runs = {policy: self._study.runs("preemption", policy) for policy in ("BN", "PB", "P")}
        victims, waste = (
            listing(
                [f"{number(_mean(m.each(read, own)))} for {name}" for name, own in runs.items()]
            )
            for read in (m.victims_each, m.wasted_each_mbps)
        )
        return (
            "BN ignores priority, so its victims preempt in turn, and those are counted too. The "
            f"victims of a decision are {victims}; the Mb/s wasted for each victim are {waste}."
        )

    def _by_load(self, figures: Sequence[Values]) -> str:
        pairs = zip(figures, self._loads, strict=True)
        return listing([f"{percent(_mean(each))} at a load of {load}%" for each, load in pairs], 9)

    def _by_cost(self, read: Reader) -> str:
        first, *others = (
            percent(_mean(m.each(read, self._study.at_cost(x)))) for x in self._factors
        )
        pairs = zip(others, self._factors[1:], strict=True)
        dearer = [f"{share} with signalling {factor} times as dear" for share, factor in pairs]
        return listing([f"{first} at the default costs", *dearer], 9)


def _span(values: Values) -> str:
    ends = (f"{pick(value or 0 for value in values):.0f}%" for pick in (min, max))
    return " to ".join(dict.fromkeys(ends))


def _mean(values: Values) -> float | None:
    return mean_of(values).mean

"""The paper's figures and lesser comparisons, and why each might differ here."""

from collections.abc import Iterator, Sequence

from experiments.confidence import mean_of
from experiments.papers.common.claims import (
    Claim,
    Topic,
    Values,
    above,
    higher,
    lower,
    near,
    same,
)
from experiments.papers.team import measures as m
from experiments.papers.team.measures import each, extreme, relative, saved
from experiments.papers.team.runs import (
    BOTH,
    MEDIUM_LOAD,
    RULES,
    SLOW_FILTER,
    TEN_SENDERS,
    TeamResults,
)
from experiments.report.wording import listing, number, percent
from experiments.run.admission_results import Reader, scheme

_MBPS = " Mb/s"


class Causes:
    """What is known of why a figure may differ. The figures in these texts come from the runs."""

    ignores_priority = (
        "This manager never looks at priority, so it rejects both alike. The paper's two figures "
        "imply that its priorities differ in size or in their pairs, which it does not describe."
    )
    high_priority = (
        "The high priority is half of the load, and may take all that the low one holds, on any "
        "path. The paper gives neither its load nor its share of each priority."
    )
    weights = (
        "The paper gives no weights. Here PB, PN and P all take the lowest priority first, and "
        "differ only in which of its LSPs they choose."
    )
    sizes = (
        "No victim is more than five times the size of another, which bounds what a poor choice "
        "can waste. The paper does not give its sizes."
    )

    def __init__(self, results: TeamResults) -> None:
        self._results = results
        self._loads = sorted([*results.size.loads_percent, MEDIUM_LOAD])

    @property
    def rejection(self) -> str:
        at = self._results.at_load
        fewer = [saved(m.rejected, at(x, "team"), at(x, "traditional")) for x in self._loads]
        return (
            "The load decides this, and the paper does not give it. With equal pairs, TEAM "
            f"cuts rejection by {self._by_load(fewer)}."
        )

    @property
    def preempting(self) -> str:
        shares = [each(m.preempting, self._results.at_load(x, "team")) for x in self._loads]
        return (
            "The load decides this, and the paper does not give it. With equal pairs, the share "
            f"is {self._by_load(shares)}."
        )

    @property
    def measuring(self) -> str:
        routed = _mean(each(m.routed, self._results.runs("medium", "team")))
        return (
            "The predictor's settings and the number of requests for each poll decide this, and "
            "the paper gives neither. If each request that finds no room on an LSP counts as a "
            f"measurement, the share is {percent(routed)}."
        )

    @property
    def resizing(self) -> str:
        slow, ten, both = (
            percent(_mean(each(m.resizing, self._results.runs(name, "team"))))
            for name in (SLOW_FILTER, TEN_SENDERS, BOTH)
        )
        return (
            "Our inputs decide this. The 3,120 groups of pair and priority hold about one request "
            "each, and an LSP shrinks long before its group's next request comes. Under the medium "
            f"load, the share is {slow} with {SLOW_FILTER}, {ten} with {TEN_SENDERS}, and {both} "
            "with both."
        )

    @property
    def switching(self) -> str:
        runs = (self._results.runs("medium", policy) for policy in ("team", "traditional"))
        reserved = _mean(relative(lambda run: run.costs.bandwidth, *runs)) or 100
        return (
            "The costs decide this, and the paper does not give them. TEAM also carries more "
            f"traffic, on longer paths: it reserves {percent(reserved - 100)} more on the links."
        )

    @property
    def schemes(self) -> str:
        medium, focused = (
            _span(each(scheme("cspf"), self._results.runs(load, "team")))
            for load in ("medium", "focused")
        )
        return (
            "SPeCRA starts with shortest path, and changes only when another scheme rejects fewer. "
            f"Over the seeds, shortest path has {medium} of the medium load, and {focused} of the "
            "focused one."
        )

    @property
    def cascading(self) -> str:
        runs = {policy: self._results.runs("preemption", policy) for policy in ("BN", "PB", "P")}
        victims, waste = (
            listing([f"{number(_mean(each(read, own)))} for {name}" for name, own in runs.items()])
            for read in (m.victims_each, m.wasted_each_mbps)
        )
        return (
            "BN ignores priority, so its victims preempt in turn, and those are counted too. The "
            f"victims of a decision are {victims}; the Mb/s wasted for each victim are {waste}."
        )

    def _by_load(self, figures: Sequence[Values]) -> str:
        pairs = zip(figures, self._loads, strict=True)
        return listing([f"{percent(_mean(own))} at a load of {load}%" for own, load in pairs], 9)


def _span(values: Values) -> str:
    ends = (f"{pick(value or 0 for value in values):.0f}%" for pick in (min, max))
    return " to ".join(dict.fromkeys(ends))


def _mean(values: Values) -> float | None:
    return mean_of(values).mean


def judge_claims(results: TeamResults) -> list[Claim]:
    why = Causes(results)
    return [
        *_medium(results, why),
        *_focused(results, why),
        *_victims(results, why),
        *_setup(results),
    ]


def _medium(results: TeamResults, why: Causes) -> Iterator[Claim]:
    claim = Topic("team", "Medium load").claim
    team, old = results.runs("medium", "team"), results.runs("medium", "traditional")

    def both(read: Reader) -> tuple[Values, Values]:
        return each(read, team), each(read, old)

    yield claim(
        "TEAM's rejection is 75% lower (Figure 3)",
        near(75, saved(m.rejected, team, old)),
        why.rejection,
    )
    yield claim(
        "The mean available bandwidth is lower with TEAM (Figure 4b)",
        lower(*both(m.mean_mbps), _MBPS),
    )
    yield claim("TEAM carries more traffic", higher(*both(m.carried_mbps), _MBPS))
    yield claim(
        "TEAM makes about 30 measurements for 100 requests (Figure 5a)",
        near(30, each(m.measuring, team)),
        why.measuring,
    )
    yield claim(
        "TEAM's switching cost is about 40% of that of a static topology (Figure 5b)",
        near(40, relative(m.switching, team, old)),
        why.switching,
    )
    yield claim(
        "TEAM's LSPs join fewer pairs than a full mesh",
        lower(each(m.meshed, team), [100] * len(team)),
    )
    yield claim(
        "19% of the requests set up or resize an LSP",
        near(19, each(m.resizing, team)),
        why.resizing,
    )
    yield claim("0.5% of the requests preempt", near(0.5, each(m.preempting, team)), why.preempting)
    yield claim(
        "More requests set up or resize an LSP than preempt",
        higher(each(m.resizing, team), each(m.preempting, team)),
    )
    yield claim(
        "SPeCRA mostly routes by shortest path", above(50, each(scheme("cspf"), team)), why.schemes
    )
    yield claim(
        "SPeCRA also chooses widest path or maximum utility",
        above(0, each(scheme("widest", "utility"), team)),
        why.schemes,
    )


def _focused(results: TeamResults, why: Causes) -> Iterator[Claim]:
    claim = Topic("team", "Focused high load").claim
    team, old = results.runs("focused", "team"), results.runs("focused", "traditional")
    yield claim(
        "The traditional manager rejects about 30% at low priority (Figure 6a)",
        near(30, each(m.rejected_low, old)),
        why.ignores_priority,
    )
    yield claim(
        "The traditional manager rejects about 15% at high priority (Figure 6b)",
        near(15, each(m.rejected_high, old)),
        why.ignores_priority,
    )
    yield claim(
        "TEAM's overall rejection is 75% lower",
        near(75, saved(m.rejected, team, old)),
        why.rejection,
    )
    yield claim(
        "TEAM cuts rejection at high priority to a tenth (Figure 6b)",
        near(10, relative(m.rejected_high, team, old)),
        why.high_priority,
    )
    yield claim(
        "TEAM cuts rejection at low priority to a third (Figure 6a)",
        near(100 / 3, relative(m.rejected_low, team, old)),
        why.rejection,
    )
    yield claim(
        "35% of the requests set up or resize an LSP",
        near(35, each(m.resizing, team)),
        why.resizing,
    )
    yield claim("10% of the requests preempt", near(10, each(m.preempting, team)), why.preempting)
    yield claim(
        "More requests preempt than under the medium load",
        higher(each(m.preempting, team), each(m.preempting, results.runs("medium", "team"))),
    )
    yield claim(
        "SPeCRA chooses widest path and maximum utility more often than shortest path",
        higher(each(scheme("widest", "utility"), team), each(scheme("cspf"), team)),
        why.schemes,
    )


def _victims(results: TeamResults, why: Causes) -> Iterator[Claim]:
    claim = Topic("team", "Preemption policies").claim

    def of(read: Reader, *policies: str) -> list[Values]:
        return [each(read, results.runs("preemption", policy)) for policy in policies]

    def against_pb(read: Reader, policy: str) -> tuple[Values, Values]:
        ours, base = of(read, policy, "PB")
        return ours, base

    def apart(read: Reader, first: Sequence[str], second: Sequence[str]) -> tuple[Values, Values]:
        """The highest figure of the first policies, and the lowest of the second."""
        return extreme(max, of(read, *first)), extreme(min, of(read, *second))

    yield claim(
        "Under PB, some preempted LSPs cannot be rerouted", above(0, of(m.destroyed, "PB")[0])
    )
    for text, verdict, cause in (
        ("BN cascades more", higher(*against_pb(m.cascading, "BN")), ""),
        ("BN preempts more LSPs", higher(*against_pb(m.preempted, "BN"), ""), ""),
        ("BN wastes less bandwidth", lower(*against_pb(m.wasted_mbps, "BN"), _MBPS), why.cascading),
        ("PN preempts fewer LSPs", lower(*against_pb(m.preempted, "PN"), ""), ""),
        ("PN wastes more bandwidth", higher(*against_pb(m.wasted_mbps, "PN"), _MBPS), ""),
        ("PN rejects fewer requests", lower(*against_pb(m.rejected, "PN")), ""),
        ("P preempts more LSPs", higher(*against_pb(m.preempted, "P"), ""), why.weights),
        (
            "P destroys a larger share of its victims",
            higher(*against_pb(m.destroyed, "P")),
            why.weights,
        ),
        (
            "P wastes much more bandwidth",
            higher(*against_pb(m.wasted_mbps, "P"), _MBPS, much=True),
            why.sizes,
        ),
        ("RND cascades much more", higher(*against_pb(m.cascading, "RND"), much=True), ""),
        (
            "RND wastes much more bandwidth",
            higher(*against_pb(m.wasted_mbps, "RND"), _MBPS, much=True),
            why.sizes,
        ),
    ):
        yield claim(f"{text} than PB", verdict, cause)
    yield claim("P cascades as much as PB", same(*against_pb(m.cascading, "P")))
    yield claim(
        "Each policy that goes by priority (PB, PN, P) cascades less than BN and RND",
        lower(*apart(m.cascading, ["PB", "PN", "P"], ["BN", "RND"])),
    )
    yield claim(
        "PB and BN, which weigh bandwidth, preempt fewer LSPs for each decision than P and RND",
        lower(*apart(m.victims_each, ["PB", "BN"], ["P", "RND"]), ""),
        why.cascading,
    )
    yield claim(
        "PB and BN waste less bandwidth than P and RND",
        lower(*apart(m.wasted_mbps, ["PB", "BN"], ["P", "RND"]), _MBPS),
        why.cascading,
    )


def _setup(results: TeamResults) -> Iterator[Claim]:
    """The paper states these in its design, and gives no figures."""
    claim = Topic("team", "LSP set-up for one pair").claim

    def cost(rule: str) -> Values:
        by_load = (each(m.total_cost, results.of_pair(load, rule)) for load in results.size.erlangs)
        return [sum(value or 0 for value in seed) for seed in zip(*by_load, strict=True)]

    others = extreme(min, [cost(rule) for rule in RULES if rule != "optimal"])
    extremes = extreme(min, [cost("never"), cost("per_request")])
    yield claim(
        "The optimal policy costs less than any other rule, summed over the loads",
        lower(cost("optimal"), others, ""),
    )
    yield claim(
        "The threshold policy costs less than no LSPs, and than an LSP for each request",
        lower(cost("threshold"), extremes, ""),
    )

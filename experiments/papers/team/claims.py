"""Every figure and comparison in the paper's results, and why each might fail here."""

from collections.abc import Callable, Iterator, Sequence

from experiments.confidence import mean_of
from experiments.papers.common.claims import (
    Claim,
    Topic,
    Values,
    above,
    always_zero,
    higher,
    lower,
    near,
    same,
)
from experiments.papers.team import measures as m
from experiments.papers.team.measures import each, relative, saved
from experiments.papers.team.runs import MEDIUM_LOAD, PREEMPTIONS, RULES, TeamResults
from experiments.report.wording import listing, number, percent
from experiments.run.admission_results import Reader, scheme

_MBPS = " Mb/s"


class Causes:
    """What is known of why a claim may fail. The figures in these texts come from the runs."""

    ignores_priority = (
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
        self._factors = [1, *results.size.signalling_factors]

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
    def least_available(self) -> str:
        team, old = (
            _mean(each(m.least_mbps, self._results.at_load(self._loads[0], policy)))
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

    def _by_cost(self, read: Reader) -> str:
        first, *others = (
            percent(_mean(each(read, self._results.at_cost(x)))) for x in self._factors
        )
        pairs = zip(others, self._factors[1:], strict=True)
        dearer = [f"{share} with signalling {factor} times as dear" for share, factor in pairs]
        return listing([f"{first} at the default costs", *dearer], 9)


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
        "TEAM rejects fewer requests than the traditional manager", lower(*both(m.rejected))
    )
    yield claim(
        "TEAM's rejection is 75% lower (Figure 3)",
        near(75, saved(m.rejected, team, old)),
        why.rejection,
    )
    yield claim(
        "The least available bandwidth is higher with TEAM (Figure 4a)",
        higher(*both(m.least_mbps), _MBPS),
        why.least_available,
    )
    yield claim(
        "The mean available bandwidth is lower with TEAM (Figure 4b)",
        lower(*both(m.mean_mbps), _MBPS),
    )
    yield claim("TEAM carries more traffic", higher(*both(m.carried_mbps), _MBPS))
    yield claim(
        "About 30% of TEAM's work needs a measurement (Figure 5a)",
        near(30, each(m.measuring, team)),
        why.measuring,
    )
    yield claim(
        "The traditional manager makes no measurements (Figure 5a)",
        always_zero(each(m.measuring, old), "%"),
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
    yield claim("The cascading level is always 0", always_zero(each(m.deepest_level, team)))
    yield claim(
        "No preempted request is left without a path",
        always_zero(each(m.dropped, team), "%"),
        why.dropping,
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
        "TEAM cuts rejection by more at high priority than at low",
        higher(saved(m.rejected_high, team, old), saved(m.rejected_low, team, old)),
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
        return _extreme(max, of(read, *first)), _extreme(min, of(read, *second))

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
    yield claim("Without preemption nothing cascades", always_zero(of(m.cascading, "none")[0]))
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
    rivals = [policy for policy in PREEMPTIONS if policy != "none"]
    ranks = _rank_sums([of(read, *rivals) for read in (m.preempted, m.cascading, m.wasted_mbps)])
    own = ranks.pop(rivals.index("PB"))
    yield claim(
        "PB is best: its ranks by LSPs preempted, cascading and waste have the lowest sum",
        lower(own, _extreme(min, ranks), ""),
        why.weights,
    )


def _setup(results: TeamResults) -> Iterator[Claim]:
    """The paper states these in its design, and gives no figures."""
    claim = Topic("team", "LSP set-up for one pair").claim

    def cost(rule: str) -> Values:
        by_load = (each(m.total_cost, results.of_pair(load, rule)) for load in results.size.erlangs)
        return [sum(value or 0 for value in seed) for seed in zip(*by_load, strict=True)]

    others = _extreme(min, [cost(rule) for rule in RULES if rule != "optimal"])
    extremes = _extreme(min, [cost("never"), cost("per_request")])
    yield claim(
        "The optimal policy costs less than any other rule, summed over the loads",
        lower(cost("optimal"), others, ""),
    )
    yield claim(
        "The threshold policy costs less than no LSPs, and than an LSP for each request",
        lower(cost("threshold"), extremes, ""),
    )


def _extreme(pick: Callable[[list[float]], float], policies: Sequence[Values]) -> Values:
    """For each seed, the least or the greatest of the policies' figures."""
    known = ([v for v in seed if v is not None] for seed in zip(*policies, strict=True))
    return [pick(values) if values else None for values in known]


def _rank_sums(measures: Sequence[Sequence[Values]]) -> list[Values]:
    """From each measure's figures by policy and seed, each policy's sum of ranks by seed."""

    def rank(policies: Sequence[Values], policy: int, seed: int) -> int:
        return 1 + sum((rival[seed] or 0) < (policies[policy][seed] or 0) for rival in policies)

    return [
        [sum(rank(each, policy, seed) for each in measures) for seed in range(len(values))]
        for policy, values in enumerate(measures[0])
    ]

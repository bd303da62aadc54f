"""Every figure and comparison in the paper's section of experimental results."""

from collections.abc import Callable, Iterator, Sequence

from experiments.papers.claims import (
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
from experiments.papers.team.causes import Causes
from experiments.papers.team.measures import each, relative, saved
from experiments.papers.team.study import PREEMPTIONS, RULES, Study
from experiments.run.admission_results import Reader, scheme

_MBPS = " Mb/s"


def claims(study: Study) -> list[Claim]:
    why = Causes(study)
    return [*_medium(study, why), *_focused(study, why), *_victims(study, why), *_setup(study)]


def _medium(study: Study, why: Causes) -> Iterator[Claim]:
    claim = Topic("team", "Medium load").claim
    team, old = study.runs("medium", "team"), study.runs("medium", "traditional")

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


def _focused(study: Study, why: Causes) -> Iterator[Claim]:
    claim = Topic("team", "Focused high load").claim
    team, old = study.runs("focused", "team"), study.runs("focused", "traditional")
    yield claim(
        "The traditional manager rejects about 30% at low priority (Figure 6a)",
        near(30, each(m.rejected_low, old)),
        why.blindness,
    )
    yield claim(
        "The traditional manager rejects about 15% at high priority (Figure 6b)",
        near(15, each(m.rejected_high, old)),
        why.blindness,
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
        higher(each(m.preempting, team), each(m.preempting, study.runs("medium", "team"))),
    )
    yield claim(
        "SPeCRA chooses widest path and maximum utility more often than shortest path",
        higher(each(scheme("widest", "utility"), team), each(scheme("cspf"), team)),
        why.schemes,
    )


def _victims(study: Study, why: Causes) -> Iterator[Claim]:
    claim = Topic("team", "Preemption policies").claim

    def of(read: Reader, *policies: str) -> list[Values]:
        return [each(read, study.runs("preemption", policy)) for policy in policies]

    def against_pb(read: Reader, policy: str) -> tuple[Values, Values]:
        ours, base = of(read, policy, "PB")
        return ours, base

    def apart(read: Reader, first: Sequence[str], second: Sequence[str]) -> tuple[Values, Values]:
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
        ("P preempts more LSPs", higher(*against_pb(m.preempted, "P"), ""), why.fit),
        (
            "P destroys a larger share of its victims",
            higher(*against_pb(m.destroyed, "P")),
            why.fit,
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
        why.fit,
    )


def _setup(study: Study) -> Iterator[Claim]:
    """The paper states these in its design, and gives no figures."""
    claim = Topic("team", "LSP set-up for one pair").claim

    def cost(rule: str) -> Values:
        by_load = (each(m.total_cost, study.of_pair(load, rule)) for load in study.size.erlangs)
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

"""What the paper concludes, and how plain policies do beside TEAM."""

from collections.abc import Iterator, Sequence

from experiments.papers.common.claims import (
    Claim,
    Topic,
    Values,
    does_as_well,
    higher,
    lower,
    shown,
)
from experiments.papers.team import measures as m
from experiments.papers.team.measures import each, extreme, relative, saved
from experiments.papers.team.runs import LOADS, PREEMPTIONS, TeamResults
from experiments.report.wording import listing
from experiments.run.admission_results import Reader, unserved


def findings(results: TeamResults) -> Iterator[str]:
    def both(read: Reader, load: str) -> tuple[Values, Values]:
        return each(read, results.runs(load, "team")), each(read, results.runs(load, "cspf"))

    turned_away = {load: both(unserved, load) for load in LOADS}
    alike = [
        f"{shown(plain)} under the {load} load (TEAM {shown(team)})"
        for load, (team, plain) in turned_away.items()
        if does_as_well(plain, team)
    ]
    if alike:
        team, plain = both(m.rejected_high, "focused")
        gain = (
            f" TEAM's gain is for the high priority: {shown(team)} rejected against {shown(plain)}."
        )
        yield (
            "Plain cspf does as well as TEAM: of all requests, it refuses or drops "
            f"{listing(alike)}.{'' if lower(team, plain).shortfall else gain}"
        )


def conclusions(results: TeamResults) -> list[Claim]:
    topic = Topic("team")

    def both(read: Reader, load: str) -> tuple[Values, Values]:
        return each(read, results.runs(load, "team")), each(read, results.runs(load, "traditional"))

    medium, focused = (both(m.rejected, load) for load in LOADS)
    least, with_drops = both(m.least_mbps, "medium"), both(unserved, "focused")
    under_focus = results.runs("focused", "team"), results.runs("focused", "traditional")
    high, low = (saved(read, *under_focus) for read in (m.rejected_high, m.rejected_low))
    team, old = results.runs("medium", "team"), results.runs("medium", "traditional")
    reads = m.preempted, m.cascading, m.wasted_mbps
    sums = _rank_sums(
        [[each(x, results.runs("preemption", p)) for p in PREEMPTIONS] for x in reads]
    )
    ranks = dict(zip(PREEMPTIONS, sums, strict=True))
    own = ranks.pop("PB")
    rivals = listing([f"{shown(values, '')} for {name}" for name, values in ranks.items()])
    return [
        topic.conclusion(
            "TEAM rejects fewer requests than the traditional manager",
            [lower(*medium), lower(*focused), lower(*with_drops)],
            f"It rejects {shown(medium[0])} against {shown(medium[1])} under the medium load, and "
            f"{shown(focused[0])} against {shown(focused[1])} under the focused one, or "
            f"{shown(with_drops[0])} with the requests that it drops.",
            "team-3",
        ),
        topic.conclusion(
            "TEAM spreads the load, so the fullest link has more bandwidth available",
            [higher(*least, " Mb/s")],
            f"Under the medium load, the fullest link has {shown(least[0], ' Mb/s')} available "
            f"with TEAM, and {shown(least[1], ' Mb/s')} without.",
            "team-4",
            "Shortest-path routing fills a link before it goes round, and SPeCRA leaves that "
            "scheme only when another one rejects fewer.",
        ),
        topic.conclusion(
            "Requests of high priority gain most",
            [higher(high, low)],
            f"Under the focused load, TEAM cuts rejection by {shown(high)} at the high priority, "
            f"and by {shown(low)} at the low one.",
            "team-6",
        ),
        topic.untestable(
            "TEAM needs only a limited increase in work and cost",
            "The paper gives neither its costs nor a limit.",
            f"Under the medium load, TEAM makes {shown(each(m.measuring, team), '')} measurements "
            f"for 100 requests, signals for {shown(each(m.resizing, team))} of them, and has "
            f"{shown(relative(m.total_cost, team, old))} of the traditional manager's total cost.",
            "team-5",
        ),
        topic.conclusion(
            "Preempting by priority and then by bandwidth (PB) gives the best results",
            [lower(own, extreme(min, list(ranks.values())), "")],
            "Ranked by LSPs preempted, by cascading and by waste, PB's ranks add up to "
            f"{shown(own, '')}, against {rivals}; the lowest is best.",
            "team-preemption",
            "PB must lead the best of the others. The paper gives no weights. Here PB, PN and P "
            "all take the lowest priority first, and differ only in which of its LSPs they choose.",
        ),
    ]


def _rank_sums(measures: Sequence[Sequence[Values]]) -> list[Values]:
    """From each measure's figures by policy and seed, each policy's sum of ranks by seed."""

    def rank(policies: Sequence[Values], policy: int, seed: int) -> int:
        return 1 + sum((rival[seed] or 0) < (policies[policy][seed] or 0) for rival in policies)

    return [
        [sum(rank(each, policy, seed) for each in measures) for seed in range(len(values))]
        for policy, values in enumerate(measures[0])
    ]

"""The paper's Figures 3 to 6, and those that this project adds."""

from collections.abc import Iterator, Mapping, Sequence

from experiments.confidence import Mean, mean_of
from experiments.papers.team import measures as m
from experiments.papers.team.runs import (
    BOTH,
    LOADS,
    MEDIUM_LOAD,
    OTHERS,
    PREEMPTIONS,
    RULES,
    SLOW_FILTER,
    TEN_SENDERS,
    TeamResults,
)
from experiments.report.figures import Panel, Plot, Table, level, over_time, share_of_requests
from experiments.report.wording import DASH, with_margin
from experiments.run.admission_results import AdmissionStatistics, Reader, scheme, unserved
from experiments.studies.simulate.page import available

_MANAGERS = ("traditional", "team", "cspf")


def make_figures(results: TeamResults) -> list[Plot | Table]:
    return [
        *_published(results),
        *(_side_by_side(results, load) for load in LOADS),
        _victims(results),
        _pair(results),
        _settling(results),
    ]


def _mean(read: Reader, runs: Sequence[AdmissionStatistics]) -> Mean:
    return mean_of(map(read, runs))


def _published(results: TeamResults) -> Iterator[Plot]:
    medium, focused = (
        {policy: results.runs(load, policy) for policy in _MANAGERS}
        for load in ("medium", "focused")
    )
    rejected = share_of_requests("rejected")
    yield Plot(
        "team-3",
        "Figure 3. Rejection ratio",
        [
            over_time("Medium load, over time", "Rejected (%)", rejected, medium),
            _losses("Medium load", medium, m.rejected, m.dropped),
            _losses("Focused load", focused, m.rejected, m.dropped),
        ],
        "A dropped request was admitted, and later preempted with no other path to go to. "
        "The paper's rejection ratio is taken to leave those out.",
    )
    yield Plot(
        "team-4", "Figure 4. Available bandwidth, medium load", available(medium, ("a) ", "b) "))
    )
    measuring = share_of_requests("estimates")
    yield Plot(
        "team-5",
        "Figure 5. Cost, medium load",
        [
            over_time("a) Measurements", "For each 100 requests", measuring, medium),
            over_time("b) Switching", "Cost a second", level("switching_cost"), medium),
        ],
    )
    yield Plot(
        "team-6",
        "Figure 6. Rejection ratio by priority, focused high load",
        [
            _losses("a) Low priority", focused, m.rejected_low, m.dropped_low),
            _losses("b) High priority", focused, m.rejected_high, m.dropped_high),
        ],
        "The paper calls the low priority 0 and the high one 1. Here they are 7 and 0.",
    )


def _losses(
    title: str, policies: Mapping[str, Sequence[AdmissionStatistics]], *reads: Reader
) -> Panel:
    series = {name: [_mean(read, runs) for read in reads] for name, runs in policies.items()}
    return Panel(title, "Requests (%)", "", ["rejected", "dropped"], series)


def _side_by_side(results: TeamResults, load: str) -> Table:
    policies = (*OTHERS, "team")
    reads = {
        "Rejected (%)": m.rejected,
        "Rejected, high priority (%)": m.rejected_high,
        "Rejected, low priority (%)": m.rejected_low,
        "Dropped by preemption (%)": m.dropped,
        "Least available (Mb/s)": m.least_mbps,
        "Mean available (Mb/s)": m.mean_mbps,
        "Switching cost a second": m.switching,
        "Total cost a second": m.total_cost,
        "Set up or resized an LSP (%)": m.resizing,
        "Preempted (%)": m.preempting,
        "Rode a chain of LSPs (%)": m.chained,
        "Measurements for 100 requests": m.measuring,
        "Checks of new paths that failed (%)": m.failed_checks,
        "SPeCRA on shortest path (%)": scheme("cspf"),
        "SPeCRA on widest path (%)": scheme("widest"),
        "SPeCRA on maximum utility (%)": scheme("utility"),
    }
    rows = [
        [title, *(with_margin(_mean(read, results.runs(load, policy))) for policy in policies)]
        for title, read in reads.items()
    ]
    title = f"The {load} load, with plain policies beside"
    note = (
        "The policy ecmp is plain IP, which refuses nothing. Its available bandwidth is below 0 "
        "where a link is offered more than it can carry, so it would lose packets there."
    )
    return Table(f"team-{load}", title, ["Figure", *policies], rows, note)


def _settling(results: TeamResults) -> Table:
    rows = [
        [
            f"{each.warm_up_s:,} s",
            *map(with_margin, each.drifts.values()),
            "yes" if each.settled else "no",
        ]
        for each in results.settlings
    ]
    columns = ["Warm-up", *(f"Drift, {load} load (Mb/s)" for load in LOADS), "Settled"]
    note = (
        "The drift is the change in TEAM's mean available bandwidth from the end of the warm-up to "
        f"the time that is measured. It must be under {results.size.most_drift_mbps:.0f} Mb/s."
    )
    return Table("team-settling", "The test of the warm-up", columns, rows, note)


def _victims(results: TeamResults) -> Plot:
    def panel(title: str, unit: str, read: Reader) -> Panel:
        means = [_mean(read, results.runs("preemption", policy)) for policy in PREEMPTIONS]
        return Panel(title, unit, "", PREEMPTIONS, {"": means})

    return Plot(
        "team-preemption",
        "Preemption policies, focused high load with eight priorities",
        [
            panel("LSPs preempted", "In a run", m.preempted),
            panel("Cascading beyond level 0", "Preempting decisions (%)", m.cascading),
            panel("Deepest cascading level", "Level", m.deepest_level),
            panel("Wasted bandwidth", "Mb/s in a run", m.wasted_mbps),
            panel("Victims not rerouted", "Preempted LSPs (%)", m.destroyed),
            panel("Rejected", "Requests (%)", m.rejected),
        ],
        "The letters say what a policy weighs, in order: priority (P), wasted bandwidth (B) and "
        "the number of LSPs (N). RND chooses at random.",
    )


def _pair(results: TeamResults) -> Plot:
    loads = results.size.erlangs

    def excess(erlangs: int, rule: str) -> Mean:
        runs = (results.of_pair(erlangs, name) for name in (rule, "optimal"))
        return mean_of(share and share - 100 for share in m.relative(m.total_cost, *runs))

    costs = {rule: [_mean(m.total_cost, results.of_pair(e, rule)) for e in loads] for rule in RULES}
    over = {rule: [excess(e, rule) for e in loads] for rule in ("per_request", "threshold")}
    axis = "Offered load (erlangs)"
    return Plot(
        "team-pair",
        "Rules for LSP set-up, between one pair of routers",
        [
            Panel("Bandwidth, switching and signalling", "Cost a second", axis, loads, costs),
            Panel("Cost above the optimal policy's", "%", axis, [str(e) for e in loads], over),
        ],
    )


def make_sweeps(results: TeamResults) -> list[Plot | Table]:
    note = f"Seeds at each added point: {results.size.sweep_seeds}."
    loads, axis = sorted([*results.size.loads_percent, MEDIUM_LOAD]), "Offered load (% of capacity)"
    runs = {policy: [results.at_load(load, policy) for load in loads] for policy in _MANAGERS}
    turned_away = {policy: [_mean(unserved, each) for each in runs[policy]] for policy in runs}
    pairs = zip(runs["team"], runs["traditional"], strict=True)
    fewer = [mean_of(m.saved(m.rejected, *pair)) for pair in pairs]
    preempting = [_mean(m.preempting, each) for each in runs["team"]]
    least = {policy: [_mean(m.least_mbps, each) for each in runs[policy]] for policy in runs}
    panels = [
        Panel("Rejected or dropped", "Requests (%)", axis, loads, turned_away),
        Panel("Fewer rejections", "%", axis, loads, {"team": fewer}, published=75),
        Panel("Preempting", "Requests (%)", axis, loads, {"team": preempting}, published=0.5),
        Panel("Least available", "Mb/s", axis, loads, least),
    ]
    title = f"Other loads, with equal pairs (the medium load is {MEDIUM_LOAD}%)"
    cases = {
        "As above": results.at_cost(1),
        **{
            f"Signalling costs {factor} times as much": results.at_cost(factor)
            for factor in results.size.signalling_factors
        },
        **{x.capitalize(): results.runs(x, "team") for x in (SLOW_FILTER, TEN_SENDERS, BOTH)},
    }
    reads = {
        "Set up or resized an LSP (19%)": m.resizing,
        "Measurements for 100 requests (30)": m.measuring,
        "Found no room on their LSP (%)": m.routed,
        "Rode a chain (%)": m.chained,
        "Rejected (%)": m.rejected,
    }
    base = results.runs("medium", "traditional")
    rows = [
        [
            name,
            *(with_margin(_mean(read, own)) for read in reads.values()),
            # With other senders, the traditional manager's run would be another too.
            DASH
            if name.lower() in (TEN_SENDERS, BOTH)
            else with_margin(mean_of(m.relative(m.switching, own, base[: len(own)]))),
        ]
        for name, own in cases.items()
    ]
    columns = ["Medium load", *reads, "Switching cost (40%)"]
    more = (
        f"The paper's figures are in brackets. {note} The ten edge routers are those with most "
        "links, and offer the same load in all."
    )
    return [
        Plot("team-load", title, panels, note),
        Table("team-cost", "Other costs, filters and senders", columns, rows, more),
    ]

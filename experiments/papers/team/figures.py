"""The paper's Figures 3 to 6, and those that this project adds."""

from collections.abc import Iterator, Mapping, Sequence

from experiments.confidence import Mean, mean_of
from experiments.papers.team import measures as m
from experiments.papers.team.runs import MEDIUM_LOAD, PREEMPTIONS, RULES, TeamResults
from experiments.report.figures import Panel, Plot, Table, level, over_time, share_of_requests
from experiments.report.wording import with_margin
from experiments.run.admission_results import AdmissionStatistics, Reader, scheme
from experiments.studies.simulate.page import available

_MANAGERS = ("traditional", "team")


def make_figures(results: TeamResults) -> list[Plot | Table]:
    return [
        *_published(results),
        _side_by_side(results),
        _victims(results),
        _pair(results),
        *_sweeps(results),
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
        "Figure 3. Rejection ratio, medium load",
        [
            over_time("Over time", "Rejected (%)", rejected, medium),
            _losses("After the warm-up", medium, m.rejected, m.dropped),
        ],
        "A dropped request was admitted, and later preempted with no other path to go to. "
        "The paper's rejection ratio is taken to leave those out.",
    )
    yield Plot(
        "team-4", "Figure 4. Available bandwidth, medium load", available(medium, ("a) ", "b) "))
    )
    measuring = share_of_requests("measuring")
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


def _side_by_side(results: TeamResults) -> Table:
    cases = [(load, policy) for load in ("medium", "focused") for policy in _MANAGERS]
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
        "Needed a measurement (%)": m.measuring,
        "SPeCRA on shortest path (%)": scheme("cspf"),
        "SPeCRA on widest path (%)": scheme("widest"),
        "SPeCRA on maximum utility (%)": scheme("utility"),
    }
    rows = [
        [title, *(with_margin(_mean(read, results.runs(*case))) for case in cases)]
        for title, read in reads.items()
    ]
    columns = ["Figure", *(f"{load.capitalize()}, {policy}" for load, policy in cases)]
    return Table("team-loads", "Both loads side by side", columns, rows)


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


def _sweeps(results: TeamResults) -> Iterator[Plot]:
    note = (
        f"A sensitivity sweep, with {results.size.sweep_seeds} seeds at each added point. It shows "
        "how far an input that the paper leaves out decides a figure. No claim is judged on it."
    )
    loads, axis = sorted([*results.size.loads_percent, MEDIUM_LOAD]), "Offered load (% of capacity)"
    old, team = ([results.at_load(load, policy) for load in loads] for policy in _MANAGERS)
    rejected = {
        name: [_mean(m.rejected, runs) for runs in each]
        for name, each in zip(_MANAGERS, (old, team), strict=True)
    }
    fewer = [mean_of(m.saved(m.rejected, *pair)) for pair in zip(team, old, strict=True)]
    preempting = [_mean(m.preempting, runs) for runs in team]
    yield Plot(
        "team-load",
        f"Sensitivity to the load, with equal pairs (the medium load is {MEDIUM_LOAD}%)",
        [
            Panel("Rejected", "Requests (%)", axis, loads, rejected),
            Panel("Fewer rejections", "%", axis, loads, {"team": fewer}, published=75),
            Panel("Preempting", "Requests (%)", axis, loads, {"team": preempting}, published=0.5),
        ],
        note,
    )
    factors = [1, *results.size.signalling_factors]
    base = results.runs("medium", "traditional")
    team = [results.at_cost(factor) for factor in factors]
    switching = [mean_of(m.relative(m.switching, runs, base[: len(runs)])) for runs in team]
    panels = (
        ("Set up or resized an LSP", "Requests (%)", [_mean(m.resizing, r) for r in team], 19),
        ("Needed a measurement", "Requests (%)", [_mean(m.measuring, r) for r in team], 30),
        ("Switching cost", "% of the traditional manager's", switching, 40),
    )
    axis = "Cost of signalling (times the default)"
    yield Plot(
        "team-cost",
        "Sensitivity to the cost of signalling, medium load",
        [
            Panel(title, unit, axis, factors, {"team": means}, published=published)
            for title, unit, means, published in panels
        ],
        note,
    )

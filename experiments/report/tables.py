"""The tables that the terminal and the reports share: admission, signalling, and the optimum."""

from collections.abc import Iterable, Sequence

from experiments.confidence import mean_of
from experiments.report.figures import Table
from experiments.report.wording import DASH, number, rate, seconds, with_margin
from experiments.run.admission_results import indicators_to_show
from experiments.run.optimum_gap import Judged, OptimumGap
from experiments.run.results import Run

COLUMNS = {
    "carried_bps": "Carried (Mb/s)",
    "admissible_bps": "Most possible",
    "carried_gap_percent": "Short by (%)",
    "peak_percent": "Peak (%)",
    "least_peak_percent": "Least possible",
    "peak_gap_percent": "Above by (%)",
}
NO_GAP = "A policy that leaves some demand out has no distance from the least peak."
_WHAT = "These are reservations at the rates as written, not traffic,"


def admission_rows(runs: Sequence[Run]) -> list[tuple[str, list[str]]]:
    """Each row's title, with a figure for each run. Empty if the rows add nothing to the totals."""
    every = [run.admission for run in runs]
    by_kind = any(a.rejected and max(len(a.by_priority), len(a.by_class)) > 1 for a in every)
    if not by_kind and not any(a.actions.preempted or a.actions.reduced for a in every):
        return []
    return [
        (each.title, [with_margin(mean_of([each.read(one)])) for one in every])
        for each in indicators_to_show(every)
        if each.group in ("Requests", "Preemption") and not each.key.endswith("_bps")
    ]


def signalling_table(runs: Sequence[Run]) -> Table | None:
    """Messages and times, with a column for each run. None if no run's routers send messages."""
    every = [run.admission for run in runs]
    rows = [
        [each.title, *(with_margin(mean_of([each.read(one)])) for one in every)]
        for each in indicators_to_show(every)
        if each.group == "Signalling"
    ]
    if any(run.timing.converged_s is not None for run in runs):
        rows.append(["Convergence time (s)", *(number(run.timing.converged_s) for run in runs)])
    note = "A message counts each time that a router sends it or passes it on."
    if any(run.signalling for run in runs):
        note += " A set-up lasts from the head end's Path until its Resv comes."
    columns = ["Figure", *(run.policy for run in runs)]
    return Table("signalling", "Signalling", columns, rows, note) if rows else None


def optimum_table(runs: Iterable[Judged]) -> Table | None:
    """A row for each policy, over its seeds. None if no bandwidth was requested."""
    policies: dict[str, list[OptimumGap]] = {}
    for run in runs:
        if run.optimum:
            policies.setdefault(run.policy, []).append(run.optimum)
    if not policies:
        return None
    every = [each for own in policies.values() for each in own]
    notes = [_moment(next(iter(policies.values())))]
    notes += [each.note for each in every if each.note][:1]
    if any(each.least_peak_percent and each.peak_gap_percent is None for each in every):
        notes.append(NO_GAP)
    rows = [[policy, *cells(own)] for policy, own in policies.items()]
    columns = ["Policy", *COLUMNS.values()]
    return Table("optimum", "Distance from the optimum", columns, rows, " ".join(notes))


def avoidable_shortfall(distance: OptimumGap | None) -> str | None:
    """A few words on a policy that left demand out although all of it could fit."""
    if not distance or not distance.carried_gap_percent:
        return None
    if distance.admissible_bps != distance.offered_bps:
        return None
    share = 100 * distance.carried_bps // distance.offered_bps
    return f"its paths fit {share}% of the requested bandwidth; the network has room for all"


def cells(seeds: Sequence[OptimumGap]) -> list[str]:
    """The `COLUMNS` of one policy, as means over its seeds.

    A figure that any seed lacks gets no mean, because the seeds that have it are the easy ones.
    """
    found = []
    for key in COLUMNS:
        values = [getattr(each, key) for each in seeds]
        unit = 1e6 if key.endswith("_bps") else 1
        known = None not in values
        found.append(with_margin(mean_of(round(x / unit, 6) for x in values)) if known else DASH)
    return found


def _moment(seeds: Sequence[OptimumGap]) -> str:
    """The note that says which moment the table describes."""
    if len(seeds) > 1:
        return f"{_WHAT} at each seed's busiest moment."
    (one,) = seeds
    cut_off = f", of which {rate(one.cut_off_bps)} is cut off" * bool(one.cut_off_bps)
    return (
        f"{_WHAT} at the busiest moment: just before {seconds(one.at_s)}, "
        f"with {rate(one.offered_bps)} requested{cut_off}."
    )

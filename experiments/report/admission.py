"""What the terminal and the report of a run show of its admission statistics."""

from collections.abc import Sequence

from experiments.confidence import mean_of
from experiments.report.wording import with_margin
from experiments.run.admission_results import telling
from experiments.run.results import Run


def admission_rows(runs: Sequence[Run]) -> list[tuple[str, list[str]]]:
    """Each title with a figure for each run; nothing if the totals say it all."""
    every = [run.admission for run in runs]
    by_kind = any(a.rejected and max(len(a.by_priority), len(a.by_class)) > 1 for a in every)
    if not by_kind and not any(a.actions.preempted or a.actions.reduced for a in every):
        return []
    return [
        (each.title, [with_margin(mean_of([each.read(one)])) for one in every])
        for each in telling(every)
        if each.group in ("Requests", "Preemption") and not each.key.endswith("_bps")
    ]

"""What the terminal and the report both show of a sweep."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from controllers.units import count
from experiments.report.exhibits import Table
from experiments.report.wording import averaging, capitalised, with_margin
from experiments.sweep.figures import Figure, Outcome
from experiments.sweep.grid import Setting
from experiments.sweep.points import Record

_MOST_NOTICES = 8


def stamp(outcome: Outcome) -> str:
    """The line that every plot and table carries, since each may be copied on its own."""
    grid = outcome.grid
    parts = [capitalised(grid.backend.how)]
    if any(run.vm for _, run in outcome.runs()) and not grid.backend.vm:
        parts.append("in the lab VM")
    scales = {float(setting.parcel.scenario.get("scale") or 1) for setting in grid.settings}
    if scales != {1} and "throughput_bps" in outcome.figures:
        parts.append(f"traffic divided by {f'{min(scales):g}' if len(scales) == 1 else 'scale'}")
    parts.append(averaging(len(grid.seeds)))
    if outcome.failed:
        parts.append(f"{count(len(outcome.failed), 'failed point')} left out")
    if doubted := sum(map(outcome.untrusted, grid.settings)):
        parts.append(f"{count(doubted, 'point')} not to be trusted")
    return "; ".join(parts) + "."


def means_table(outcome: Outcome, figures: Sequence[Figure]) -> Table:
    grid = outcome.grid
    columns = ["Policy", *(axis.name for axis in grid.axes), *(each.heading for each in figures)]
    rows = [
        [
            setting.policy + " (not trusted)" * bool(outcome.untrusted(setting)),
            *grid.labels(setting),
            *(with_margin(each.shown(outcome.means(setting)[each.key])) for each in figures),
        ]
        for setting in grid.settings
    ]
    return Table("means", "Means", columns, rows)


def failures_of(outcome: Outcome) -> list[str]:
    return _notices(outcome, ((str(run.error), setting, run) for setting, run in outcome.failed))


def warnings_of(outcome: Outcome) -> list[str]:
    said = ((text, setting, run) for setting, run in outcome.runs() for text in run.warnings)
    found = _notices(outcome, said)
    if len(outcome.grid.seeds) > 1 and not outcome.failed:
        means = (mean for each in outcome.grid.settings for mean in outcome.means(each).values())
        if not any((mean.margin or 0) > 1e-6 for mean in means):
            found.append("Every seed gave the same figures, so the intervals have no width.")
    return found


def _notices(outcome: Outcome, said: Iterable[tuple[str, Setting, Record]]) -> list[str]:
    """Each text once, with the first point that gave it unless all did."""
    points: dict[str, list[tuple[Setting, Record]]] = defaultdict(list)
    for text, setting, run in said:
        points[text].append((setting, run))
    found = []
    for text, ((setting, run), *others) in points.items():
        where = f"{outcome.grid.describe(setting)}, seed {run.seed}"
        where += f" and {count(len(others), 'more point')}" * bool(others)
        found.append(text if len(others) + 1 == outcome.grid.size else f"{where}: {text}")
    if rest := found[_MOST_NOTICES:]:
        found[_MOST_NOTICES:] = [f"See runs.csv for {len(rest):,} more."]
    return found

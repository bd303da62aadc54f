"""The report of `sweep`, and the table and notices that the terminal shares with it.

The report has no date, so that the same sweep always gives the same page.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from controllers.units import count
from experiments.build import described
from experiments.report.figures import Panel, Plot, Table
from experiments.report.wording import averaging, capitalised, shorten, with_margin
from experiments.studies.sweep.grid import Setting
from experiments.studies.sweep.points import DISTANCES, PointRecord
from experiments.studies.sweep.results import SweepMetric, SweepResult
from testbed.delivery import PARTIAL

_MOST_NOTICES, _MOST_ROWS = 8, 500
MOST_PANELS = 24
_MOST_LINES, _MOST_COLUMNS, _LOG_FROM = 8, 4, 20
_LETTERS_ACROSS, _LETTERS_UP = 120, 30


def render_sweep(outcome: SweepResult) -> str:
    from experiments.report.page import policy_settings, render  # Matplotlib is slow to import.
    from experiments.report.plots import draw

    grid, metrics = outcome.grid, outcome.shown_metrics
    layout, origin = SweepFigures(outcome), stamp(outcome)
    return render(
        "sweep",
        grid=grid,
        scenario=grid.scenario,
        origin=origin,
        missing=missing_of(outcome),
        failures=failures_of(outcome),
        warnings=warnings_of(outcome),
        plots=list(layout.plots(metrics)) if len(outcome.failed) < outcome.finished else [],
        panels_left_out=layout.left_out,
        most_panels=MOST_PANELS,
        draw=partial(draw, stamp=origin),
        distances=any(each.key in DISTANCES for each in metrics),
        table=means_table(outcome, metrics),
        most_rows=_MOST_ROWS,
        settings=policy_settings(grid.scenario),
        version=described(),
    )


def stamp(outcome: SweepResult) -> str:
    """The line that every plot and table carries, since a reader may copy one alone."""
    grid = outcome.grid
    parts = [capitalised(grid.mode.how)]
    if any(run.vm for _, run in outcome.runs()) and not grid.mode.vm:
        parts.append("in the lab VM")
    scales = {float(setting.packed.scenario.get("scale") or 1) for setting in grid.settings}
    if scales != {1} and "throughput_bps" in outcome.metrics:
        parts.append(f"traffic divided by {f'{min(scales):g}' if len(scales) == 1 else 'scale'}")
    parts.append(averaging(len(grid.seeds)))
    if outcome.partial:
        parts.append(f"partial: {outcome.finished:,} of {grid.size:,} points, so means lack seeds")
    if outcome.failed:
        parts.append(f"{count(len(outcome.failed), 'failed point')} left out")
    if doubted := sum(map(outcome.untrusted, grid.settings)):
        parts.append(f"{count(doubted, 'point')} not to be trusted")
    return "; ".join(parts) + "."


def means_table(outcome: SweepResult, metrics: Sequence[SweepMetric]) -> Table:
    grid = outcome.grid
    columns = ["Policy", *(axis.name for axis in grid.axes), *(each.heading for each in metrics)]
    rows = [
        [
            setting.policy + " (not trusted)" * bool(outcome.untrusted(setting)),
            *grid.labels(setting),
            *(with_margin(each.shown(outcome.means(setting)[each.key])) for each in metrics),
        ]
        for setting in grid.settings
    ]
    return Table("means", "Means", columns, rows)


def missing_of(outcome: SweepResult) -> str | None:
    """The warning for a sweep that has not finished."""
    if not outcome.partial:
        return None
    points = f"{outcome.finished:,} of {count(outcome.grid.size, 'point')}"
    return f"{PARTIAL}: only {points} finished: {outcome.stopped_by}."


def failures_of(outcome: SweepResult) -> list[str]:
    return _notices(outcome, ((str(run.error), setting, run) for setting, run in outcome.failed))


def warnings_of(outcome: SweepResult) -> list[str]:
    said = ((text, setting, run) for setting, run in outcome.runs() for text in run.warnings)
    found = _notices(outcome, said)
    if len(outcome.grid.seeds) > 1 and not outcome.failed and not outcome.partial:
        means = (mean for each in outcome.grid.settings for mean in outcome.means(each).values())
        if not any((mean.margin or 0) > 1e-6 for mean in means):
            found.append("Every seed gave the same figures, so the intervals have no width.")
    return found


def _notices(outcome: SweepResult, said: Iterable[tuple[str, Setting, PointRecord]]) -> list[str]:
    """Each text once. Unless all points gave the text, it names the first that did."""
    points: dict[str, list[tuple[Setting, PointRecord]]] = defaultdict(list)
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


@dataclass(frozen=True)
class _Dimension:
    """The policies or a parameter. `numbers` are in the unit that `title` names."""

    position: int
    name: str
    labels: Sequence[str]
    title: str
    numbers: Sequence[float] | None = None

    def at(self, index: int, most: int = 60) -> str:
        label = self.labels[index]
        return f"{self.name} = {shorten(label, most)}" if self.position else label


class SweepFigures:
    """Lays out the plots: one parameter along x, the policies as lines, the rest as panels."""

    def __init__(self, outcome: SweepResult) -> None:
        self._outcome = outcome
        grid = outcome.grid
        self._settings = {(grid.policies.index(x.policy), *x.place): x for x in grid.settings}
        policies, *parameters = _dimensions(outcome)
        varied = [each for each in parameters if len(each.labels) > 1]
        self._x = next((each for each in varied if each.numbers), varied[0] if varied else policies)
        rest = [each for each in varied if each is not self._x]
        self._lines = None if self._x is policies else policies
        if len(policies.labels) == 1 and rest and len(rest[0].labels) <= _MOST_LINES:
            self._lines = rest.pop(0)
        self._rest = rest[::-1]  # So that the first of them changes along a row.
        self._cells = list(itertools.product(*(range(len(each.labels)) for each in self._rest)))
        self.left_out = max(0, len(self._cells) - MOST_PANELS)

    def plots(self, metrics: Sequence[SweepMetric]) -> Iterator[Plot]:
        only, *others = self._outcome.grid.policies
        by = f"by {self._x.name}" + f", with {only}" * (not others and self._x.position > 0)
        if not self._rest:
            panels = [self._panel(each.title, each, ()) for each in metrics]
            yield Plot("figures", f"Results {by}", panels, columns=self._columns(len(panels)))
            return
        cells = self._cells[:MOST_PANELS]
        across = len(self._rest[-1].labels)
        longest = max(len(line) for cell in cells for line in self._title(cell).split("\n"))
        most = min(_MOST_COLUMNS, max(1, _LETTERS_ACROSS // longest))
        columns = self._columns(across) or (across if across <= most else min(3, most))
        for index, each in enumerate(metrics, start=1):
            panels = [self._panel(self._title(cell), each, cell) for cell in cells]
            title = f"{each.title}, {by}"
            yield Plot(f"figure-{index}", title, panels, shared_y=True, columns=columns)

    def _columns(self, panels: int) -> int | None:
        """The panels in a row, or None for the default. Bars need more width than lines."""
        bars = len(self._x.labels) * (len(self._lines.labels) if self._lines else 1)
        letters = len(self._x.labels) * (2 + min(16, max(map(len, self._x.labels))))
        if self._x.numbers or (bars <= 5 and letters <= 30):
            return None
        return 1 if bars > 24 or letters > 60 else min(2, panels)

    def _title(self, cell: Sequence[int]) -> str:
        parts = [each.at(index, 20) for each, index in zip(self._rest, cell, strict=True)]
        return "\n".join(parts[::-1])

    def _panel(self, title: str, metric: SweepMetric, cell: Sequence[int]) -> Panel:
        x, lines = self._x, self._lines
        order = sorted(range(len(x.labels)), key=lambda at: x.numbers[at] if x.numbers else at)
        place = [0] * (1 + len(self._outcome.grid.axes))
        for each, index in zip(self._rest, cell, strict=True):
            place[each.position] = index
        series = {}
        for line in range(len(lines.labels)) if lines else [0]:
            place[lines.position if lines else 0] = line
            means = []
            for index in order:
                place[x.position] = index
                setting = self._settings[tuple(place)]
                means.append(metric.shown(self._outcome.means(setting)[metric.key]))
            series[lines.at(line) if lines else ""] = means
        unit = metric.heading if len(metric.heading) <= _LETTERS_UP else metric.unit
        if not x.numbers:
            return Panel(title, unit, x.title, x.labels, series)
        xs = sorted(x.numbers)
        # Evenly spaced values have their middle one half-way, however far apart the ends are.
        steep = xs[0] > 0 and xs[-1] >= _LOG_FROM * xs[0] and xs[(len(xs) - 1) // 2] < xs[-1] / 4
        return Panel(title, unit, x.title, xs, series, log_x=steep and len(xs) > 2)


def _dimensions(outcome: SweepResult) -> Iterator[_Dimension]:
    yield _Dimension(0, "policy", outcome.grid.policies, "")
    for position, axis in enumerate(outcome.grid.axes, start=1):
        name = _brief(axis.name, [other.name for other in outcome.grid.axes])
        if not (found := axis.quantities):
            yield _Dimension(position, name, axis.labels, name)
            continue
        largest = max(found, key=lambda each: each.in_base)
        unit = largest.unit or "times the scenario's" * (axis.name == "load")
        numbers = [float(each.in_base / largest.size) for each in found]
        yield _Dimension(position, name, axis.labels, f"{name} ({unit})" if unit else name, numbers)


def _brief(name: str, names: Sequence[str]) -> str:
    """Shorten a long path to its last keys, if no other path ends with the same keys."""
    keys = name.split(".")
    for start in range(len(keys)):
        end = ".".join(keys[start:])
        if len(end) <= 20 and sum(f".{other}".endswith(f".{end}") for other in names) == 1:
            return end
    return name

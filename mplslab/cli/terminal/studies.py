"""JOINED: What `simulate` and `reproduce` print.

What `sweep` prints.

What `compare` and `survey` print. Without `tables`, only the notes are, on standard error.
"""

import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.text import Text

from controllers.units import count, format_rate, format_time
from experiments.report.figures import Table
from experiments.report.tables import optimum_table
from experiments.scenario.model import Scenario
from experiments.studies.optimum.page import (
    absences,
    by_policy,
    comparison_table,
    splitting,
    survey_table,
)
from experiments.studies.optimum.results import ComparisonRow, OptimumResult, SurveyRow
from experiments.studies.simulate.results import Databases, Simulation
from experiments.studies.simulate.tables import figure_rows, stamp, warnings_of
from experiments.studies.sweep.grid import Grid
from experiments.studies.sweep.page import failures_of, means_table
from experiments.studies.sweep.page import stamp as sweep_stamp
from experiments.studies.sweep.page import warnings_of as sweep_warnings
from experiments.studies.sweep.points import PointRecord
from experiments.studies.sweep.results import SweepMetric, SweepResult, grid_json, setting_json
from mplslab.cli.terminal.summary import show_places, show_table
from mplslab.cli.terminal.tables import console, plain, table

if TYPE_CHECKING:
    from experiments.papers.chapter import Chapter


def show_simulation(scenario: Scenario, result: Simulation, folder: Path, tables: bool) -> None:
    """Without `tables`, only the warnings and the paths are printed, and on standard error."""
    out = console(stderr=not tables)
    if tables:
        for run in result.runs:
            if run.tables and run.seed == result.seeds[0]:
                _show_databases(out, f"{run.policy}, seed {run.seed}, simulated", run.tables)
        title = f"{scenario.name}: {format_time(scenario.duration_s)}"
        if scenario.warm_up_s:
            title += f", less a warm-up of {format_time(scenario.warm_up_s)}"
        out.print(Text(f"\n{title}", style="bold"))
        out.print(f"{stamp(len(result.seeds))}\n")
        rows = table("", *(f">{each.policy}" for each in result.summary))
        for group, members in groupby(figure_rows(result), key=lambda row: row.group):
            rows.add_row(Text(group, style="bold"))
            for row in members:
                rows.add_row(f"  {row.title}", *(plain(out, cell) for cell in row.cells))
        out.print(rows)
        show_table(out, optimum_table(result.runs))
    for warning in [*warnings_of(result), *(fault.warning for fault in result.faults)]:
        out.print(Text(f"Warning: {warning}", style="yellow"), soft_wrap=not out.is_terminal)
    show_places(out, folder)


def show_claims(chapters: Sequence["Chapter"], folder: Path) -> None:
    out = console()
    for chapter in chapters:
        title = f"{chapter.paper}: {chapter.held} of {len(chapter.claims)} claims hold"
        out.print(Text(f"\n{title}", style="bold"))
        out.print(" ".join([chapter.how, *chapter.caveats]), "")
        for topic, claims in groupby(chapter.claims, key=lambda claim: claim.topic):
            rows = table(topic, "Published", "Ours", "Holds")
            for claim in claims:
                verdict = Text("yes") if claim.holds else Text("no", style="yellow")
                rows.add_row(claim.claim, claim.theirs, plain(out, claim.ours), verdict)
            out.print("", rows)
    out.print("\nThe report gives each claim's rule, and the reason for each that fails.")
    show_places(out, folder)


def _show_databases(out: Console, whose: str, databases: Databases) -> None:
    common = ("From", "To", "Class", ">Priority", ">Bandwidth")
    lsps = table("LSP", *common, ">In use", "State", "Path", "Labels")
    for lsp in databases.lsps:
        rates = format_rate(lsp.bandwidth_bps), format_rate(lsp.used_bps)
        ends = lsp.source, lsp.destination, lsp.traffic_class, str(lsp.priority)
        way = "-".join(lsp.path or ()), " ".join(map(str, lsp.labels))
        lsps.add_row(lsp.name, *ends, *rates, lsp.state, *way)
    requests = table("Request", *common, "State", "LSPs")
    for each in databases.requests:
        ends = each.source, each.destination, each.traffic_class, str(each.priority)
        rate = format_rate(each.bandwidth_bps)
        requests.add_row(each.name, *ends, rate, each.state, ", ".join(each.lsps))
    for kind, rows in (("LSPs", lsps), ("Requests", requests)):
        out.print(Text(f"\n{kind} at the end ({whose})", style="bold"))
        out.print(rows if rows.row_count else "None.")


_MOST_ROWS, _MOST_FIGURES = 60, 4


def show_sweep(
    outcome: SweepResult, figures: Sequence[SweepMetric], folder: Path, tables: bool
) -> None:
    """Without `tables`, only the notices and the paths are printed, and on standard error."""
    out, grid = console(stderr=not tables), outcome.grid
    if tables:
        out.print(Text(f"\n{grid.scenario.name}: {count(grid.size, 'point')}", style="bold"))
        out.print(f"{sweep_stamp(outcome)}\n")
        means, named = means_table(outcome, figures[:_MOST_FIGURES]), 1 + len(grid.axes)
        rows = table(*means.columns[:named], *(f">{each}" for each in means.columns[named:]))
        for row in means.rows[:_MOST_ROWS]:
            rows.add_row(*(plain(out, cell) for cell in row))
        out.print(rows)
        if rest := means.rows[_MOST_ROWS:]:
            out.print(f"See summary.csv for {count(len(rest), 'more row')}.")
    for warning in sweep_warnings(outcome):
        out.print(Text(f"Warning: {warning}", style="yellow"), soft_wrap=not out.is_terminal)
    for failure in failures_of(outcome):
        out.print(Text(f"Failed: {failure}", style="red"), soft_wrap=not out.is_terminal)
    if outcome.failed:
        out.print(f"To run the failed points again, add --retry --out {folder}", soft_wrap=True)
    show_places(out, folder)


def show_points(grid: Grid, records: Mapping[tuple[str, int], PointRecord], as_json: bool) -> None:
    points = [
        (setting, seed, _state(records.get((setting.key, seed))))
        for setting in grid.settings
        for seed in grid.seeds
    ]
    if as_json:
        listed = [setting_json(grid, x) | {"seed": n, "state": state} for x, n, state in points]
        print(json.dumps(grid_json(grid) | {"points": listed}, indent=1))
        return
    for setting, seed, state in points:
        print(f"{state:<7} {grid.describe(setting)}, seed {seed}")
    states = Counter(state for _, _, state in points)
    counted = ", ".join(f"{number:,} {state}" for state, number in states.items())
    print(f"\n{count(grid.size, 'point')}, to be {grid.backend.how}: {counted}.")


def _state(record: PointRecord | None) -> str:
    return "to run" if record is None else "done" if record.error is None else "failed"


_MOST_FAILURES = 15


def show_comparison(study: OptimumResult[ComparisonRow], folder: Path, tables: bool) -> None:
    _show(study, folder, tables, [comparison_table(study.rows)], names=2)


def show_survey(study: OptimumResult[SurveyRow], folder: Path, tables: bool) -> None:
    exhibits = (survey_table(rows, _MOST_FAILURES) for rows in by_policy(study.rows))
    _show(study, folder, tables, exhibits, names=1)


def _show(
    study: OptimumResult[Any], folder: Path, tables: bool, exhibits: Iterable[Table], names: int
) -> None:
    out = console(stderr=not tables)
    for exhibit in exhibits if tables else ():
        show_table(out, exhibit, names)
    if study.split:
        out.print(f"For every policy, demands were split into {splitting(study.split)}.")
    for line in absences(study):
        out.print(line, soft_wrap=not out.is_terminal)
    show_places(out, folder)

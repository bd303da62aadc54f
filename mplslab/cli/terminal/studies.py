"""What `simulate`, `reproduce`, `sweep`, `compare` and `survey` print.

With `as_json`, standard output has only the JSON. Warnings and paths then go to standard error.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.text import Text

from controllers.units import count, format_rate, format_time
from experiments.report.figures import Table
from experiments.report.steps import steps_table
from experiments.report.tables import optimum_table
from experiments.run.results import as_json as to_json
from experiments.scenario.model import Scenario
from experiments.studies.optimum import page as optimum_page
from experiments.studies.optimum import ranking
from experiments.studies.optimum.results import ComparisonRow, OptimumResult, SurveyRow
from experiments.studies.simulate.results import Databases, Simulation
from experiments.studies.simulate.tables import figure_rows, missing_of, stamp_of, warnings_of
from experiments.studies.sweep import page as sweep_page
from experiments.studies.sweep.grid import Grid
from experiments.studies.sweep.points import PointRecord
from experiments.studies.sweep.results import SweepResult, grid_json, outcome_json, setting_json
from mplslab.cli.terminal.summary import show_places, show_table
from mplslab.cli.terminal.tables import console, plain, print_json, print_line, table

if TYPE_CHECKING:
    from experiments.papers.reproduce import Reproduction

_MOST_ROWS, _MOST_METRICS, _MOST_FAILURES = 60, 4, 15
_MARKS = {"standing": "green", "failing": "red", "untestable": "yellow", "undecided": "yellow"}


def show_simulation(scenario: Scenario, as_json: bool, result: Simulation, folder: Path) -> None:
    out = console(stderr=as_json)
    if as_json:
        print_json(to_json(result))
    else:
        for run in result.runs:
            if run.tables and run.seed == result.seeds[0]:
                _show_databases(out, f"{run.policy}, seed {run.seed}, simulated", run.tables)
        title = f"{scenario.name}: {format_time(scenario.duration_s)}"
        if scenario.warm_up_s:
            title += f", less a warm-up of {format_time(scenario.warm_up_s)}"
        out.print(Text(f"\n{title}", style="bold"))
        out.print(f"{stamp_of(result)}\n")
        rows = table("", *(f">{each.policy}" for each in result.summary))
        for group, members in groupby(figure_rows(result), key=lambda row: row.group):
            rows.add_row(Text(group, style="bold"))
            for row in members:
                rows.add_row(f"  {row.title}", *(plain(out, cell) for cell in row.cells))
        out.print(rows)
        show_table(out, optimum_table(result.runs))
        show_table(out, steps_table(result.runs))
    _warn(out, *warnings_of(result), *missing_of(result))
    show_places(out, folder)


def show_claims(result: "Reproduction", folder: Path) -> None:
    from experiments.papers.common.packets import TOPIC as ON_PACKETS

    out = console()
    for chapter in result.chapters:
        out.print(Text(f"\n{chapter.paper}: {chapter.score}", style="bold"))
        for finding in chapter.findings:
            print_line(out, plain(out, finding))
        out.print()
        for number, claim in enumerate(chapter.conclusions, start=1):
            mark = f"{claim.mark.capitalize()}:", f"bold {_MARKS[claim.status]}"
            out.print(Text.assemble(f"{number}. ", mark, f" {claim.claim}."))
            print_line(out, f"   {plain(out, claim.evidence or '')}")
        out.print()
        for claim in chapter.unscored:
            if claim.topic == ON_PACKETS:
                print_line(out, plain(out, f"{claim.claim}: {claim.ours}."))
        print_line(out, plain(out, " ".join([chapter.how, *chapter.caveats])))
    if result.chapters:
        out.print("\nThe report has a plot for each conclusion, and the papers' other figures.")
    _warn(out, result.missing)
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


def show_sweep(as_json: bool, outcome: SweepResult, folder: Path) -> None:
    out, grid = console(stderr=as_json), outcome.grid
    if as_json:
        print_json(outcome_json(outcome))
    else:
        out.print(Text(f"\n{grid.scenario.name}: {count(grid.size, 'point')}", style="bold"))
        out.print(f"{sweep_page.stamp(outcome)}\n")
        means = sweep_page.means_table(outcome, outcome.shown_metrics[:_MOST_METRICS])
        named = 1 + len(grid.axes)
        rows = table(*means.columns[:named], *(f">{each}" for each in means.columns[named:]))
        for row in means.rows[:_MOST_ROWS]:
            rows.add_row(*(plain(out, cell) for cell in row))
        out.print(rows)
        if rest := means.rows[_MOST_ROWS:]:
            out.print(f"See summary.csv for {count(len(rest), 'more row')}.")
    _warn(out, *sweep_page.warnings_of(outcome), sweep_page.missing_of(outcome))
    for failure in sweep_page.failures_of(outcome):
        print_line(out, f"Failed: {failure}", "red")
    if outcome.partial:
        out.print(f"To run the rest, give the same command with --out {folder}", soft_wrap=True)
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
        print_json(grid_json(grid) | {"points": listed})
        return
    for setting, seed, state in points:
        print(f"{state:<7} {grid.describe(setting)}, seed {seed}")
    states = Counter(state for _, _, state in points)
    counted = ", ".join(f"{number:,} {state}" for state, number in states.items())
    print(f"\n{count(grid.size, 'point')}, to be {grid.mode.how}: {counted}.")


def _state(record: PointRecord | None) -> str:
    return "to run" if record is None else "done" if record.error is None else "failed"


def show_comparison(as_json: bool, result: OptimumResult[ComparisonRow], folder: Path) -> None:
    out = console()
    for finding in () if as_json else ranking.findings(result.rows):
        print_line(out, plain(out, f"\n{finding.subject}: {finding.text}"))
    _show_optimum(result, folder, as_json, optimum_page.comparison_tables(result.rows), names=2)


def show_survey(as_json: bool, result: OptimumResult[SurveyRow], folder: Path) -> None:
    policies = optimum_page.by_policy(result.rows)
    tables = (optimum_page.survey_table(rows, _MOST_FAILURES) for rows in policies)
    _show_optimum(result, folder, as_json, tables, names=1)


def _show_optimum(
    result: OptimumResult[Any], folder: Path, as_json: bool, tables: Iterable[Table], names: int
) -> None:
    out = console(stderr=as_json)
    if as_json:
        print_json(result.to_json())
    else:
        for each in tables:
            show_table(out, optimum_page.marked(each, result), names)
    if parts := optimum_page.splitting(result.split):
        out.print(f"For every policy, demands were split into {parts}.")
    for line in optimum_page.left_out_of(result):
        print_line(out, line)
    _warn(out, *optimum_page.warnings_of(result), optimum_page.missing_of(result))
    show_places(out, folder)


def _warn(out: Console, *warnings: str | None) -> None:
    for warning in filter(None, warnings):
        print_line(out, f"Warning: {warning}", "yellow")

"""What `sweep` prints."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from rich.text import Text

from controllers.units import count
from experiments.studies.sweep.figures import Figure, Outcome
from experiments.studies.sweep.grid import Grid
from experiments.studies.sweep.page import failures_of, means_table, stamp, warnings_of
from experiments.studies.sweep.points import Record
from experiments.studies.sweep.tables import grid_json, setting_json
from mplslab.cli.terminal.console import console, plain, table
from mplslab.cli.terminal.summary import show_places

_MOST_ROWS, _MOST_FIGURES = 60, 4


def show_sweep(outcome: Outcome, figures: Sequence[Figure], folder: Path, tables: bool) -> None:
    """Without `tables`, only the notices and the paths are printed, and on standard error."""
    out, grid = console(stderr=not tables), outcome.grid
    if tables:
        out.print(Text(f"\n{grid.scenario.name}: {count(grid.size, 'point')}", style="bold"))
        out.print(f"{stamp(outcome)}\n")
        means, named = means_table(outcome, figures[:_MOST_FIGURES]), 1 + len(grid.axes)
        rows = table(*means.columns[:named], *(f">{each}" for each in means.columns[named:]))
        for row in means.rows[:_MOST_ROWS]:
            rows.add_row(*(plain(out, cell) for cell in row))
        out.print(rows)
        if rest := means.rows[_MOST_ROWS:]:
            out.print(f"See summary.csv for {count(len(rest), 'more row')}.")
    for warning in warnings_of(outcome):
        out.print(Text(f"Warning: {warning}", style="yellow"), soft_wrap=not out.is_terminal)
    for failure in failures_of(outcome):
        out.print(Text(f"Failed: {failure}", style="red"), soft_wrap=not out.is_terminal)
    if outcome.failed:
        out.print(f"To run the failed points again, add --retry --out {folder}", soft_wrap=True)
    show_places(out, folder)


def show_points(grid: Grid, records: Mapping[tuple[str, int], Record], as_json: bool) -> None:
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


def _state(record: Record | None) -> str:
    return "to run" if record is None else "done" if record.error is None else "failed"

"""What `compare` and `survey` print. Without `tables`, only the notes are, on standard error."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from experiments.report.figures import Table
from experiments.studies.optimum.outcomes import Failure, Outcome, Study
from experiments.studies.optimum.pages import (
    absences,
    by_policy,
    comparison_table,
    splitting,
    survey_table,
)
from mplslab.cli.terminal.console import console
from mplslab.cli.terminal.optimum import show_table
from mplslab.cli.terminal.summary import show_places

_MOST_FAILURES = 15


def show_comparison(study: Study[Outcome], folder: Path, tables: bool) -> None:
    _show(study, folder, tables, [comparison_table(study.rows)], names=2)


def show_survey(study: Study[Failure], folder: Path, tables: bool) -> None:
    exhibits = (survey_table(rows, _MOST_FAILURES) for rows in by_policy(study.rows))
    _show(study, folder, tables, exhibits, names=1)


def _show(
    study: Study[Any], folder: Path, tables: bool, exhibits: Iterable[Table], names: int
) -> None:
    out = console(stderr=not tables)
    for exhibit in exhibits if tables else ():
        show_table(out, exhibit, names)
    if study.split:
        out.print(f"For every policy, demands were split into {splitting(study.split)}.")
    for line in absences(study):
        out.print(line, soft_wrap=not out.is_terminal)
    show_places(out, folder)

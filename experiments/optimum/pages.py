"""The reports of `compare` and `survey`."""

from collections.abc import Sequence
from typing import Any

from markupsafe import Markup

from experiments.confidence import Mean, mean_of
from experiments.optimum.outcomes import Failure, Outcome, Study
from experiments.optimum.tables import (
    STAMP,
    absences,
    by_policy,
    comparison_table,
    heading_of,
    splitting,
    survey_table,
)
from experiments.report.exhibits import Panel, Plot, Table
from experiments.report.plots import draw
from experiments.report.templating import render


def comparison_page(study: Study[Outcome]) -> str:
    return _page(study, "Policies beside the optimum", [comparison_table(study.rows)], names=2)


def survey_page(study: Study[Failure]) -> str:
    policies = by_policy(study.rows)
    title = f"Single-link failures: {heading_of(study.rows[0])}"
    chart = draw(_ranked([rows[1:] for rows in policies]), STAMP) if len(policies[0]) > 1 else None
    return _page(study, title, [survey_table(rows) for rows in policies], names=1, chart=chart)


def _page(
    study: Study[Any], title: str, tables: Sequence[Table], names: int, chart: Markup | None = None
) -> str:
    return render(
        "study",
        study=study,
        title=title,
        tables=tables,
        names=names,
        chart=chart,
        splitting=splitting(study.split),
        absences=absences(study),
    )


def _ranked(policies: Sequence[Sequence[Failure]]) -> Plot:
    """Each line is sorted by itself, so it shows how many failures are worse than any level."""

    def line(values: Sequence[float | None]) -> list[Mean]:
        return [mean_of([value]) for value in sorted(values, key=lambda value: -(value or 0))]

    def missing(row: Failure, bps: int | None) -> float | None:
        return None if bps is None else 100 * (1 - bps / row.optimum.offered_bps)

    lost = {
        rows[0].policy: line([missing(row, row.optimum.carried_bps) for row in rows])
        for rows in policies
    }
    peaks = {rows[0].policy: line([row.optimum.peak_percent for row in rows]) for rows in policies}
    first = policies[0]
    lost["the bound"] = line([missing(row, row.optimum.admissible_bps) for row in first])
    peaks["the bound"] = line([row.optimum.least_peak_percent for row in first])
    ranks, axis = list(range(1, len(first) + 1)), "Failures, the worst first"
    panels = [
        Panel("Cut off or lost", "Share of the demand (%)", axis, ranks, lost),
        Panel("Fullest link; the bound is for all the demand", "Per cent", axis, ranks, peaks),
    ]
    return Plot("failures", "After the repair", panels)

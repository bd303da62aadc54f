"""The reports of `compare` and `survey`, and the tables that the terminal and the CSV share."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

from markupsafe import Markup

from controllers.units import count
from experiments.confidence import Mean, mean_of
from experiments.report import steps
from experiments.report.figures import Panel, Plot, Table
from experiments.report.findings import Finding
from experiments.report.tables import COLUMNS, NO_GAP, cells
from experiments.report.wording import attributed, listing, number, rate
from experiments.run.csv_tables import render_table
from experiments.run.optimum_gap import STEP_COLUMNS
from experiments.studies.optimum.ranking import RULE, by_case, findings, heading_of
from experiments.studies.optimum.results import ComparisonRow, LeftOut, OptimumResult, SurveyRow
from testbed.delivery import PARTIAL

STAMP = "Simulated: these are reservations, and no packets were sent."
_SPLIT_HINT = (
    "It may carry part of a request, where a policy loses all of it; "
    "smaller parts (--split) can narrow the difference."
)
_NOT_IN_FIRST_COLUMNS = ("optimum", "unserved", "steps", "warnings", "rank")
_MOST_WARNINGS = 12
_HINT_FROM = 0.01
"""The hint is given if a policy loses this share of the demand more than the optimum."""


def comparison_tables(rows: Sequence[ComparisonRow]) -> list[Table]:
    """One for each network and load, with the best policy first."""
    tables = []
    for own in by_case(rows):
        titles, note = [*COLUMNS.values(), "Moves"], f"{RULE} {_note(own)}"
        figures = [[*cells([row.optimum]), count(row.moves)] for row in own]
        if own[0].steps:
            titles, figures = list(steps.COLUMNS), [steps.cells([row.steps]) for row in own]
            note = f"{note} {steps.bounds_sentence(own[0].steps)} {steps.NOTE}"
        lines = [[str(row.rank), row.policy, *x] for row, x in zip(own, figures, strict=True)]
        title = f"Policies beside the optimum: {heading_of(own[0])}"
        tables.append(Table("comparison", title, ["Rank", "Policy", *titles], lines, note))
    return tables


def by_policy(rows: Sequence[SurveyRow]) -> list[list[SurveyRow]]:
    return [list(own) for _, own in groupby(rows, key=lambda row: row.policy)]


def survey_table(rows: Sequence[SurveyRow], most: int | None = None) -> Table:
    """One policy's rows: the whole network, and then the `most` worst failures."""
    whole, failures = [row for row in rows if row.is_whole], _failures(rows)
    lines = []
    for row in [*whole, *failures[:most]]:
        optimum = row.optimum
        amounts = optimum.cut_off_bps, row.lost_bps, _least_lost_bps(row)
        lost = [number(None if bps is None else bps / 1e6) for bps in amounts]
        lines.append([link_name(row), *lost, *cells([optimum])[3:], count(row.moves)])
    peaks = list(COLUMNS.values())[3:]
    metric = _new_metric(rows)
    first = f"Link at metric {metric}" if metric else "Link down"
    columns = [first, "Cut off (Mb/s)", "Lost (Mb/s)", "Least lost", *peaks, "Moves"]
    title = f"{heading_of(rows[0])} under {rows[0].policy}"
    if rest := len(rows) - len(lines):
        title += f", without {count(rest, f'milder {_trouble(rows)}')}"
    return Table("survey", title, columns, lines, f"{survey_finding(rows)} {_note(rows)}")


def survey_finding(rows: Sequence[SurveyRow]) -> str:
    first, failures = rows[0], _failures(rows)
    # A partial survey may lack the row of the whole network.
    always_cut_off_bps = first.optimum.cut_off_bps if first.is_whole else 0
    cutting = sum(row.optimum.cut_off_bps > always_cut_off_bps for row in failures)
    losing = [row for row in failures if row.lost_bps]
    text = (
        f"{rate(first.optimum.offered_bps)} is requested. "
        f"Of {count(len(failures), _trouble(rows))}, "
        f"{cutting} cut some of it off and {len(losing)} lost some"
    )
    if not losing or any(_least_lost_bps(row) is None for row in losing):
        return f"{text}."
    unavoidable = sum(bool(_least_lost_bps(row)) for row in losing)
    text += f"; the best routing would lose some in {unavoidable}."
    excess = max(row.lost_bps - (_least_lost_bps(row) or 0) for row in losing)
    return f"{text} {_SPLIT_HINT}" if excess > _HINT_FROM * first.optimum.offered_bps else text


def missing_of(result: OptimumResult[Any]) -> str | None:
    """The warning for a study that was stopped."""
    if not (unfinished := result.unfinished):
        return None
    return (
        f"{PARTIAL}: only {unfinished.finished:,} of {count(unfinished.planned, 'run')} finished: "
        f"{unfinished.cause}. Some rows are missing for {listing(unfinished.policies, 10)}."
    )


def marked(table: Table, result: OptimumResult[Any]) -> Table:
    """The title says if the study is partial, since a reader may copy the table alone."""
    return replace(table, title=f"{table.title} (partial)") if result.partial else table


def left_out_of(result: OptimumResult[Any]) -> list[str]:
    """A line for each reason. It names the networks, unless the reason holds on all of them."""
    reasons: dict[str, list[LeftOut]] = {}
    for each in result.left_out:
        reasons.setdefault(each.reason, []).append(each)
    everywhere = {each.network for each in (*result.rows, *result.left_out)}
    lines = []
    for reason, group in reasons.items():
        networks = list(dict.fromkeys(each.network for each in group))
        where = f" on {listing(networks)}" * (len(networks) < len(everywhere))
        policies = listing(list(dict.fromkeys(each.policy for each in group)), 10)
        lines.append(f"Left out{where}: {policies}: {reason.rstrip('.')}.")
    return lines


def splitting(limit: str | None) -> str | None:
    return limit and f"parts of at most {limit}" + " of the smallest link" * ("%" in limit)


def csv_table(result: dict[str, Any]) -> str:
    """Takes the study's JSON. The names of unserved requests are too many for a cell."""
    rows = []
    for row in result["rows"]:
        own = {key: value for key, value in row.items() if key not in _NOT_IN_FIRST_COLUMNS}
        rank = {"rank": row["rank"]} if row["rank"] else {}
        rows.append(own | row["optimum"] | {"split": result["split"], "simulated": True} | rank)
    return render_table(list(rows[0]), rows)


def steps_csv(result: dict[str, Any]) -> str:
    about = ["network", "load_percent", "factor", "policy"]
    rows = (row | step | {"simulated": True} for row in result["rows"] for step in row["steps"])
    return render_table([*about, *STEP_COLUMNS, "simulated"], rows)


def warnings_of(result: OptimumResult[Any]) -> list[str]:
    said = (
        (text, f"{row.policy} on {heading_of(row)}") for row in result.rows for text in row.warnings
    )
    return list(attributed(said, policies=0).values())[:_MOST_WARNINGS]


def link_name(row: SurveyRow) -> str:
    if row.srlg is not None:
        return f"group {row.srlg}"
    if row.between is None:
        return "none"
    return "-".join(row.between) + (f" number {row.parallel}" if row.parallel else "")


def _failures(rows: Sequence[SurveyRow]) -> list[SurveyRow]:
    return [row for row in rows if not row.is_whole]


def _new_metric(rows: Sequence[SurveyRow]) -> int | None:
    return next((row.metric for row in rows if row.metric), None)


def _trouble(rows: Sequence[SurveyRow]) -> str:
    return "change" if _new_metric(rows) else "failure"


def _least_lost_bps(row: SurveyRow) -> int | None:
    optimum = row.optimum
    if optimum.admissible_bps is None:
        return None
    connected = optimum.offered_bps - optimum.cut_off_bps
    least = connected - optimum.admissible_bps
    return least if least > 1e-7 * connected else 0  # Less is within the solver's tolerance.


def _note(rows: Sequence[ComparisonRow]) -> str:
    notes = dict.fromkeys(row.optimum.note for row in rows if row.optimum.note)
    gaps = (gap for row in rows for gap in (row.optimum, *row.steps))
    gapless = any(gap.least_peak_percent and gap.peak_gap_percent is None for gap in gaps)
    return " ".join([STAMP, *list(notes)[:3], *[NO_GAP] * gapless])


def comparison_page(result: OptimumResult[ComparisonRow]) -> str:
    from experiments.report.plots import draw  # Matplotlib is slow to import.

    charts = []
    for index, own in enumerate(by_case(result.rows)):
        if own[0].steps:  # The best policies, and the two that are most used.
            usual = [row for row in own if row.policy in ("cspf", "ecmp")]
            others = [row for row in own if row not in usual][: steps.MOST_LINES - len(usual)]
            shown = steps.steps_of(row for row in own if row in (*usual, *others))
            title = f"Step by step: {heading_of(own[0])}"
            charts.append(draw(steps.steps_plot(shown, f"steps-{index}", title), STAMP))
    tables = comparison_tables(result.rows)
    return _page(result, "Policies beside the optimum", tables, 2, charts, findings(result.rows))


def survey_page(result: OptimumResult[SurveyRow]) -> str:
    from experiments.report.plots import draw  # Matplotlib is slow to import.

    policies = by_policy(result.rows)
    kind = "Single-link failures"
    if _new_metric(result.rows):
        kind = "Changes of one link's metric"
    elif any(row.srlg for row in result.rows):
        kind = "Failures of links and shared-risk groups"
    title = f"{kind}: {heading_of(result.rows[0])}"
    # The lines compare only on the same failures, and in a partial survey some policies lack some.
    links = set.intersection(*({(r.link, r.srlg) for r in _failures(rows)} for rows in policies))
    common = [[row for row in rows if (row.link, row.srlg) in links] for rows in policies]
    stamp = STAMP + f" {PARTIAL}." * result.partial
    charts = [draw(_ranked(common), stamp)] if links else []
    return _page(result, title, [survey_table(rows) for rows in policies], names=1, charts=charts)


def _page(
    result: OptimumResult[Any],
    title: str,
    tables: Sequence[Table],
    names: int,
    charts: Sequence[Markup],
    found: Sequence[Finding] = (),
) -> str:
    from experiments.report.page import render  # Matplotlib is slow to import.

    return render(
        "study",
        study=result,
        title=title,
        tables=[marked(table, result) for table in tables],
        names=names,
        charts=charts,
        findings=found,
        warnings=warnings_of(result),
        splitting=splitting(result.split),
        missing=missing_of(result),
        absences=left_out_of(result),
    )


def _ranked(policies: Sequence[Sequence[SurveyRow]]) -> Plot:
    """Each line is sorted separately, so it shows how many failures exceed a given level."""

    def line(values: Sequence[float | None]) -> list[Mean]:
        return [mean_of([value]) for value in sorted(values, key=lambda value: -(value or 0))]

    def missing(row: SurveyRow, bps: int | None) -> float | None:
        return None if bps is None else 100 * (1 - bps / row.optimum.offered_bps)

    lost = {
        rows[0].policy: line([missing(row, row.optimum.carried_bps) for row in rows])
        for rows in policies
    }
    peaks = {rows[0].policy: line([row.optimum.peak_percent for row in rows]) for rows in policies}
    first = policies[0]
    lost["the bound"] = line([missing(row, row.optimum.admissible_bps) for row in first])
    peaks["the bound"] = line([row.optimum.least_peak_percent for row in first])
    ranks, axis = (
        list(range(1, len(first) + 1)),
        f"{_trouble(first).capitalize()}s, the worst first",
    )
    panels = [
        Panel("Cut off or lost", "Share of the demand (%)", axis, ranks, lost),
        Panel("Fullest link; the bound is for all the demand", "Per cent", axis, ranks, peaks),
    ]
    return Plot("failures", "After the repair", panels)

"""What `simulate` and `reproduce` print."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console
from rich.text import Text

from controllers.units import format_rate, format_time
from experiments.report.optimum import optimum_table
from experiments.scenario.model import Scenario
from experiments.studies.simulate.results import Databases, Simulation
from experiments.studies.simulate.tables import figure_rows, stamp, warnings_of
from mplslab.cli.terminal.console import console, plain, table
from mplslab.cli.terminal.optimum import show_table
from mplslab.cli.terminal.summary import show_places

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
    for warning in [*warnings_of(result), *(fault.lack for fault in result.faults)]:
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

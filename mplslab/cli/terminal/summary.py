"""What `run` prints, and the closing lines and tables that the other studies share with it."""

from collections.abc import Sequence
from pathlib import Path

from rich.console import Console
from rich.text import Text

from controllers.topology import Topology
from controllers.units import count, format_rate, format_time
from experiments.report.figures import Table
from experiments.report.findings import completions
from experiments.report.outages import outages
from experiments.report.steps import steps_table
from experiments.report.tables import (
    admission_rows,
    avoidable_shortfall,
    optimum_table,
    signalling_table,
)
from experiments.report.wording import DASH
from experiments.run.output import REPORT, json_text
from experiments.run.results import FlowResult, Result, Run
from experiments.scenario.model import LinkEvent, Scenario
from mplslab.cli.terminal.tables import console, plain, print_line, table

_MOST_FLOW_ROWS = 30
_MOST_LISTED = 5


def show_run(scenario: Scenario, as_json: bool, result: Result, folder: Path) -> None:
    if as_json:
        print(json_text(result.to_json(), ascii_only=True))
    show_result(scenario, result, folder, tables=not as_json)


def show_result(scenario: Scenario, result: Result, folder: Path, tables: bool = True) -> None:
    """Without `tables`, only the warnings and the paths are printed, and on standard error."""
    out, runs = console(stderr=not tables), result.runs
    if tables:
        flows = count(len(runs[0].flows), "flow")
        title = f"{scenario.name}: {flows} for {format_time(scenario.duration_s)}, {runs[0].how}"
        out.print(Text(f"\n{title}\n", style="bold"))
        small = len(runs[0].flows) * len(runs) <= _MOST_FLOW_ROWS
        if small:
            _show_flows(out, scenario, runs)
        _show_totals(out, runs)
        _show_admission(out, scenario, runs)
        _show_signalling(out, scenario, runs)
        _show_auto_bandwidth(out, runs)
        # With few flows the table of bounds adds little, unless the policy `optimal` runs.
        bounds = not small or any(policy.source == "optimal" for policy in scenario.policies)
        for run in runs:
            _show_causes(out, run)
            if not small and (times := " ".join(completions(run))):
                print_line(out, f"{run.policy}: {plain(out, times)}")
            if not bounds and (line := avoidable_shortfall(run.optimum)):
                print_line(out, f"{run.policy}: {line}")
        if bounds:
            show_table(out, optimum_table(runs))
        show_table(out, steps_table(runs))
        _show_outages(out, scenario, runs)
    for warning in dict.fromkeys(warning for run in runs for warning in run.warnings):
        policies = [run.policy for run in runs if warning in run.warnings]
        whose = "" if len(policies) == len(runs) else f" ({', '.join(policies)})"
        print_line(out, f"Warning{whose}: {warning}", "yellow")
    for fault in result.faults:
        if all(run.policy != fault.policy for run in runs):
            print_line(out, f"Warning: {fault.warning}", "yellow")
    show_places(out, folder)


def show_places(out: Console, folder: Path) -> None:
    out.print(f"\nResults: {folder}\nReport:  {(folder / REPORT).absolute()}", soft_wrap=True)


def _show_flows(out: Console, scenario: Scenario, runs: Sequence[Run]) -> None:
    outage = any(isinstance(event, LinkEvent) for event in scenario.events)
    tcp = any(flow.tcp for flow in scenario.flows)
    sized = any(flow.size_bytes for flow in scenario.flows)
    extras = [">Outage ms"] * outage + [">Throughput"] * tcp + [">Completion"] * sized
    rows = table("Policy", "Flow", "Path", ">Sent", ">Loss %", ">Delay ms", *extras)
    for run in runs:
        for flow in run.flows:
            rows.add_row(
                _title(run) if flow is run.flows[0] else "",
                flow.name,
                _route(flow),
                "-" if flow.silent or flow.skipped else f"{flow.sent:,}",
                _loss(flow.loss_percent),
                _number(flow.delay_ms.mean if flow.delay_ms else None),
                *[_number(flow.outage_ms)] * outage,
                *["-" if flow.throughput_bps is None else format_rate(flow.throughput_bps)] * tcp,
                *[_completion(flow)] * sized,
            )
            for line in _shares(flow, scenario.topology):
                rows.add_row("", "", line)
    out.print(rows, "")


def _show_totals(out: Console, runs: Sequence[Run]) -> None:
    rows = table("Policy", ">Admitted", ">Sent", ">Lost", ">Loss %", ">Delay ms", ">Mean hops")
    for run in runs:
        totals = run.totals
        rows.add_row(
            _title(run),
            f"{totals.admitted} of {totals.admitted + totals.rejected}",
            f"{totals.sent:,}",
            f"{totals.sent - totals.received:,}",
            _loss(totals.loss_percent),
            _number(totals.delay_ms),
            _number(totals.hops),
        )
    out.print(rows, "")


def _show_outages(out: Console, scenario: Scenario, runs: Sequence[Run]) -> None:
    if found := outages(scenario, runs):
        rows = table("Policy", ">Outage ms", ">Lost", "Why")
        rows.columns[0].no_wrap = True
        for row in found.rows:
            flow = f"{row.flow.name}: " if row.flow and len(scenario.flows) > 1 else ""
            lost = "-" if row.lost is None else f"{row.lost:,}"
            rows.add_row(_title(row.run), _number(row.ms), lost, plain(out, flow + row.why))
        out.print(Text(plain(out, found.title), style="bold"))
        out.print(rows, "")


def _show_admission(out: Console, scenario: Scenario, runs: Sequence[Run]) -> None:
    if figures := admission_rows(runs):
        title = "Admission" + ", after the warm-up" * (scenario.warm_up_s > 0)
        rows = table(title, *(f">{run.policy}" for run in runs))
        for name, cells in figures:
            rows.add_row(name, *(cell.replace(DASH, "-") for cell in cells))
        out.print(rows, "")


def _show_signalling(out: Console, scenario: Scenario, runs: Sequence[Run]) -> None:
    if not (figures := signalling_table(runs)):
        return
    title = "Signalling" + ", simulated" * runs[0].simulated
    title += ", after the warm-up" * (scenario.warm_up_s > 0)
    rows = table(title, *(f">{policy}" for policy in figures.columns[1:]))
    for row in figures.rows:
        rows.add_row(*(plain(out, cell) for cell in row))
    out.print(rows, "")
    for run in runs:
        if run.signalling and (left_out := run.signalling.messages_left_out):
            kept = len(run.signalling.messages)
            print_line(
                out, f"{run.policy}: messages.csv has {kept:,} of {kept + left_out:,} messages"
            )


def _show_auto_bandwidth(out: Console, runs: Sequence[Run]) -> None:
    sizes = ">First", ">Largest", ">Last", ">Most traffic"
    rows = table("Policy", "Auto-bandwidth", *sizes, ">Resizes", ">Refusals")
    listed = [(run, lsp) for run in runs for lsp in run.auto_bandwidth]
    for run, lsp in listed[:_MOST_FLOW_ROWS]:
        reserved, traffic = lsp.reserved_series, max(filter(None, lsp.measured_series), default=0)
        rates = map(format_rate, (reserved[0], max(reserved), reserved[-1], traffic))
        rows.add_row(_title(run), lsp.name, *rates, str(lsp.resizes), str(lsp.refusals))
    if listed:
        out.print(rows, "")


def _show_causes(out: Console, run: Run) -> None:
    """Where packets were dropped, and why flows had no path."""
    full = sorted((link for link in run.links if link.dropped), key=lambda link: -link.dropped)
    drops = [
        f"link {link.source}->{link.destination} ({format_rate(link.capacity_bps)}) "
        f"dropped {count(link.dropped, 'packet')}"
        for link in full
    ]
    refusals = [
        f"{flow.name} {'ended without a path' if flow.admitted else 'was rejected'}: {flow.reason}"
        for flow in run.flows
        if flow.reason and not flow.is_reverse  # Once for both ways.
    ]
    for lines in (drops, refusals):
        for line in lines[:_MOST_LISTED]:
            print_line(out, f"{run.policy}: {line}")
        if len(lines) > _MOST_LISTED:
            out.print(f"{run.policy}: and {len(lines) - _MOST_LISTED} more, in the report")


def _title(run: Run) -> Text:
    return Text.assemble(run.policy, (" (partial)" * run.partial, "yellow"))


def _route(flow: FlowResult) -> Text:
    if flow.skipped:
        return Text("not reached", style="yellow")
    if not flow.path:
        return Text("rejected", style="yellow")
    fates = {
        "preempted": flow.preempted,
        "reduced": flow.reduced,
        "ended without a path": flow.reason is not None,
    }
    said = ", ".join(fate for fate, so in fates.items() if so)
    route = f"{flow.path_count:,} paths" if flow.paths else "-".join(flow.path)
    return Text.assemble(route, (f" ({said})" if said else "", "yellow"))


def _shares(flow: FlowResult, topology: Topology) -> list[str]:
    """A line for each of a divided flow's largest paths. Parallel links are named by number."""
    lines = []
    for each in (shown := flow.paths[:_MOST_LISTED]):
        parallel = [str(n) for n in each.links if topology.arcs[2 * (n - 1)].number]
        links = f" (link {', '.join(parallel)})" * bool(parallel)
        lines.append(f"{each.share_percent:3.0f} % {'-'.join(each.path)}{links}")
    if shown and (more := (flow.path_count or 0) - len(shown)):
        lines.append(f"{100 - sum(x.share_percent for x in shown):3.0f} % on {more:,} more")
    return lines


def _completion(flow: FlowResult) -> Text:
    if flow.completion_s is not None:
        return Text(f"{flow.completion_s:.3f} s")
    return Text("unfinished", style="yellow") if flow.size_bytes and flow.admitted else Text("-")


def _loss(percent: float | None) -> Text:
    text = "<0.1" if percent and percent < 0.05 else _number(percent)
    return Text(text, style="red" if percent else "")


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.1f}"


def show_table(out: Console, figure: Table | None, names: int = 1) -> None:
    """The first `names` columns hold words, and the others numbers."""
    if figure is None:
        return
    titles = (">" * (index >= names) + title for index, title in enumerate(figure.columns))
    rows = table(*titles)
    for column in rows.columns[names:]:  # Two lines, so that the table fits 80 columns.
        column.header = "\n".join(str(column.header).rsplit(" ", 1))
    for row in figure.rows:
        rows.add_row(*(plain(out, cell) for cell in row))
    out.print(Text(f"\n{figure.title}", style="bold"))
    out.print(rows)
    print_line(out, plain(out, figure.note))

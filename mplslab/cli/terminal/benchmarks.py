"""What `bench` prints."""

from collections.abc import Sequence
from dataclasses import asdict, replace

from rich.text import Text

from experiments.bench.figures import BenchmarkFigure
from experiments.bench.suite import BenchmarkResult
from mplslab.cli.terminal.tables import console, print_json, table


def show(outcomes: Sequence[BenchmarkResult], judge: bool, as_json: bool) -> None:
    if not judge:
        outcomes = [
            replace(each, figures=[replace(figure, target=None) for figure in each.figures])
            for each in outcomes
        ]
    if as_json:
        print_json([_json(outcome) for outcome in outcomes])
        return
    rows = table("What", ">Measured", "Baseline", ">Ratio", "Target")
    for outcome in outcomes:
        for figure in outcome.figures:
            baseline = _amount(figure.baseline, figure.unit)
            rows.add_row(
                figure.what,
                _amount(figure.value, figure.unit),
                baseline and f"{baseline}, {figure.baseline_is}",
                _amount(figure.ratio, ""),
                _verdict(figure),
            )
    out = console()
    if rows.row_count:
        out.print(rows)
    for outcome in outcomes:
        if outcome.skipped:
            out.print(f"{outcome.name} was not measured: {outcome.skipped}", style="yellow")
        if outcome.failed:
            out.print(f"{outcome.name} failed: {outcome.failed}", style="red")


def _json(outcome: BenchmarkResult) -> dict[str, object]:
    figures = [asdict(f) | {"ratio": f.ratio, "met": f.met} for f in outcome.figures]
    return asdict(outcome) | {"figures": figures}


def _amount(value: float | None, unit: str) -> str:
    if value is None:
        return ""
    return f"{value:{',.0f' if value >= 100 else '.3g'}} {unit}".strip()


def _verdict(figure: BenchmarkFigure) -> Text:
    if figure.target is None:
        return Text()
    limit = _amount(figure.target.limit, "times" if figure.target.of_baseline else figure.unit)
    word, style = ("met", "green") if figure.met else ("missed", "red")
    return Text.assemble(f"{figure.target.side} {limit}: ", (word, style))

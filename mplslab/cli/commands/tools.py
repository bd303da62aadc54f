"""The commands that need no lab: `topo`, `validate`, `doctor`, `schema`, `chart` and `bench`."""

import math
import os
from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from controllers.errors import InputError
from mplslab.cli.commands.options import AsJson
from mplslab.cli.terminal.tables import print_json
from mplslab.lab import Lab

app = typer.Typer()
topo = typer.Typer(help="List, inspect, draw and convert topologies.", no_args_is_help=True)

Source = Annotated[
    str,
    typer.Argument(
        help="A built-in name, zoo:NAME, sndlib:NAME, or a file: YAML, GraphML, GML, SNDlib, "
        "REPETITA, pyNTM, node-link JSON, CSV or a Mininet Topo. Options follow after commas, "
        "as in net.gml,capacity=1Gbps,demands=matrix.csv."
    ),
]
Force = Annotated[bool, typer.Option("--force", help="Replace a file that exists.")]


@topo.command("list")
def list_topologies(
    collection: Annotated[
        str | None, typer.Argument(help="zoo or sndlib; the built-in ones if not given.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the topologies that can be used by name."""
    from mplslab.cli.terminal import files

    files.list_topologies(collection, as_json)


@topo.command()
def show(
    source: Source,
    draw: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw it in an .svg, .png or .pdf file.")
    ] = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Show a topology's routers, links and demands, or draw it."""
    from mplslab.cli.terminal import files

    files.show(source, draw, force, as_json)


@topo.command()
def convert(
    source: Source,
    out: Annotated[Path, typer.Argument(help="The file to write: .yaml, or .py for Mininet.")],
    lsps: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write a pyNTM model's LSPs, for `up --lsps`."),
    ] = None,
    force: Force = False,
) -> None:
    """Write a topology in any format as our YAML, to edit by hand, or for `mn --custom`."""
    from mplslab.cli.terminal import files

    files.convert(source, out, lsps, force)


@app.command()
def validate(file: Annotated[str, typer.Argument(help="A scenario, a topology or LSPs.")]) -> None:
    """Check a file without running it."""
    from mplslab.cli.terminal import files

    files.validate(file)


@app.command()
def doctor() -> None:
    """Say what this machine can do, and how to get the rest."""
    from mplslab.cli.terminal import doctor

    raise typer.Exit(0 if doctor.examine() else 1)


class FileKind(str, Enum):
    topology = "topology"
    scenario = "scenario"
    lsps = "lsps"


@app.command()
def schema(
    kind: Annotated[
        FileKind | None, typer.Argument(case_sensitive=False, help="The kind of file.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Write KIND.schema.json there; without KIND, all of them."
        ),
    ] = None,
) -> None:
    """Print a kind of file's JSON Schema, for an editor."""
    from experiments.disk import save
    from experiments.scenario.schemas.file_schemas import schema_text

    if out is None:
        if kind is None:
            raise InputError("name a kind of file (topology, scenario or lsps), or give --out DIR")
        print(schema_text(kind.value), end="")
        return
    for each in [kind] if kind else FileKind:
        path = out / f"{each.value}.schema.json"
        save(path, schema_text(each.value).encode(), force=True)
        print(f"Wrote {path}")


class ChartKind(str, Enum):
    xbar = "xbar"
    ewma = "ewma"


class DecimalMark(str, Enum):
    point = "point"
    comma = "comma"


@app.command()
def chart(
    kind: Annotated[ChartKind, typer.Argument(case_sensitive=False, help="The kind of chart.")],
    file: Annotated[Path, typer.Argument(help="Numbers, one a line, or a table such as CSV.")],
    subgroup: Annotated[int, typer.Option(metavar="N", min=1, help="Values for each point.")] = 5,
    baseline: Annotated[
        int, typer.Option(metavar="M", min=1, help="Subgroups that the limits are estimated from.")
    ] = 5,
    smoothing: Annotated[
        float, typer.Option("--lambda", metavar="X", help="EWMA's weight for the latest subgroup.")
    ] = 0.2,
    recalculate: Annotated[
        bool, typer.Option("--recalculate", help="After a signal, take a new baseline.")
    ] = False,
    western_electric: Annotated[
        bool, typer.Option("--western-electric", help="For X-bar, also signal on runs of points.")
    ] = False,
    printed: Annotated[
        bool, typer.Option("--as-printed", help="EWMA's wider limits, as the ARS paper has them.")
    ] = False,
    carry: Annotated[
        bool, typer.Option("--carry", help="EWMA's average goes on through a recalculation.")
    ] = False,
    center: Annotated[
        float | None, typer.Option(metavar="X", help="A known mean, in place of a baseline.")
    ] = None,
    sigma: Annotated[
        float | None, typer.Option(metavar="X", help="The known deviation of single values.")
    ] = None,
    column: Annotated[
        str | None, typer.Option(metavar="NAME", help="A heading, or a position from 1.")
    ] = None,
    decimal: Annotated[
        DecimalMark | None, typer.Option(help="The decimal mark, if the file leaves it in doubt.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A .png, .svg or .pdf; a new file in results/ if not."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Draw a control chart of a column of numbers. With --json, only if --out is given."""
    from controllers.measurement import charts
    from experiments.scenario.reading.column import read_column
    from mplslab.cli.terminal import control_chart

    known = None
    if center is not None or sigma is not None:
        if (
            center is None
            or sigma is None
            or sigma < 0
            or not math.isfinite(9 * sigma + abs(center))
        ):
            raise InputError("--center and --sigma go together, and sigma cannot be negative")
        known = charts.Process(center, sigma)
    try:
        rules: charts.Rules = "western-electric" if western_electric else "extreme"
        design = charts.Design(kind.value, subgroup, baseline, smoothing, rules, printed, carry)
    except ValueError as error:
        raise InputError(str(error)) from None
    data = read_column(file, column, decimal and ("," if decimal is DecimalMark.comma else "."))
    try:
        result = charts.chart(data.values, design, recalculate, known)
    except ValueError as error:
        raise InputError(f"{file}: {error}") from None
    picture = None
    if out or not as_json:
        from experiments.report.control_chart import save  # Matplotlib is slow to import.

        picture = save(result, design, file, data.name, out)
    if as_json:
        print_json(control_chart.as_json(result))
    control_chart.show(result, design, data, picture, tables=not as_json)


@app.command()
def bench(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME]...",
            help="help, placement, preemption, team, optimal, survey, series, up, forwarding, "
            "install, largest, setup, refresh or convergence; all if not given.",
        ),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Small sizes, for which the targets do not hold.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Measure this machine's speed, each figure beside its baseline."""
    import tempfile

    from experiments.bench import figures, suite
    from mplslab.cli.terminal import benchmarks, progress

    size = figures.QUICK if quick else figures.BenchmarkSize()
    with tempfile.TemporaryDirectory() as labs, progress.showing() as observer:
        os.environ["MPLSLAB_HOME"] = labs  # Do not touch the user's own labs.
        outcomes = list(suite.run(names or (), size, Lab.up, observer))
    benchmarks.show(outcomes, judge=not quick, as_json=as_json)
    raise typer.Exit(any(outcome.failed for outcome in outcomes))

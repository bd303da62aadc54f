"""`chart`."""

import json
import math
from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from controllers.errors import InputError
from mplslab.cli.commands.options import AsJson

app = typer.Typer()


class Kind(str, Enum):
    xbar = "xbar"
    ewma = "ewma"


class Mark(str, Enum):
    point = "point"
    comma = "comma"


@app.command()
def chart(
    kind: Annotated[Kind, typer.Argument(case_sensitive=False, help="The kind of chart.")],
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
        Mark | None, typer.Option(help="The decimal mark, if the file leaves it in doubt.")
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
    from mplslab.cli.terminal import charted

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
        design = charts.Design(kind.value, subgroup, baseline, smoothing, rules, printed)
    except ValueError as error:
        raise InputError(str(error)) from None
    data = read_column(file, column, decimal and ("," if decimal is Mark.comma else "."))
    try:
        result = charts.chart(data.values, design, recalculate, known)
    except ValueError as error:
        raise InputError(f"{file}: {error}") from None
    picture = None
    if out or not as_json:
        from experiments.report.control_chart import save  # Matplotlib is slow to import.

        picture = save(result, design, file, data.name, out)
    if as_json:
        print(json.dumps(charted.as_json(result), indent=1))
    charted.show(result, design, data, picture, tables=not as_json)

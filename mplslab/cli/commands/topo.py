"""`topo list`, `topo show` and `topo convert`."""

from pathlib import Path
from typing import Annotated

import typer

from mplslab.cli.commands.options import AsJson

app = typer.Typer(help="List, inspect, draw and convert topologies.", no_args_is_help=True)

Source = Annotated[
    str,
    typer.Argument(
        help="A built-in name, zoo:NAME, sndlib:NAME, or a file: YAML, GraphML, GML, SNDlib, "
        "REPETITA, pyNTM, node-link JSON, CSV or a Mininet Topo. Options follow after commas, "
        "as in net.gml,capacity=1Gbps,demands=matrix.csv."
    ),
]
Force = Annotated[bool, typer.Option("--force", help="Replace a file that exists.")]


@app.command("list")
def list_topologies(
    collection: Annotated[
        str | None, typer.Argument(help="zoo or sndlib; the built-in ones if not given.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the topologies that can be used by name."""
    from mplslab.cli.terminal import topologies

    topologies.list_topologies(collection, as_json)


@app.command()
def show(
    source: Source,
    draw: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw it in an .svg, .png or .pdf file."),
    ] = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Show a topology's routers, links and demands, or draw it."""
    from mplslab.cli.terminal import topologies

    topologies.show(source, draw, force, as_json)


@app.command()
def convert(
    source: Source,
    out: Annotated[Path, typer.Argument(help="The .yaml file to write.")],
    lsps: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write a pyNTM model's LSPs, for `up --lsps`."),
    ] = None,
    force: Force = False,
) -> None:
    """Write a topology in any format as our YAML, to edit by hand."""
    from mplslab.cli.terminal import topologies

    topologies.convert(source, out, lsps, force)

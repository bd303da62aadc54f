"""`bench`."""

import os
from typing import Annotated

import typer

from mplslab.cli.commands.options import AsJson
from mplslab.lab import Lab

app = typer.Typer()


@app.command()
def bench(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME]...",
            help="help, placement, team, up, forwarding, install or largest; all if not given.",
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

    size = figures.QUICK if quick else figures.Size()
    with tempfile.TemporaryDirectory() as labs, progress.showing() as observer:
        os.environ["MPLSLAB_HOME"] = labs  # The user's own labs are left alone.
        outcomes = list(suite.run(names or (), size, Lab.up, observer))
    benchmarks.show(outcomes, judge=not quick, as_json=as_json)
    raise typer.Exit(any(outcome.failed for outcome in outcomes))

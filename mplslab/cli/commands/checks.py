"""`validate` and `doctor`."""

from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def validate(file: Annotated[str, typer.Argument(help="A scenario, a topology or LSPs.")]) -> None:
    """Check a file without running it."""
    from mplslab.cli.terminal import inspection

    inspection.validate(file)


@app.command()
def doctor() -> None:
    """Say what this machine can do, and how to get the rest."""
    from mplslab.cli.terminal import doctor

    raise typer.Exit(0 if doctor.examine() else 1)

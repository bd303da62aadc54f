"""The commands for a user's own OpenFlow application, which `up --controller` starts."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from mplslab.cli.commands.options import AsJson, LabName
from mplslab.cli.terminal import application
from mplslab.cli.terminal.tables import show
from mplslab.lab import Lab

app = typer.Typer(
    help="Restart and watch your own OpenFlow application, from `up --controller`.",
    no_args_is_help=True,
)

_FOLLOW_EVERY_S = 0.3


@app.command()
def restart(
    file: Annotated[
        Path | None, typer.Argument(metavar="[APP.py]", help="Another application to run.")
    ] = None,
    lab: LabName = None,
    as_json: AsJson = False,
) -> None:
    """Load the edited application, and run it on empty tables. Exit with 1 if it has errors."""
    show(as_json, state := Lab(lab).restart_application(file), application.restarted)
    raise typer.Exit(bool(state["errors"]))


@app.command()
def log(
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Go on, until Ctrl-C.")] = False,
    lab: LabName = None,
    as_json: AsJson = False,
) -> None:
    """Print what the application has logged and printed, and its tracebacks."""
    the_lab = Lab(lab)
    show(as_json, state := the_lab.application(), application.log)
    if not (follow or as_json or state["log"]):
        print("The application has printed nothing.")
    with suppress(KeyboardInterrupt):
        while follow:
            time.sleep(_FOLLOW_EVERY_S)
            before, state = state, the_lab.application(after=state["lines"])
            if state["starts"] != before["starts"]:
                state = the_lab.application()
            if state["log"]:
                show(as_json, state, application.log)


@app.command()
def ports(lab: LabName = None, as_json: AsJson = False) -> None:
    """Print each router's datapath id, bridge and ports, and its host's addresses."""
    show(as_json, Lab(lab).switches(), application.switches)

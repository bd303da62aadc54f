"""Commands for a live lab as a whole."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from mplslab.cli.commands.options import AsJson, LabName, Vm
from mplslab.lab import Lab

app = typer.Typer()


@app.command()
def up(
    topology: Annotated[
        str | None,
        typer.Argument(
            help="A file in any format, or a name. "
            "Without it, the last lab or its controller comes back."
        ),
    ] = None,
    dataplane: Annotated[
        str | None, typer.Option(metavar="NAME", help="openflow (the default), kernel or sim.")
    ] = None,
    policy: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="A name (cspf if not), a .py file, or '{name: cspf, preemption: PB}'.",
        ),
    ] = None,
    lsps: Annotated[
        Path | None, typer.Option(metavar="FILE", help="LSPs to configure from the start.")
    ] = None,
    scale: Annotated[
        float | None, typer.Option(metavar="N", help="Run links and traffic N times slower.")
    ] = None,
    no_php: Annotated[bool, typer.Option("--no-php", help="Pop labels at the egress.")] = False,
    no_transmission_time: Annotated[
        bool, typer.Option("--no-transmission-time", help="Links take no time to send a packet.")
    ] = False,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="For the policy and for traffic patterns.")
    ] = None,
    port: Annotated[
        int | None, typer.Option(metavar="N", help="Also serve the API on 127.0.0.1; 0 ends that.")
    ] = None,
    vm: Vm = False,
    lab: LabName = None,
    as_json: AsJson = False,
) -> None:
    """Start a lab that stays up in the background."""
    from contextlib import redirect_stdout

    from mplslab.cli.terminal import live, progress
    from mplslab.cli.terminal.topologies import show_notes

    with redirect_stdout(sys.stderr), progress.showing() as observer:
        started = Lab.up(
            topology,
            dataplane=dataplane,
            policy=policy,
            lsps=lsps,
            scale=scale,
            php=False if no_php else None,
            transmission_time=False if no_transmission_time else None,
            seed=seed,
            vm=vm or None,
            port=port,
            name=lab,
            progress=observer.stage,
        )
    if topology is not None:
        show_notes(started.topology()["notes"])
    live.show(as_json, started.status(), live.status)
    if not as_json:
        live.since_start(started.events())


@app.command()
def down(lab: LabName = None) -> None:
    """End the lab. `up` alone brings it back, with its LSPs and requests."""
    print("The lab is down." if Lab(lab).down() else "No lab was up.")


@app.command()
def status(lab: LabName = None, as_json: AsJson = False) -> None:
    """Say how the lab is."""
    from mplslab.cli.terminal import live

    live.show(as_json, Lab(lab).status(), live.status)


@app.command()
def events(
    limit: Annotated[int, typer.Option(metavar="N", help="How many.")] = 30,
    lab: LabName = None,
    as_json: AsJson = False,
) -> None:
    """Show what has lately happened in the lab, and why."""
    from mplslab.cli.terminal import live

    live.show(as_json, Lab(lab).events(limit), live.events)


@app.command()
def openapi() -> None:
    """Print the OpenAPI schema of a live lab's HTTP API."""
    from mplslab.server.api.application import application

    print(json.dumps(application(token="").openapi(), indent=1))

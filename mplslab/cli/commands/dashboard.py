"""`dashboard`."""

import sys
from typing import Annotated

import typer

from mplslab.cli.commands.options import LabName
from mplslab.lab import Lab

app = typer.Typer()

_FORWARDED_PORT = 8080


@app.command()
def dashboard(
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="On 127.0.0.1; 0 for any free one.")
    ] = _FORWARDED_PORT,
    lab: LabName = None,
) -> None:
    """Show the live lab in a browser, until Ctrl-C."""
    from contextlib import suppress

    from mplslab.dashboard.server import serve
    from mplslab.server.home import Home

    status = Lab(lab).status()

    def ready(url: str, in_box: bool) -> None:
        print(f"The dashboard of {status['topology']} on {status['dataplane']}:", file=sys.stderr)
        print(url, flush=True)
        if in_box and port == _FORWARDED_PORT:
            hint = "Open it on the host. If that port was taken there, `vagrant port` has another."
            print(hint, file=sys.stderr)
        elif in_box:
            print(f"Vagrant forwards only port {_FORWARDED_PORT} to the host.", file=sys.stderr)
        print("Ctrl-C ends the dashboard, and leaves the lab up.", file=sys.stderr)

    with suppress(KeyboardInterrupt):
        serve(Home.named(lab), port, ready)

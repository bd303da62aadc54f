"""The command line. Each command imports what it needs, so that --help stays quick."""

import io
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated

import typer

from controllers.errors import InputError, LabError, SetupError, terminate
from mplslab import __version__
from mplslab.cli.commands import (
    application,
    diagnostics,
    exercise,
    live,
    reservations,
    studies,
    tools,
)
from mplslab.cli.terminal.help import CommandsByTopic

app = typer.Typer(
    cls=CommandsByTopic,
    help="Learn and test MPLS traffic engineering on real packets. Start with `demo`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.add_typer(studies.app)
app.add_typer(tools.app)
app.add_typer(tools.topo, name="topo")
app.add_typer(live.app)
app.add_typer(diagnostics.app)
app.add_typer(reservations.lsp, name="lsp")
app.add_typer(reservations.request, name="request")
app.add_typer(live.link, name="link")
app.add_typer(live.traffic, name="traffic")
app.add_typer(live.router, name="router")
app.add_typer(application.app, name="controller")
app.add_typer(exercise.app, name="exercise")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"mplslab {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


@contextmanager
def _printing() -> Iterator[None]:
    """Report a full disk under standard output, which may show only at the final flush."""
    try:
        try:
            yield
        finally:
            if sys.stdout:
                with suppress(BrokenPipeError):
                    sys.stdout.flush()
    except OSError as error:
        from experiments.disk import DiskFull, is_full

        if not is_full(error):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Or Python would try again as it exits.
        raise DiskFull(f"cannot write {error.filename or 'the output'}: {error.strerror}") from None


def main() -> None:
    """Exit with 0 when done, 1 when a run or a check failed, and 2 for bad input or usage."""
    signal.signal(signal.SIGTERM, terminate)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # Print ? for what the terminal cannot encode.
    try:
        with _printing():
            app(prog_name="mplslab")
    except LabError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError | SetupError) else 1)

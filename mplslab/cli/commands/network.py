"""`link` and `router`."""

from pathlib import Path
from typing import Annotated

import typer

from mplslab.cli.commands.options import AsJson, LabName, Number, WhatIf
from mplslab.lab import Json, Lab

link = typer.Typer(help="See a live lab's links, and fail them.", no_args_is_help=True)
router = typer.Typer(help="Restart, check and program a live lab's routers.", no_args_is_help=True)

Routers = Annotated[
    list[str],
    typer.Argument(metavar="A [B]", help="A link's two routers, or one for all its links."),
]


@link.command("list")
def list_links(lab: LabName = None, as_json: AsJson = False) -> None:
    """Print the topology table: what is reserved, measured and available on each link."""
    from mplslab.cli.terminal import live

    live.show(as_json, Lab(lab).links(), live.links)


@link.command("down")
def link_down(
    routers: Routers,
    number: Number = None,
    what_if: WhatIf = False,
    lab: LabName = None,
    as_json: AsJson = False,
) -> None:
    """Fail a link."""
    from mplslab.cli.terminal import live

    live.show(as_json, Lab(lab).link_down(*routers, number=number, what_if=what_if), live.outcome)


@link.command("up")
def link_up(
    routers: Routers,
    number: Number = None,
    what_if: WhatIf = False,
    lab: LabName = None,
    as_json: AsJson = False,
) -> None:
    """Restore a link."""
    from mplslab.cli.terminal import live

    live.show(as_json, Lab(lab).link_up(*routers, number=number, what_if=what_if), live.outcome)


@router.command()
def restart(name: str, lab: LabName = None, as_json: AsJson = False) -> None:
    """Restart a router. It loses its tables, and the controller installs them again."""
    from mplslab.cli.terminal import live

    live.show(as_json, Lab(lab).restart_router(name), live.mended)


@router.command()
def reconcile(lab: LabName = None, as_json: AsJson = False) -> None:
    """Read all routers' tables back, and mend what differs from the controller's."""
    from mplslab.cli.terminal import live

    live.show(as_json, Lab(lab).reconcile(), live.mended)


@router.command()
def load(
    file: Annotated[Path, typer.Argument(help="An entry on each line: `B 100 swap 200 C`.")],
    lab: LabName = None,
    as_json: AsJson = False,
) -> None:
    """Replace all that the routers hold, IP routes too, with hand-written label tables."""
    from mplslab.cli.terminal import live

    def say(answer: Json) -> None:
        entries = f"{answer['entries']:,} {'entry' if answer['entries'] == 1 else 'entries'}"
        print(f"The routers now hold the file's {entries}, and no others.")

    live.show(as_json, Lab(lab).load_tables(file), say)


@router.command()
def unload(lab: LabName = None, as_json: AsJson = False) -> None:
    """Remove the hand-written tables, and bring the IP routes back."""
    from mplslab.cli.terminal import live

    live.show(as_json, Lab(lab).unload_tables(), lambda _: print("The IP routes are back."))

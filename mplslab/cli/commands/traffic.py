"""`traffic`."""

from typing import Annotated

import typer

from mplslab.cli.commands.options import AsJson, Class, LabName
from mplslab.lab import Lab

app = typer.Typer(help="Send test traffic through a live lab.", no_args_is_help=True)


@app.command()
def start(
    on: Annotated[
        str | None,
        typer.Argument(help="An LSP or a request. For unreserved traffic, leave it out."),
    ] = None,
    source: Annotated[
        str | None, typer.Option("--from", metavar="ROUTER", help="For unreserved traffic.")
    ] = None,
    destination: Annotated[
        str | None, typer.Option("--to", metavar="ROUTER", help="For unreserved traffic.")
    ] = None,
    rate: Annotated[
        str | None, typer.Option(metavar="RATE", help="The reserved bandwidth, if not given.")
    ] = None,
    back: Annotated[
        str | None, typer.Option(metavar="RATE", help="The same for the way back; 0 for none.")
    ] = None,
    duration: Annotated[
        str | None, typer.Option(metavar="TIME", help="How long to send: 10s, or a whole trace.")
    ] = None,
    tcp: Annotated[bool, typer.Option("--tcp", help="In place of UDP.")] = False,
    traffic_class: Class = None,
    payload: Annotated[int | None, typer.Option(metavar="BYTES", help="Of a datagram.")] = None,
    pattern: Annotated[
        str | None,
        typer.Option(
            "--pattern",
            metavar="PATTERN",
            help="For UDP: constant, poisson, lognormal, '{burst: 1s, idle: 2s}' or "
            "'{trace: FILE}'.",
        ),
    ] = None,
    size: Annotated[
        str | None,
        typer.Option("--size", metavar="SIZE", help="For TCP: end when so much has arrived."),
    ] = None,
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="For the stream.")
    ] = None,
    wait: Annotated[bool, typer.Option("--wait", help="Print its figures when it ends.")] = False,
    lab: LabName = None,
    as_json: AsJson = False,
) -> None:
    """Start a stream."""
    from mplslab.cli.terminal import live

    the_lab = Lab(lab)
    stream = the_lab.start_traffic(
        on,
        source=source,
        destination=destination,
        rate=rate,
        back=back,
        duration=duration,
        protocol="tcp" if tcp else "udp",
        traffic_class=traffic_class,
        payload=payload,
        pattern=pattern,
        size=size,
        name=name,
    )
    if not wait:
        live.show(as_json, stream, live.started)
        return
    try:
        stream = the_lab.wait_for_traffic(stream["name"])
    except KeyboardInterrupt:
        stream = the_lab.stop_traffic(stream["name"])
    live.show(as_json, stream, live.ended)


@app.command("list")
def list_traffic(lab: LabName = None, as_json: AsJson = False) -> None:
    """Print the loss and delay of the running and the latest streams."""
    from mplslab.cli.terminal import live

    live.show(as_json, Lab(lab).traffic(), live.traffic)


@app.command()
def stop(name: str, lab: LabName = None, as_json: AsJson = False) -> None:
    """Stop a stream, and print its figures."""
    from mplslab.cli.terminal import live

    live.show(as_json, Lab(lab).stop_traffic(name), live.ended)

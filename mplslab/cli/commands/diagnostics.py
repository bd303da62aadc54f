"""The commands that look inside a live lab: its tables, packets, nodes, console and dashboard."""

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from controllers.errors import InputError
from controllers.units import parse_time
from mplslab.cli.commands.options import AsJson, LabName, Number
from mplslab.cli.terminal import labels, live, rsvp
from mplslab.cli.terminal.help import CommandsByTopic
from mplslab.cli.terminal.tables import show
from mplslab.lab import Lab

app = typer.Typer()

Node = Annotated[str, typer.Argument(help="A router, or h-A for the host behind A.")]
_FORWARDED_PORT = 8080


@app.command()
def tables(
    router: Annotated[str | None, typer.Argument(help="All routers if none is named.")] = None,
    raw: Annotated[
        bool, typer.Option("--raw", help="As `ip -M route` or ovs-ofctl prints them.")
    ] = False,
    lab: LabName = None,
    as_json: AsJson = False,
) -> None:
    """Show the label tables that the routers really hold."""
    found = Lab(lab).tables(router, raw=raw)
    if raw and not as_json and found[0]["simulated"]:
        raise InputError("the sim dataplane's routers have no listings of their own; drop --raw")
    show(as_json, found, labels.raw_tables if raw else labels.tables)


@app.command()
def sessions(
    router: Annotated[str | None, typer.Argument(help="All routers if none is named.")] = None,
    lab: LabName = None,
    as_json: AsJson = False,
) -> None:
    """Show the routers' RSVP-TE sessions."""
    show(as_json, Lab(lab).sessions(router), rsvp.sessions)


@app.command("neighbors", hidden=True)
@app.command()
def neighbours(
    router: Annotated[str | None, typer.Argument(help="All routers if none is named.")] = None,
    lab: LabName = None,
    as_json: AsJson = False,
) -> None:
    """Show the routers' OSPF and LDP neighbours."""
    show(as_json, Lab(lab).neighbours(router), live.neighbours)


@app.command()
def trace(
    name: Annotated[
        str | None, typer.Argument(metavar="[LSP]", help="An LSP or a request.")
    ] = None,
    source: Annotated[
        str | None, typer.Option("--from", metavar="ROUTER", help="With --to, in place of a name.")
    ] = None,
    destination: Annotated[
        str | None, typer.Option("--to", metavar="ROUTER", help="For its host; or an address.")
    ] = None,
    match: Annotated[
        bool, typer.Option("--match", help="Send a packet that the LSP's match takes.")
    ] = False,
    protocol: Annotated[
        str | None, typer.Option(metavar="NAME", help="udp (the default), tcp or icmp.")
    ] = None,
    port: Annotated[int | None, typer.Option(metavar="N", help="The destination port.")] = None,
    dscp: Annotated[
        str | None, typer.Option("--dscp", metavar="DSCP", help="A number, or a name such as EF.")
    ] = None,
    lab: LabName = None,
    as_json: AsJson = False,
) -> None:
    """Send a probe, and show its labels on each link. Exit with 1 if it dies."""
    found = Lab(lab).trace(
        name,
        source=source,
        destination=destination,
        match=match,
        protocol=protocol,
        port=port,
        dscp=dscp,
    )
    show(as_json, found, labels.trace)
    raise typer.Exit(0 if found["arrived"] else 1)


@app.command()
def capture(
    a: Annotated[str, typer.Argument(metavar="A", help="The router at one end of the link.")],
    b: Annotated[str, typer.Argument(metavar="B", help="The one at the other.")],
    number: Number = None,
    file: Annotated[
        str | None,
        typer.Option("--write", "-w", metavar="FILE", help="A pcap file; - is standard output."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    text: Annotated[bool, typer.Option("--text", help="Decoded lines, even into a pipe.")] = False,
    count: Annotated[
        int | None,
        typer.Option(
            "--count", "-c", metavar="N", min=1, max=2**31 - 1, help="End after N packets."
        ),
    ] = None,
    duration: Annotated[str | None, typer.Option(metavar="TIME", help="End after this.")] = None,
    expression: Annotated[
        str | None, typer.Option("--filter", metavar="TEXT", help="As for tcpdump: 'mpls 200'.")
    ] = None,
    lab: LabName = None,
) -> None:
    """Capture a link: as lines, to a file, or to a pipe for Wireshark."""
    from mplslab.cli.terminal import capture
    from testbed.backend import check_seconds

    if file is not None and text:
        raise InputError("-w writes pcap, and --text prints lines; choose one")
    if file == "-" and sys.stdout.isatty():
        raise InputError("pcap is not for a terminal; pipe it, as in `| wireshark -k -i -`")
    try:
        seconds = None if duration is None else parse_time(duration)
    except ValueError as error:
        raise InputError(f"--duration: {error}") from None
    if seconds is not None:
        check_seconds(seconds, "a capture's duration")
    options = capture.CaptureOptions(
        file=None if file is None or file == "-" else Path(file),
        text=text or (file is None and sys.stdout.isatty()),
        overwrite=force,
        packets=count,
        seconds=seconds,
        expression=expression,
    )
    capture.capture(lab, (a, b), number, options)


@app.command()
def shell(node: Node, lab: LabName = None) -> None:
    """Open a shell on a router or a host, and exit with its status.

    A router's bridge is $BRIDGE, as in `ovs-ofctl -O OpenFlow13 dump-flows $BRIDGE`. On a host, a
    UDP server for an LSP needs the LSP's address, as in `iperf -s -u -B 10.4.1.1`.
    """
    from mplslab.cli.terminal import shell

    raise typer.Exit(shell.shell(lab, node))


@app.command("exec")
def execute(
    node: Node,
    command: Annotated[list[str], typer.Argument(help="Put -- before it.")],
    timeout: Annotated[str, typer.Option(metavar="TIME", help="End it after this.")] = "1h",
    stdin: Annotated[bool, typer.Option("--stdin", help="Give it the standard input.")] = False,
    lab: LabName = None,
) -> None:
    """Run a command on a router or a host, and exit with its status.

    Router N has the bridge rN, as in `ovs-vsctl list-ports r1`. On a host, a UDP server for an LSP
    needs the LSP's address, as in `iperf -s -u -B 10.4.1.1`.
    """
    from mplslab.cli.terminal import shell

    raise typer.Exit(shell.run(lab, node, command, stdin, timeout))


@app.command()
def console(context: typer.Context, lab: LabName = None) -> None:
    """A prompt for the lab's commands, and for commands on its nodes."""
    from mplslab.cli.console.session import Session
    from mplslab.server.directory import LabDirectory

    os.environ["MPLSLAB_LAB"] = LabDirectory.named(lab).name
    tree = context.find_root().command
    assert isinstance(tree, CommandsByTopic)
    raise typer.Exit(Session(tree).run())


@app.command()
def dashboard(
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="On 127.0.0.1; 0 for any free one.")
    ] = _FORWARDED_PORT,
    lab: LabName = None,
) -> None:
    """Show the live lab in a browser, until Ctrl-C."""
    from mplslab.dashboard.server import serve
    from mplslab.server.directory import LabDirectory

    status = Lab(lab).status()

    def ready(url: str, in_box: bool) -> None:
        print(f"The dashboard of {status['topology']} on {status['dataplane']}:", file=sys.stderr)
        print(url, flush=True)
        if in_box and port == _FORWARDED_PORT:
            print(
                "Open it on the host. If that port is taken there, run "
                f"`vagrant ssh -- -L {port + 1}:127.0.0.1:{port}`, and use port {port + 1}.",
                file=sys.stderr,
            )
        elif in_box:
            print(f"Vagrant forwards only port {_FORWARDED_PORT} to the host.", file=sys.stderr)
        print("Ctrl-C ends the dashboard, and leaves the lab up.", file=sys.stderr)

    with suppress(KeyboardInterrupt):
        serve(LabDirectory.named(lab), port, ready)

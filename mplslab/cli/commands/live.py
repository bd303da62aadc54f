"""The commands for a live lab as a whole, and `link`, `router` and `traffic`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from controllers.errors import InputError
from mplslab import __version__
from mplslab.cli.commands.options import AsJson, Class, LabName, Number, Vm, WhatIf
from mplslab.cli.terminal import live
from mplslab.cli.terminal.tables import print_json, show
from mplslab.lab import Json, Lab

app = typer.Typer()
link = typer.Typer(
    help="See a live lab's links, fail them, and change their metrics.", no_args_is_help=True
)
router = typer.Typer(help="Restart, check and program a live lab's routers.", no_args_is_help=True)
traffic = typer.Typer(help="Send test traffic through a live lab.", no_args_is_help=True)

Routers = Annotated[
    list[str] | None,
    typer.Argument(metavar="A [B]", help="A link's two routers, or one for all its links."),
]
Srlg = Annotated[
    list[str] | None,
    typer.Option(metavar="GROUP", help="In place of routers, all links of a shared-risk group."),
]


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
    controller: Annotated[
        Path | None,
        typer.Option(
            metavar="APP.py", help="Your own Ryu or os-ken application programs the switches."
        ),
    ] = None,
    lsps: Annotated[
        Path | None, typer.Option(metavar="FILE", help="LSPs to configure from the start.")
    ] = None,
    scale: Annotated[
        float | None, typer.Option(metavar="N", help="Run links and traffic N times slower.")
    ] = None,
    no_php: Annotated[bool, typer.Option("--no-php", help="Pop labels at the egress.")] = False,
    explicit_null: Annotated[
        bool, typer.Option("--explicit-null", help="Send label 0 to the egress.")
    ] = False,
    ttl: Annotated[
        str | None,
        typer.Option(
            metavar="MODEL", help="short-pipe (the default), or uniform: traceroute shows LSPs."
        ),
    ] = None,
    diffserv: Annotated[
        str | None,
        typer.Option(
            metavar="MODE", help="l-lsp (the default), or e-lsp: a label's bits give the class."
        ),
    ] = None,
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
    from mplslab.cli.terminal import progress
    from mplslab.cli.terminal.files import show_notes

    with redirect_stdout(sys.stderr), progress.showing() as observer:
        started = Lab.up(
            topology,
            dataplane=dataplane,
            policy=policy,
            controller=controller,
            lsps=lsps,
            scale=scale,
            php=False if no_php else None,
            explicit_null=explicit_null or None,
            ttl=ttl,
            diffserv=diffserv,
            transmission_time=False if no_transmission_time else None,
            seed=seed,
            vm=vm or None,
            port=port,
            name=lab,
            progress=observer.stage,
        )
    if topology is not None:
        show_notes(started.topology()["notes"])
    show(as_json, facts := started.status(), live.status)
    if not as_json and facts.get("signalling") != "frr" and not facts.get("application"):
        live.since_start(started.events())


@app.command()
def down(lab: LabName = None) -> None:
    """End the lab. `up` alone brings it back, with its LSPs and requests."""
    print("The lab is down." if Lab(lab).down() else "No lab was up.")


@app.command()
def status(lab: LabName = None, as_json: AsJson = False) -> None:
    """Say how the lab is."""
    show(as_json, Lab(lab).status(), live.status)


@app.command()
def events(
    limit: Annotated[int, typer.Option(metavar="N", help="How many.")] = 30,
    lab: LabName = None,
    as_json: AsJson = False,
) -> None:
    """Show what has lately happened in the lab, and why."""
    show(as_json, Lab(lab).events(limit), live.events)


@app.command()
def openapi() -> None:
    """Print the OpenAPI schema of a live lab's HTTP API."""
    from mplslab.server.api.server import application

    print_json(application(token="", version=__version__).openapi())


@link.command("list")
def list_links(lab: LabName = None, as_json: AsJson = False) -> None:
    """Print the topology table: what is reserved, measured and available on each link."""
    show(as_json, Lab(lab).links(), live.links)


@link.command("down")
def link_down(
    routers: Routers = None,
    number: Number = None,
    srlg: Srlg = None,
    what_if: WhatIf = False,
    lab: LabName = None,
    as_json: AsJson = False,
) -> None:
    """Fail a link."""
    answer = Lab(lab).link_down(*_chosen(routers, srlg), number=number, srlg=srlg, what_if=what_if)
    show(as_json, answer, live.outcome)


@link.command("up")
def link_up(
    routers: Routers = None,
    number: Number = None,
    srlg: Srlg = None,
    what_if: WhatIf = False,
    lab: LabName = None,
    as_json: AsJson = False,
) -> None:
    """Restore a link."""
    answer = Lab(lab).link_up(*_chosen(routers, srlg), number=number, srlg=srlg, what_if=what_if)
    show(as_json, answer, live.outcome)


def _chosen(routers: list[str] | None, srlg: list[str] | None) -> list[str]:
    if bool(routers) == bool(srlg):
        raise InputError("name a link's routers, or else give --srlg")
    return routers or []


@link.command("metric")
def link_metric(
    a: Annotated[str, typer.Argument(help="The link's first router.")],
    b: Annotated[str, typer.Argument(help="Its second router.")],
    metric: Annotated[int | None, typer.Argument(help="The new IGP cost.")] = None,
    te_metric: Annotated[
        str | None,
        typer.Option(metavar="N", help="The new cost for LSPs; none makes it follow the IGP's."),
    ] = None,
    one_way: Annotated[bool, typer.Option("--one-way", help="Only from A to B.")] = False,
    number: Number = None,
    what_if: WhatIf = False,
    lab: LabName = None,
    as_json: AsJson = False,
) -> None:
    """Change a link's metric. IP routes follow at once, and LSPs a second later."""
    answer = Lab(lab).link_metric(
        a, b, metric, te_metric=te_metric, one_way=one_way, number=number, what_if=what_if
    )
    show(as_json, answer, live.outcome)


@router.command()
def restart(name: str, lab: LabName = None, as_json: AsJson = False) -> None:
    """Restart a router. It loses its tables, and the controller installs them again."""
    show(as_json, Lab(lab).restart_router(name), live.mended)


@router.command()
def reconcile(lab: LabName = None, as_json: AsJson = False) -> None:
    """Read all routers' tables back, and mend what differs from the controller's."""
    show(as_json, Lab(lab).reconcile(), live.mended)


@router.command()
def load(
    file: Annotated[Path, typer.Argument(help="An entry on each line: `B 100 swap 200 C`.")],
    lab: LabName = None,
    as_json: AsJson = False,
) -> None:
    """Replace all that the routers hold, IP routes too, with hand-written label tables."""

    def say(answer: Json) -> None:
        entries = f"{answer['entries']:,} {'entry' if answer['entries'] == 1 else 'entries'}"
        print(f"The routers now hold the file's {entries}, and no others.")

    show(as_json, Lab(lab).load_tables(file), say)


@router.command()
def unload(lab: LabName = None, as_json: AsJson = False) -> None:
    """Remove the hand-written tables, and bring the IP routes back."""
    show(as_json, Lab(lab).unload_tables(), lambda _: print("The IP routes are back."))


@traffic.command()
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
    port: Annotated[
        int | None, typer.Option(metavar="N", help="The destination port, which an LSP can match.")
    ] = None,
    streams: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Send it as N streams, which routers can divide over paths."
        ),
    ] = None,
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="For the stream.")
    ] = None,
    wait: Annotated[bool, typer.Option("--wait", help="Print its figures when it ends.")] = False,
    lab: LabName = None,
    as_json: AsJson = False,
) -> None:
    """Start a stream."""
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
        streams=streams,
        port=port,
        name=name,
    )
    if not wait:
        show(as_json, stream, live.started)
        return
    try:
        stream = the_lab.wait_for_traffic(stream["name"])
    except KeyboardInterrupt:
        stream = the_lab.stop_traffic(stream["name"])
    show(as_json, stream, live.ended)


@traffic.command("list")
def list_traffic(lab: LabName = None, as_json: AsJson = False) -> None:
    """Print the loss and delay of the running and the latest streams."""
    show(as_json, Lab(lab).traffic(), live.traffic)


@traffic.command()
def stop(name: str, lab: LabName = None, as_json: AsJson = False) -> None:
    """Stop a stream, and print its figures."""
    show(as_json, Lab(lab).stop_traffic(name), live.ended)

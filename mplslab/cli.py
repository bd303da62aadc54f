"""The command line. Each command imports what it needs, so that --help stays quick."""

import io
import json
import signal
import sys
from typing import Annotated

import typer

from controllers.errors import InputError, LabError, SetupError
from controllers.termination import terminate
from mplslab import __version__
from mplslab.commands import (
    bench,
    chart,
    dashboard,
    exercise,
    inside,
    live,
    network,
    optimum,
    reservations,
    schema,
    simulation,
    sweep,
    topo,
    traffic,
)
from mplslab.commands.options import AsJson, Dataplane, Out, VirtualTime, Vm

app = typer.Typer(
    help="Learn and test MPLS traffic engineering on real packets. Start with `demo`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.add_typer(topo.app, name="topo")
app.add_typer(simulation.app)
app.add_typer(sweep.app)
app.add_typer(optimum.app)
app.add_typer(bench.app)
app.add_typer(chart.app)
app.add_typer(schema.app)
app.add_typer(live.app)
app.add_typer(inside.app)
app.add_typer(dashboard.app)
app.add_typer(reservations.lsp, name="lsp")
app.add_typer(reservations.request, name="request")
app.add_typer(network.link, name="link")
app.add_typer(traffic.app, name="traffic")
app.add_typer(network.router, name="router")
app.add_typer(exercise.app, name="exercise")

Pcap = Annotated[bool, typer.Option("--pcap", help="Capture every link between routers.")]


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


@app.command()
def demo(
    dataplane: Dataplane = "openflow",
    out: Out = None,
    pcap: Pcap = False,
    vm: Vm = False,
    virtual_time: VirtualTime = False,
    as_json: AsJson = False,
) -> None:
    """Run the ARS experiment: shortest paths against adaptive routing."""
    from experiments.files.sources import built_in

    scenario = str(built_in("scenario")["concentrator"])
    run(scenario, dataplane, out=out, pcap=pcap, vm=vm, virtual_time=virtual_time, as_json=as_json)


@app.command()
def run(
    scenario: Annotated[
        str,
        typer.Argument(
            help="A scenario file, a built-in name, a result.json to repeat, "
            "or a topology that has demands."
        ),
    ],
    dataplane: Dataplane = "openflow",
    policy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A name, a .py file or a {name: ...} mapping, in place of the scenario's. "
            "Repeatable.",
        ),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="In place of the scenario's.")
    ] = None,
    out: Out = None,
    pcap: Pcap = False,
    vm: Vm = False,
    virtual_time: VirtualTime = False,
    as_json: AsJson = False,
) -> None:
    """Run a scenario once for each policy, and write a report."""
    from contextlib import redirect_stdout

    from experiments.files.scenario_file import load_scenario
    from experiments.runner import Experiment, Options
    from mplslab.terminal import progress, summary

    options = Options(dataplane, pcap, vm, virtual_time)
    experiment = None
    try:
        with redirect_stdout(sys.stderr):  # What a user's policy prints is not the result.
            loaded = load_scenario(scenario, policy or (), seed, real=dataplane != "sim")
            with progress.showing() as observer:
                experiment = Experiment(loaded, options, observer, out)
                experiment.run()
    finally:
        if experiment and experiment.saved:
            result, folder = experiment.saved
            if as_json:
                print(json.dumps(result.to_json(), indent=1))
            summary.show_result(loaded, result, folder, tables=not as_json)


@app.command()
def validate(file: Annotated[str, typer.Argument(help="A scenario or a topology.")]) -> None:
    """Check a file without running it."""
    from mplslab.terminal import inspection

    inspection.validate(file)


@app.command()
def doctor() -> None:
    """Say what this machine can do, and how to get the rest."""
    from mplslab.terminal import doctor

    raise typer.Exit(0 if doctor.examine() else 1)


def main() -> None:
    """Exit with 0 when done, 1 when a run or a check failed, and 2 for bad input or usage."""
    signal.signal(signal.SIGTERM, terminate)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A name that the terminal lacks is no failure.
    try:
        app(prog_name="mplslab")
    except LabError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError | SetupError) else 1)

"""`demo` and `run`."""

import sys
from typing import Annotated

import typer

from mplslab.cli.commands.options import AsJson, Dataplane, Out, Policies, Seed, VirtualTime, Vm

app = typer.Typer()

Pcap = Annotated[bool, typer.Option("--pcap", help="Capture every link between routers.")]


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
    from experiments.scenario.reading.sources import built_in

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
    policy: Policies = None,
    seed: Seed = None,
    out: Out = None,
    pcap: Pcap = False,
    vm: Vm = False,
    virtual_time: VirtualTime = False,
    as_json: AsJson = False,
) -> None:
    """Run a scenario once for each policy, and write a report."""
    from contextlib import redirect_stdout

    from experiments.run.output import json_text
    from experiments.run.runner import RunOptions
    from experiments.scenario.scenario_file import load_scenario
    from experiments.studies.run import Experiment
    from mplslab.cli.terminal import progress, summary

    options = RunOptions(dataplane, pcap, vm, virtual_time)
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
                print(json_text(result.to_json(), ascii_only=True))
            summary.show_result(loaded, result, folder, tables=not as_json)

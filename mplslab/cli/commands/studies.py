"""JOINED: `demo` and `run`.

`simulate` and `reproduce`.

`sweep`.

`compare` and `survey`.
"""

import json
import sys
from typing import Annotated

import typer

from mplslab.cli.commands.options import (
    AsJson,
    Dataplane,
    Jobs,
    Out,
    Policies,
    Scenario,
    Seed,
    Seeds,
    VirtualTime,
    Vm,
)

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
    from experiments.scenario.reading.files import built_in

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


@app.command()
def simulate(
    scenario: Scenario,
    policy: Policies = None,
    seed: Seed = None,
    seeds: Seeds = 1,
    tables: Annotated[
        bool, typer.Option("--tables", help="Also give the LSPs and requests left at the end.")
    ] = False,
    jobs: Jobs = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Simulate a scenario's requests, with no packets.

    It reports rejection, bandwidth and costs.
    """
    from contextlib import redirect_stdout

    from experiments.run.results import as_json as to_json
    from experiments.scenario.scenario_file import load_scenario
    from experiments.studies.simulate.study import simulate_seeds
    from experiments.studies.simulate.trials import Simulator
    from mplslab.cli.terminal import progress, studies

    saved = []
    try:
        with redirect_stdout(sys.stderr):  # What a user's policy prints is not the result.
            loaded = load_scenario(scenario, policy or (), seed)
            with progress.showing() as observer:
                simulator = Simulator(observer, jobs)
                simulate_seeds(loaded, seeds, simulator, out, tables, lambda *it: saved.append(it))
    finally:
        for result, folder in saved:
            if as_json:
                print(json.dumps(to_json(result), indent=1))
            studies.show_simulation(loaded, result, folder, tables=not as_json)


@app.command()
def reproduce(
    paper: Annotated[
        str | None,
        typer.Argument(help="ars, team, pairs, lsp-creation or reallocation; all if not given."),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Smaller runs and fewer seeds, as the report says.")
    ] = False,
    jobs: Jobs = None,
    out: Out = None,
) -> None:
    """Repeat a paper's experiments, and test each of its claims."""
    from experiments.papers import papers
    from experiments.studies.simulate.trials import Simulator
    from mplslab.cli.terminal import progress, studies

    saved = []
    try:
        with progress.showing() as observer:
            simulator = Simulator(observer, jobs)
            papers.reproduce(paper, quick, simulator, out, lambda *it: saved.append(it))
    finally:
        for chapters, folder in saved:
            studies.show_claims(chapters, folder)


@app.command()
def sweep(
    scenario: Scenario,
    policy: Policies = None,
    load: Annotated[
        list[str] | None,
        typer.Option(
            metavar="VALUES",
            help="Factors for all offered traffic, as in 0.5,1,2; or a stream's loads, as in "
            "20%..80%:20%.",
        ),
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATH=VALUES",
            help="Any key, as in policies.ars.max_extra_hops=0..3 or "
            "topology.defaults.capacity=2Mbps,5Mbps. Repeatable.",
        ),
    ] = None,
    seed: Seed = None,
    seeds: Seeds = 1,
    dataplane: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="sim, the default for flows; discrete, the default for requests; or openflow or "
            "kernel for real packets.",
        ),
    ] = None,
    vm: Vm = False,
    virtual_time: VirtualTime = False,
    jobs: Jobs = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Run on this Dask cluster, as in tcp://HOST:8786."),
    ] = None,
    plot: Annotated[
        list[str] | None,
        typer.Option(metavar="FIGURE", help="Show this column of runs.csv. Repeatable."),
    ] = None,
    retry: Annotated[bool, typer.Option("--retry", help="Run failed points again.")] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check and list the points, and run none.")
    ] = False,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Run a scenario over policies, loads, seeds and any parameter. The same --out resumes it."""
    from contextlib import redirect_stdout

    from experiments.studies.sweep.axes import read_axes
    from experiments.studies.sweep.grid import plan
    from experiments.studies.sweep.points import RunMode
    from experiments.studies.sweep.results import outcome_json
    from experiments.studies.sweep.study import Sweep
    from mplslab.cli.terminal import progress, studies

    axes, backend = read_axes(load or (), vary or ()), RunMode(dataplane, vm, virtual_time)
    # What a user's policy prints is not the result.
    with redirect_stdout(sys.stderr), progress.showing() as observer:
        grid = plan(scenario, policy or (), axes, seed, seeds, backend, observer)
        work = Sweep(grid, observer, jobs, scheduler, retry, plot or ())
        finished = None if dry_run else work.run(out)
    if finished is None:
        studies.show_points(grid, work.checkpoint(out).records if out else {}, as_json)
        return
    outcome, figures, folder = finished
    if as_json:
        print(json.dumps(outcome_json(outcome), indent=1))
    studies.show_sweep(outcome, figures, folder, tables=not as_json)
    if outcome.failed:
        raise typer.Exit(1)


_LOAD = "Scale a network's demands so that the least possible peak is this, such as 80%."

Split = Annotated[
    str | None,
    typer.Option(
        metavar="LIMIT",
        help="Divide each larger demand into equal LSPs, for every policy: a rate, or a "
        "percentage of the smallest link.",
    ),
]


@app.command()
def compare(
    sources: Annotated[
        list[str], typer.Argument(help="Networks with demands, such as sndlib:geant, or scenarios.")
    ],
    policy: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only this name, .py file or mapping. Repeatable."),
    ] = None,
    load: Annotated[
        list[str] | None, typer.Option(metavar="SHARE", help=f"{_LOAD} Repeatable.")
    ] = None,
    split: Split = None,
    jobs: Jobs = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Hold every policy against the optimum, in a simulation."""
    from contextlib import redirect_stdout

    from experiments.run.results import as_json as to_json
    from experiments.studies.optimum.study import run_comparison
    from experiments.studies.simulate.trials import Simulator
    from mplslab.cli.terminal import progress, studies

    saved = []
    try:
        # What a user's policy prints is not the result.
        with redirect_stdout(sys.stderr), progress.showing() as observer:
            simulator = Simulator(observer, jobs)
            run_comparison(
                sources,
                policy or (),
                load or (),
                split,
                simulator,
                out,
                lambda *it: saved.append(it),
            )
    finally:
        for study, folder in saved:
            if as_json:
                print(json.dumps(to_json(study), indent=1))
            studies.show_comparison(study, folder, tables=not as_json)


@app.command()
def survey(
    source: Annotated[
        str, typer.Argument(help="A network with demands, such as sndlib:geant, or a scenario.")
    ],
    policy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A name, .py file or mapping, in place of the scenario's or of cspf. Repeatable.",
        ),
    ] = None,
    load: Annotated[str | None, typer.Option(metavar="SHARE", help=_LOAD)] = None,
    split: Split = None,
    jobs: Jobs = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Simulate the failure of each link in turn.

    It reports what is lost, and how full the rest gets.
    """
    from contextlib import redirect_stdout

    from experiments.run.results import as_json as to_json
    from experiments.studies.optimum.study import run_survey
    from experiments.studies.simulate.trials import Simulator
    from mplslab.cli.terminal import progress, studies

    saved = []
    try:
        with redirect_stdout(sys.stderr), progress.showing() as observer:
            simulator = Simulator(observer, jobs)
            run_survey(
                source, policy or (), load, split, simulator, out, lambda *it: saved.append(it)
            )
    finally:
        for study, folder in saved:
            if as_json:
                print(json.dumps(to_json(study), indent=1))
            studies.show_survey(study, folder, tables=not as_json)

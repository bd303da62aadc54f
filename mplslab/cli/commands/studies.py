"""The commands that run a study: demo, run, simulate, reproduce, sweep, compare and survey."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from controllers.errors import Terminated
from mplslab.cli.commands.options import (
    AsJson,
    Dataplane,
    Jobs,
    Out,
    Policies,
    Scenario,
    Scheduler,
    Seed,
    Seeds,
    VirtualTime,
    Vm,
)
from mplslab.scripting import MAX_JOBS

if TYPE_CHECKING:
    from experiments.studies.driver import Study

app = typer.Typer()

Outcome = TypeVar("Outcome")

_NOTHING_SAVED = "Stopped with no finished results, so nothing was saved."

Pcap = Annotated[bool, typer.Option("--pcap", help="Capture every link between routers.")]
RunJobs = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, max=MAX_JOBS, help="Runs at once, on sim; one if not."),
]
_LOAD = (
    "Scale a network's demands so that the least possible peak is this, such as 80%. "
    "A network that has none gets a gravity matrix."
)
Model = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="gravity or uniform: make the network's demands so."),
]

Split = Annotated[
    str | None,
    typer.Option(
        metavar="LIMIT",
        help="Divide each larger demand into equal LSPs, for every policy: a rate, or a "
        "percentage of the smallest link.",
    ),
]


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
    dataplane: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="openflow or kernel for real packets, or sim. If not given, the scenario's, or "
            "else openflow.",
        ),
    ] = None,
    policy: Policies = None,
    seed: Seed = None,
    out: Out = None,
    pcap: Pcap = False,
    vm: Vm = False,
    virtual_time: VirtualTime = False,
    jobs: RunJobs = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
) -> None:
    """Run a scenario once for each policy, and write a report."""
    from experiments.run.runner import RunOptions
    from experiments.scenario.scenario_file import load_scenario
    from experiments.studies.run import RunStudy
    from mplslab.cli.terminal.summary import show_run

    options = RunOptions(dataplane or RunOptions.dataplane, pcap, vm, virtual_time)
    with _preparing():
        loaded = load_scenario(scenario, policy or (), seed, real=not options.simulated)
        options = replace(options, dataplane=dataplane or loaded.dataplane or options.dataplane)
        study = RunStudy(loaded, options)
    _run_study(study, partial(show_run, loaded, as_json), out, jobs, scheduler)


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
    scheduler: Scheduler = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Simulate a scenario's requests, with no packets.

    It reports rejection, bandwidth and costs.
    """
    from experiments.scenario.scenario_file import load_scenario
    from experiments.studies.simulate.study import SimulateStudy
    from mplslab.cli.terminal.studies import show_simulation

    with _preparing():
        loaded = load_scenario(scenario, policy or (), seed)
    study = SimulateStudy(loaded, seeds, tables)
    _run_study(study, partial(show_simulation, loaded, as_json), out, jobs, scheduler)


@app.command()
def reproduce(
    paper: Annotated[
        str | None,
        typer.Argument(help="ars, team, pairs, lsp-creation or reallocation; all if not given."),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Smaller runs and fewer seeds, as the report says.")
    ] = False,
    no_packets: Annotated[
        bool, typer.Option("--no-packets", help="Only simulate, and send no real packets.")
    ] = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: Out = None,
) -> None:
    """Repeat a paper's experiments, and say which of its conclusions stand."""
    from experiments.papers.reproduce import ReproduceStudy
    from mplslab.cli.terminal.studies import show_claims

    _run_study(ReproduceStudy(paper, quick, not no_packets), show_claims, out, jobs, scheduler)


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
            "kernel for real packets. A scenario may name another default.",
        ),
    ] = None,
    vm: Vm = False,
    virtual_time: VirtualTime = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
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
    from experiments.studies.sweep.axes import read_axes
    from experiments.studies.sweep.grid import plan
    from experiments.studies.sweep.points import RunMode
    from experiments.studies.sweep.study import SweepStudy
    from mplslab.cli.terminal import progress
    from mplslab.cli.terminal.studies import show_points, show_sweep

    axes, mode = read_axes(load or (), vary or ()), RunMode(dataplane, vm, virtual_time)
    with _preparing(), progress.showing() as observer:
        grid = plan(scenario, policy or (), axes, seed, seeds, mode, observer)
    study = SweepStudy(grid, retry, plot or ())
    if dry_run:
        show_points(grid, study.checkpoint(out).records if out else {}, as_json)
    elif _run_study(study, partial(show_sweep, as_json), out, jobs, scheduler).failed:
        raise typer.Exit(1)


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
    model: Model = None,
    steps: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, help="Make a day of N matrices, or keep the first N of a series."
        ),
    ] = None,
    seed: Seed = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Rank every policy against the optimum, in a simulation."""
    from experiments.studies.optimum.study import CompareStudy
    from mplslab.cli.terminal.studies import show_comparison

    study = CompareStudy(sources, policy or (), load or (), split, model, steps, seed)
    _run_study(study, partial(show_comparison, as_json), out, jobs, scheduler)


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
    model: Model = None,
    seed: Seed = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: Out = None,
    metric: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=10**15, help="Give each link this metric, and fail nothing."
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Simulate the failure of each link, and of each shared-risk group, in turn.

    It reports what is lost, and how full the rest gets.
    """
    from experiments.studies.optimum.study import SurveyStudy
    from mplslab.cli.terminal.studies import show_survey

    study = SurveyStudy(source, policy or (), load, split, metric, model, seed)
    _run_study(study, partial(show_survey, as_json), out, jobs, scheduler)


@contextmanager
def _preparing() -> Iterator[None]:
    """What a user's policy prints as it loads goes to standard error, since it is no result."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except (KeyboardInterrupt, Terminated):
        print(_NOTHING_SAVED, file=sys.stderr)
        raise


def _run_study(
    study: "Study[Outcome]",
    show: Callable[[Outcome, Path], None],
    out: Path | None,
    jobs: int | None,
    scheduler: str | None,
) -> Outcome:
    """Whatever was saved is shown, even if an error or a signal then ends the command."""
    from experiments.studies.driver import Driver
    from mplslab.cli.terminal import progress

    try:
        with redirect_stdout(sys.stderr), progress.showing() as observer:
            return Driver(observer, out, jobs, scheduler).run(study)
    except (KeyboardInterrupt, Terminated):
        if study.result is None:
            print(_NOTHING_SAVED, file=sys.stderr)
        raise
    finally:
        if study.result is not None and study.folder:
            show(study.result, study.folder)

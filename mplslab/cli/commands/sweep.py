"""`sweep`."""

import json
import sys
from typing import Annotated

import typer

from mplslab.cli.commands.options import (
    AsJson,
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
    from experiments.studies.sweep.batch import Sweep
    from experiments.studies.sweep.grid import plan
    from experiments.studies.sweep.points import RunMode
    from experiments.studies.sweep.tables import outcome_json
    from mplslab.cli.terminal import progress, swept

    axes, backend = read_axes(load or (), vary or ()), RunMode(dataplane, vm, virtual_time)
    # What a user's policy prints is not the result.
    with redirect_stdout(sys.stderr), progress.showing() as observer:
        grid = plan(scenario, policy or (), axes, seed, seeds, backend, observer)
        work = Sweep(grid, observer, jobs, scheduler, retry, plot or ())
        finished = None if dry_run else work.run(out)
    if finished is None:
        swept.show_points(grid, work.checkpoint(out).records if out else {}, as_json)
        return
    outcome, figures, folder = finished
    if as_json:
        print(json.dumps(outcome_json(outcome), indent=1))
    swept.show_sweep(outcome, figures, folder, tables=not as_json)
    if outcome.failed:
        raise typer.Exit(1)

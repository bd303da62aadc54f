"""`simulate` and `reproduce`."""

import json
import sys
from typing import Annotated

import typer

from mplslab.cli.commands.options import AsJson, Jobs, Out, Policies, Scenario, Seed, Seeds

app = typer.Typer()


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
    from experiments.studies.simulate.batch import simulate_seeds
    from experiments.studies.simulate.trials import Simulator
    from mplslab.cli.terminal import progress, simulated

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
            simulated.show_simulation(loaded, result, folder, tables=not as_json)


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
    from mplslab.cli.terminal import progress, simulated

    saved = []
    try:
        with progress.showing() as observer:
            simulator = Simulator(observer, jobs)
            papers.reproduce(paper, quick, simulator, out, lambda *it: saved.append(it))
    finally:
        for chapters, folder in saved:
            simulated.show_claims(chapters, folder)

"""`compare` and `survey`."""

import json
import sys
from typing import Annotated

import typer

from mplslab.cli.commands.options import AsJson, Jobs, Out

app = typer.Typer()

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
    from experiments.studies.optimum.studies import run_comparison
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
    from experiments.studies.optimum.studies import run_survey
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

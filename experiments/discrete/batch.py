"""Simulate a scenario under each of its policies and over several seeds, and save the results."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from controllers.errors import LabError
from experiments.build import library_versions
from experiments.confidence import mean_of
from experiments.discrete.attempts import Attempts
from experiments.discrete.results import Simulation, Summary, Trial
from experiments.discrete.tables import render_tables
from experiments.discrete.trials import Simulator
from experiments.faults import Interrupted, fault_of, joined
from experiments.indicators import indicators
from experiments.interruption import Interruption
from experiments.optimum.distance import bounded
from experiments.output import REPORT, SIMULATION, NoOutput, Output
from experiments.results import as_json, timestamp
from experiments.runner import Observer
from experiments.scenario import Scenario


def simulate_seeds(
    scenario: Scenario,
    seeds: int,
    simulator: Simulator,
    folder: Path | None,
    tables: bool = False,
    saved: Callable[[Simulation, Path], None] = lambda simulation, folder: None,
    write: bool = True,
) -> tuple[Simulation, Path]:
    """Return the result and its folder. With `tables`, each run keeps its final databases.

    After a failure or Ctrl-C, the policies that finished are still saved. `saved` is told of that
    as of a whole result, and then the error is raised. Without `write`, no folder is made and no
    report is drawn.
    """
    created = timestamp()
    labels = [policy.label for policy in scenario.policies]
    output = Output(folder, scenario.name, labels, simulator.observer.note) if write else NoOutput()
    attempts = Attempts(scenario, seeds)
    with Interruption(lambda cause: None) as interruption, output.rescuing():
        try:
            attempts.run(simulator, tables)
        finally:
            interruption.deferring = True
            if runs := attempts.finished():
                done = list(dict.fromkeys(run.policy for run in runs))
                cause = interruption.cause
                ended = Interrupted(cause) if cause else LabError("the simulation ended early")
                lacking = (label for label in labels if label not in done)
                simulation = Simulation(
                    created=created,
                    partial=done != labels,
                    faults=[fault_of(each, attempts.errors.get(each, ended)) for each in lacking],
                    versions=library_versions("sim"),
                    scenario=dict(scenario.document),
                    seeds=list(range(scenario.seed, scenario.seed + seeds)),
                    summary=_summary(done, runs),
                    runs=_with_bounds(runs),
                )
                if write:
                    _save(scenario, simulation, output, simulator.observer)
                saved(simulation, output.folder)
    if attempts.errors:
        raise joined([(each, attempts.errors[each]) for each in labels if each in attempts.errors])
    return simulation, output.folder


def _save(scenario: Scenario, simulation: Simulation, output: Output, observer: Observer) -> None:
    output.write_json(SIMULATION, as_json(simulation))
    for name, text in render_tables(simulation).items():
        output.write(name, text)
    for policy in scenario.policies:
        output.keep_policy(policy)
    observer.stage("drawing the report")
    from experiments.report.simulated import render_simulation  # Matplotlib is slow to import.

    output.write(REPORT, render_simulation(scenario, simulation))


def _with_bounds(runs: Sequence[Trial]) -> list[Trial]:
    """Seed by seed, since the policies share each one's bounds."""
    by_seed = sorted(runs, key=lambda run: run.seed)
    found = {(run.policy, run.seed): bounded(run.optimum) for run in by_seed}
    return [replace(run, optimum=found[run.policy, run.seed]) for run in runs]


def _summary(policies: Sequence[str], runs: Sequence[Trial]) -> list[Summary]:
    listed = indicators([run.admission for run in runs])
    summary = []
    for policy in policies:
        own = [run.admission for run in runs if run.policy == policy]
        summary.append(Summary(policy, {x.key: mean_of(map(x.read, own)) for x in listed}))
    return summary

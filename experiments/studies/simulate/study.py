"""JOINED: Play a scenario's policies and seeds so that one policy's failure spares the others.

Simulate a scenario under each of its policies and over several seeds, and save the results.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from controllers.errors import LabError
from experiments.build import library_versions
from experiments.confidence import mean_of
from experiments.progress import Observer
from experiments.run.admission_results import indicators
from experiments.run.faults import Interrupted, Interruption, fault_of, joined
from experiments.run.optimum_gap import with_bounds
from experiments.run.output import REPORT, SIMULATION, NoOutput, Output
from experiments.run.results import as_json, timestamp
from experiments.scenario.model import Scenario
from experiments.studies.parallel import DIED, Died, cores, here_or_spread
from experiments.studies.simulate.results import PolicySummary, Simulation, Trial
from experiments.studies.simulate.tables import render_tables
from experiments.studies.simulate.trials import Simulator, TrialJob, jobs_of, play


class Attempts:
    """A policy counts only with all of its seeds, since a mean over those it survived would lie."""

    def __init__(self, scenario: Scenario, seeds: int) -> None:
        self.errors: dict[str, LabError] = {}
        self._jobs = jobs_of(scenario, seeds)
        self._seeds = seeds
        self._trials: dict[str, list[Trial]] = {policy.label: [] for policy in scenario.policies}

    def run(self, simulator: Simulator, tables: bool) -> None:
        started: list[TrialJob] = []

        def wanted() -> Iterator[TrialJob]:
            for job in self._jobs:
                if job[1].label not in self.errors:
                    started.append(job)
                    yield job

        workers = min(simulator.workers or cores(), len(self._jobs))
        simulator.observer.stage("simulating", 0.0)
        with closing(here_or_spread(partial(_attempt, tables), wanted(), workers)) as finished:
            for index, outcome in finished:
                self._note(started[index][1].label, outcome)
                done = sum(
                    self._seeds if label in self.errors else len(trials)
                    for label, trials in self._trials.items()
                )
                simulator.observer.stage("simulating", done / len(self._jobs))

    def finished(self) -> list[Trial]:
        whole = (trials for trials in self._trials.values() if len(trials) == self._seeds)
        return [trial for trials in whole for trial in sorted(trials, key=lambda each: each.seed)]

    def _note(self, policy: str, outcome: Trial | tuple[LabError] | Died) -> None:
        if isinstance(outcome, Trial):
            self._trials[policy].append(outcome)
        elif isinstance(outcome, Died):
            self.errors.setdefault(policy, LabError(DIED))
        else:
            self.errors.setdefault(policy, outcome[0])


def _attempt(tables: bool, job: TrialJob) -> Trial | tuple[LabError]:
    """A bare error would be raised by the worker's caller."""
    try:
        return play(*job, tables)
    except LabError as error:
        return (error,)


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
    from experiments.studies.simulate.page import render_simulation  # Matplotlib is slow to import.

    output.write(REPORT, render_simulation(scenario, simulation))


def _with_bounds(runs: Sequence[Trial]) -> list[Trial]:
    """Seed by seed, since the policies share each one's bounds."""
    by_seed = sorted(runs, key=lambda run: run.seed)
    found = {(run.policy, run.seed): with_bounds(run.optimum) for run in by_seed}
    return [replace(run, optimum=found[run.policy, run.seed]) for run in runs]


def _summary(policies: Sequence[str], runs: Sequence[Trial]) -> list[PolicySummary]:
    listed = indicators([run.admission for run in runs])
    summary = []
    for policy in policies:
        own = [run.admission for run in runs if run.policy == policy]
        summary.append(PolicySummary(policy, {x.key: mean_of(map(x.read, own)) for x in listed}))
    return summary

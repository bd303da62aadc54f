"""Play a scenario's policies and seeds so that one policy's failure spares the others."""

from collections.abc import Iterator
from contextlib import closing
from functools import partial

from controllers.errors import LabError
from experiments.discrete.results import Trial
from experiments.discrete.trials import Job, Simulator, jobs_of, play
from experiments.parallel import DIED, Died, cores, here_or_spread
from experiments.scenario import Scenario


class Attempts:
    """A policy counts only with all of its seeds, since a mean over those it survived would lie."""

    def __init__(self, scenario: Scenario, seeds: int) -> None:
        self.errors: dict[str, LabError] = {}
        self._jobs = jobs_of(scenario, seeds)
        self._seeds = seeds
        self._trials: dict[str, list[Trial]] = {policy.label: [] for policy in scenario.policies}

    def run(self, simulator: Simulator, tables: bool) -> None:
        started: list[Job] = []

        def wanted() -> Iterator[Job]:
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


def _attempt(tables: bool, job: Job) -> Trial | tuple[LabError]:
    """A bare error would be raised by the worker's caller."""
    try:
        return play(*job, tables)
    except LabError as error:
        return (error,)

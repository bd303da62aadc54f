"""The study `simulate`: one trial for each policy and seed."""

from collections.abc import Sequence
from functools import partial

from controllers.errors import LabError
from experiments.build import library_versions
from experiments.confidence import mean_of
from experiments.run.admission_results import indicators
from experiments.run.faults import fault_of, joined
from experiments.run.frr import check_frr_policies
from experiments.run.optimum_gap import with_all_bounds
from experiments.run.output import SIMULATION, PolicyFiles, json_file, policy_files
from experiments.run.results import as_json, timestamp
from experiments.scenario.model import Scenario
from experiments.studies.driver import DIED, Batch, Driver, Study
from experiments.studies.parallel import repeatable
from experiments.studies.simulate.results import PolicySummary, Simulation, Trial
from experiments.studies.simulate.tables import render_tables
from experiments.studies.simulate.trials import TrialJob, jobs_of, play

_Attempt = Trial | tuple[LabError]
"""The error is in a tuple, since a worker's bare error would stop the whole study."""


class SimulateStudy(Study[Simulation]):
    """With `tables`, each trial keeps its final databases.

    A policy that fails with any seed is left out, since a mean over the seeds that it survived
    would be biased. The other policies go on. After Ctrl-C, the finished seeds are kept.
    """

    def __init__(self, scenario: Scenario, seeds: int = 1, tables: bool = False) -> None:
        check_frr_policies(scenario, None)
        self.scenario = scenario
        self.name = scenario.name
        self.subfolders = [policy.label for policy in scenario.policies]
        self._seeds = seeds
        self._tables = tables
        self._created = timestamp()
        self._trials: dict[str, list[Trial]] = {label: [] for label in self.subfolders}
        self._errors: dict[str, LabError] = {}

    def run_jobs(self, driver: Driver) -> None:
        batch: Batch[TrialJob, _Attempt] = Batch(
            partial(_attempt, self._tables),
            jobs_of(self.scenario, self._seeds),
            "simulating",
            wanted=lambda job: job[1].label not in self._errors,
            failed=lambda attempt: not isinstance(attempt, Trial),
            if_died=lambda job, died: (LabError(DIED),),
            collect=self._collect,
        )
        driver.run_batch(batch)

    def outcome(self, stopped_by: LabError | None) -> Simulation | None:
        kept = {
            label: sorted(trials, key=lambda trial: trial.seed)
            for label, trials in self._trials.items()
            if trials and label not in self._errors
        }
        if not kept:
            return None
        runs = [trial for trials in kept.values() for trial in trials]
        faults = [
            fault_of(label, cause)
            for label in self._trials
            if len(kept.get(label, ())) < self._seeds
            and (cause := self._errors.get(label, stopped_by))
        ]
        return Simulation(
            created=self._created,
            partial=len(runs) < self._seeds * len(self._trials),
            faults=faults,
            versions=library_versions("sim"),
            scenario=dict(self.scenario.document),
            seeds=list(range(self.scenario.seed, self.scenario.seed + self._seeds)),
            summary=_summary(list(kept), runs),
            runs=list(map(with_all_bounds, runs)),
        )

    def files(self, outcome: Simulation) -> dict[str, str]:
        return {SIMULATION: json_file(as_json(outcome)), **render_tables(outcome)}

    def subfolder_files(self, outcome: Simulation) -> PolicyFiles:
        return policy_files(self.scenario.policies)

    def page(self, outcome: Simulation) -> str:
        from experiments.studies.simulate.page import render_simulation  # It imports Matplotlib.

        return render_simulation(self.scenario, outcome)

    def error(self) -> LabError | None:
        errors = [(label, self._errors[label]) for label in self._trials if label in self._errors]
        return joined(errors) if errors else None

    def _collect(self, job: TrialJob, attempt: _Attempt) -> None:
        label = job[1].label
        if isinstance(attempt, Trial):
            self._trials[label].append(attempt)
        else:
            self._errors.setdefault(label, attempt[0])


def _attempt(tables: bool, job: TrialJob) -> _Attempt:
    scenario, policy = job
    try:
        with repeatable(policy, scenario.seed):
            return play(scenario, policy, tables)
    except LabError as error:
        return (error,)


def _summary(policies: Sequence[str], runs: Sequence[Trial]) -> list[PolicySummary]:
    listed = indicators([run.admission for run in runs])
    summary = []
    for policy in policies:
        own = [run.admission for run in runs if run.policy == policy]
        summary.append(PolicySummary(policy, {x.key: mean_of(map(x.read, own)) for x in listed}))
    return summary

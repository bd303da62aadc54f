"""The runs of an experiment, and the scenarios that they start from."""

from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from controllers.loading.spec import PolicySpec
from experiments.scenario.model import Scenario
from experiments.scenario.reading.document import read_document
from experiments.scenario.reading.files import built_in
from experiments.scenario.scenario_file import parse_scenario
from experiments.studies.driver import Batch, JobResult
from experiments.studies.simulate.trials import jobs_of

Experiment = TypeVar("Experiment")


@dataclass(frozen=True)
class ExperimentJob(Generic[Experiment]):
    """One run of an experiment: one policy, with the scenario's seed."""

    experiment: Experiment
    scenario: Scenario
    policy: PolicySpec

    @property
    def columns(self) -> dict[str, object]:
        """The columns that identify this run in a table."""
        seed = self.scenario.seed
        return {"experiment": self.experiment, "policy": self.policy.label, "seed": seed}

    @classmethod
    def for_seeds(
        cls, experiment: Experiment, scenario: Scenario, seeds: int
    ) -> "list[ExperimentJob[Experiment]]":
        """One job for each of the scenario's policies and each seed."""
        return [cls(experiment, *job) for job in jobs_of(scenario, seeds)]


def grouped(
    batch: Batch[ExperimentJob[Experiment], JobResult],
) -> dict[tuple[Experiment, str], list[JobResult]]:
    """The results by experiment and policy. They are in order of seed, so two lists pair up."""
    groups: dict[tuple[Experiment, str], list[JobResult]] = {}
    for job, result in batch.finished():
        groups.setdefault((job.experiment, job.policy.label), []).append(result)
    return groups


def scenario_data(name: str) -> Any:
    """The content of a built-in scenario's file."""
    return read_document(built_in("scenario")[name]).data


def scenario_with(name: str, **changes: object) -> Scenario:
    """A built-in scenario, with these keys in place of its own."""
    document = read_document(built_in("scenario")[name])
    return parse_scenario(replace(document, data=document.data | changes))


def topology_data(name: str) -> Any:
    """The content of a built-in topology's file."""
    return read_document(built_in("topology")[name]).data

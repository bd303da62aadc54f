"""What `simulate` yields: the format of simulation.json. See docs/simulation.md."""

from dataclasses import dataclass, field
from typing import Any

from experiments.admission import Admission
from experiments.confidence import Mean
from experiments.discrete.databases import Databases
from experiments.optimum.distance import Distance
from experiments.results import FORMAT, Fault

HOW = "simulated event by event, with no packets"


@dataclass(frozen=True)
class Trial:
    """One policy with one seed."""

    policy: str
    seed: int
    warnings: list[str]
    admission: Admission
    tables: Databases | None
    optimum: Distance | None = None


@dataclass(frozen=True)
class Summary:
    """One policy over all the seeds. `figures` go by the keys of the indicators."""

    policy: str
    figures: dict[str, Mean]


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """It is `partial` if it lacks a policy, and `faults` then says why."""

    format: int = FORMAT
    simulated: bool = True
    created: str
    partial: bool = False
    faults: list[Fault] = field(default_factory=list)
    versions: dict[str, str | None]
    scenario: dict[str, Any]
    seeds: list[int]
    summary: list[Summary]
    runs: list[Trial]

    def of(self, policy: str) -> list[Admission]:
        return [run.admission for run in self.runs if run.policy == policy]

"""Simulate a scenario under each of its policies and over several seeds, and save the results."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from experiments.confidence import mean_of
from experiments.discrete.results import Simulation, Summary, Trial
from experiments.discrete.tables import render_tables
from experiments.discrete.trials import Simulator, jobs_of
from experiments.indicators import indicators
from experiments.output import REPORT, SIMULATION, Output
from experiments.results import as_json
from experiments.runner import library_versions
from experiments.scenario import Scenario


def simulate_seeds(
    scenario: Scenario, seeds: int, simulator: Simulator, folder: Path | None, tables: bool = False
) -> tuple[Simulation, Path]:
    """Return the result and its folder. With `tables`, each run keeps its final databases."""
    created = datetime.now().astimezone().isoformat(timespec="seconds")
    labels = [policy.label for policy in scenario.policies]
    output = Output(folder, scenario.name, labels, simulator.observer.note)
    try:
        runs = simulator.run(jobs_of(scenario, seeds), "simulating", tables)
        simulation = Simulation(
            created=created,
            versions=library_versions("sim"),
            scenario=dict(scenario.document),
            seeds=list(range(scenario.seed, scenario.seed + seeds)),
            summary=_summary(labels, runs),
            runs=runs,
        )
        output.write_json(SIMULATION, as_json(simulation))
    finally:
        output.discard_if_empty()
    for name, text in render_tables(simulation).items():
        output.write(name, text)
    for policy in scenario.policies:
        output.keep_policy(policy)
    simulator.observer.stage("drawing the report")
    from experiments.report.simulated import render_simulation  # Matplotlib is slow to import.

    output.write(REPORT, render_simulation(scenario, simulation))
    return simulation, output.folder


def _summary(policies: Sequence[str], runs: Sequence[Trial]) -> list[Summary]:
    listed = indicators([run.admission for run in runs])
    summary = []
    for policy in policies:
        own = [run.admission for run in runs if run.policy == policy]
        summary.append(Summary(policy, {x.key: mean_of(map(x.read, own)) for x in listed}))
    return summary

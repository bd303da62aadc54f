"""What the terminal and the report both show of a simulation."""

from dataclasses import dataclass

from controllers.units import count
from experiments.confidence import mean_of
from experiments.discrete.results import HOW, Simulation
from experiments.indicators import telling
from experiments.report.wording import attributed, averaging, capitalised, with_margin

_MOST_WARNINGS = 12


@dataclass(frozen=True)
class Row:
    """`cells` has one figure for each policy."""

    group: str
    title: str
    cells: list[str]


def stamp(seeds: int) -> str:
    return f"{capitalised(HOW)}; {averaging(seeds)}."


def figure_rows(simulation: Simulation) -> list[Row]:
    rows = []
    for each in telling([run.admission for run in simulation.runs]):
        means = (
            mean_of(each.shown(each.read(run)) for run in simulation.of(summary.policy))
            for summary in simulation.summary
        )
        rows.append(Row(each.group, each.title, [with_margin(mean) for mean in means]))
    return rows


def warnings_of(simulation: Simulation) -> list[str]:
    said = ((text, run.policy) for run in simulation.runs for text in run.warnings)
    found = list(attributed(said, len(simulation.summary)).values())
    if rest := found[_MOST_WARNINGS:]:
        found[_MOST_WARNINGS:] = [f"See simulation.json for {count(len(rest), 'more warning')}."]
    return found

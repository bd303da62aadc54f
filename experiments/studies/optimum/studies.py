"""Carry out `compare` or `survey`, and save the results."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from controllers.errors import LabError
from experiments.run.output import REPORT, Output
from experiments.run.results import as_json
from experiments.studies.optimum.cases import Case, load_cases
from experiments.studies.optimum.comparison import compare
from experiments.studies.optimum.outcomes import Failure, Outcome, Study
from experiments.studies.optimum.pages import absences, csv_table
from experiments.studies.optimum.survey import survey
from experiments.studies.simulate.trials import Simulator


def run_comparison(
    sources: Sequence[str],
    policies: Sequence[str],
    loads: Sequence[str],
    split: str | None,
    simulator: Simulator,
    folder: Path | None,
    saved: Callable[[Study[Outcome], Path], None],
) -> None:
    """`saved` is told of the results and their folder, even if a full disk is then raised."""
    simulator.observer.stage("reading the networks")
    cases = [case for source in sources for case in load_cases(source, policies, loads, split)]
    notes = _tell_assumptions(cases, simulator)
    output = Output(folder, "comparison", [], simulator.observer.note)
    with output.rescuing():
        rows, left_out = compare(cases, not policies, simulator)
        study = Study(sources=list(sources), split=split, notes=notes, rows=rows, left_out=left_out)
        _save(output, "comparison", study)
        from experiments.studies.optimum.pages import (
            comparison_page,  # Matplotlib is slow to import.
        )

        output.write(REPORT, comparison_page(study))
        saved(study, output.folder)


def run_survey(
    source: str,
    policies: Sequence[str],
    load: str | None,
    split: str | None,
    simulator: Simulator,
    folder: Path | None,
    saved: Callable[[Study[Failure], Path], None],
) -> None:
    simulator.observer.stage("reading the network")
    (case,) = load_cases(source, policies, [] if load is None else [load], split, ["cspf"])
    notes = _tell_assumptions([case], simulator)
    output = Output(folder, f"survey-{case.scenario.name}", [], simulator.observer.note)
    with output.rescuing():
        rows, left_out = survey(case, simulator)
        study = Study(sources=[source], split=split, notes=notes, rows=rows, left_out=left_out)
        _save(output, "survey", study)
        from experiments.studies.optimum.pages import survey_page

        output.write(REPORT, survey_page(study))
        saved(study, output.folder)


def _tell_assumptions(cases: Sequence[Case], simulator: Simulator) -> list[str]:
    topologies = (case.scenario.topology for case in cases)
    notes = list(dict.fromkeys(f"{x.name}: {note}" for x in topologies for note in x.notes))
    for note in notes:
        simulator.observer.note(note)
    return notes


def _save(output: Output, name: str, study: Study[Any]) -> None:
    if not study.rows:
        raise LabError(" ".join(["no policy could take part.", *absences(study)]))
    data = as_json(study)
    output.write_json(f"{name}.json", data)
    output.write(f"{name}.csv", csv_table(data))

"""JOINED: Carry out `compare` or `survey`, and save the results.

`compare`: every policy on the same demands, beside the bounds.

`survey`: each link fails alone, and the policy repairs what it can.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from controllers.errors import InputError, LabError
from controllers.loading.spec import BUILT_IN, PolicySpec, policy_class
from controllers.lsp import Request
from controllers.policies.fbo import FreeBandwidthOnly
from controllers.policies.static import Static
from controllers.policy import PairPolicy
from controllers.signalling.agents.policy import Distributed
from experiments.run.busiest_moment import ActiveFlows
from experiments.run.optimum_gap import OptimumGap
from experiments.run.output import REPORT, Output
from experiments.run.results import as_json
from experiments.scenario.arrivals import arrivals
from experiments.scenario.model import Flow, LinkEvent, LspEvent, Scenario
from experiments.scenario.policies import read_choice
from experiments.studies.optimum.cases import SETTLING_S, Case, load_cases
from experiments.studies.optimum.page import absences, csv_table
from experiments.studies.optimum.results import (
    ComparisonRow,
    LeftOut,
    OptimumResult,
    SurveyRow,
    judge,
)
from experiments.studies.simulate.trials import Simulator


def run_comparison(
    sources: Sequence[str],
    policies: Sequence[str],
    loads: Sequence[str],
    split: str | None,
    simulator: Simulator,
    folder: Path | None,
    saved: Callable[[OptimumResult[ComparisonRow], Path], None],
) -> None:
    """`saved` is told of the results and their folder, even if a full disk is then raised."""
    simulator.observer.stage("reading the networks")
    cases = [case for source in sources for case in load_cases(source, policies, loads, split)]
    notes = _tell_assumptions(cases, simulator)
    output = Output(folder, "comparison", [], simulator.observer.note)
    with output.rescuing():
        rows, left_out = compare(cases, not policies, simulator)
        study = OptimumResult(
            sources=list(sources), split=split, notes=notes, rows=rows, left_out=left_out
        )
        _save(output, "comparison", study)
        from experiments.studies.optimum.page import comparison_page

        output.write(REPORT, comparison_page(study))
        saved(study, output.folder)


def run_survey(
    source: str,
    policies: Sequence[str],
    load: str | None,
    split: str | None,
    simulator: Simulator,
    folder: Path | None,
    saved: Callable[[OptimumResult[SurveyRow], Path], None],
) -> None:
    simulator.observer.stage("reading the network")
    (case,) = load_cases(source, policies, [] if load is None else [load], split, ["cspf"])
    notes = _tell_assumptions([case], simulator)
    output = Output(folder, f"survey-{case.scenario.name}", [], simulator.observer.note)
    with output.rescuing():
        rows, left_out = survey(case, simulator)
        study = OptimumResult(
            sources=[source], split=split, notes=notes, rows=rows, left_out=left_out
        )
        _save(output, "survey", study)
        from experiments.studies.optimum.page import survey_page

        output.write(REPORT, survey_page(study))
        saved(study, output.folder)


def _tell_assumptions(cases: Sequence[Case], simulator: Simulator) -> list[str]:
    topologies = (case.scenario.topology for case in cases)
    notes = list(dict.fromkeys(f"{x.name}: {note}" for x in topologies for note in x.notes))
    for note in notes:
        simulator.observer.note(note)
    return notes


def _save(output: Output, name: str, study: OptimumResult[Any]) -> None:
    if not study.rows:
        raise LabError(" ".join(["no policy could take part.", *absences(study)]))
    data = as_json(study)
    output.write_json(f"{name}.json", data)
    output.write(f"{name}.csv", csv_table(data))


def compare(
    cases: Sequence[Case], everyone: bool, simulator: Simulator
) -> tuple[list[ComparisonRow], list[LeftOut]]:
    """With `everyone`, the built-in policies join those that a case has."""
    entries: list[tuple[Case, PolicySpec]] = []
    absences: list[LeftOut] = []
    for case in cases:
        scenario = case.scenario
        entries += [(case, policy) for policy in scenario.policies]
        for policy in _others(scenario) if everyone else ():
            if reason := _unfit(policy, scenario):
                absences.append(LeftOut(scenario.name, policy.label, reason))
            else:
                entries.append((case, policy))
    jobs = [(case.scenario, policy) for case, policy in entries]
    verdicts = simulator.map("comparing", judge, jobs)
    rows = []
    for (case, policy), verdict in zip(entries, verdicts, strict=True):
        if isinstance(verdict, str):
            absences.append(LeftOut(case.scenario.name, policy.label, verdict))
        else:
            distance, moves = verdict
            rows.append(
                ComparisonRow(**case.about, policy=policy.label, moves=moves, optimum=distance)
            )
    return rows, list(dict.fromkeys(absences))


def _others(scenario: Scenario) -> Iterator[PolicySpec]:
    listed = {name for policy in scenario.policies for name in (policy.label, policy.source)}
    return (read_choice(name, Path()).load() for name in BUILT_IN if name not in listed)


def _unfit(policy: PolicySpec, scenario: Scenario) -> str | None:
    kind = policy_class(policy.source)
    requests = [flow.request for flow in scenario.flows]
    two_way = any(r.two_way for r in requests) or any(s.pattern for s in scenario.streams)
    configured = scenario.lsps or any(isinstance(event, LspEvent) for event in scenario.events)
    if kind is Static and not any(request.explicit_path for request in requests):
        return "no flow gives a path to follow"
    if issubclass(kind, PairPolicy) and not two_way:
        return "with no two-way requests to choose LSP pairs for, this is cspf"
    if issubclass(kind, Distributed) and scenario.topology.shared:
        return "agents cannot book a capacity that both directions share"
    if issubclass(kind, FreeBandwidthOnly) and not configured:
        return "there are no configured LSPs to resize"
    return None


def survey(case: Case, simulator: Simulator) -> tuple[list[SurveyRow], list[LeftOut]]:
    """For each policy, the whole network and then the failures, the worst first."""
    steady = _steady(case.scenario)
    links = [None, *range(len(steady.topology.links))]
    # Link by link, so that the policies can share each failure's bounds.
    jobs = [(link, policy) for link in links for policy in steady.policies]
    verdicts = simulator.map("failing each link", partial(_fail, steady), jobs)
    found: dict[str, list[SurveyRow]] = {policy.label: [] for policy in steady.policies}
    absences: dict[str, LeftOut] = {}
    for (link, policy), verdict in zip(jobs, verdicts, strict=True):
        if isinstance(verdict, str):
            when = "" if link is None else f"with link {link + 1} down, "
            absences.setdefault(policy.label, LeftOut(steady.name, policy.label, when + verdict))
        else:
            found[policy.label].append(_failure(case, policy, link, *verdict))
    whole = (rows for label, rows in found.items() if label not in absences)
    return [row for rows in whole for row in sorted(rows, key=_badness)], [*absences.values()]


def _steady(scenario: Scenario) -> Scenario:
    """The flows and LSPs of the busiest moment, all from the start, with no events."""
    at_s, flows = _busiest(scenario)
    lsps: dict[str, Request | None] = {lsp.name: lsp for lsp in scenario.lsps}
    for event in scenario.events:
        if isinstance(event, LspEvent) and event.at_s < at_s:
            lsps[event.name] = event.request
    end_s = 2 * SETTLING_S
    return replace(
        scenario,
        flows=tuple(replace(flow, start_s=0.0, stop_s=end_s) for flow in flows),
        lsps=tuple(filter(None, lsps.values())),
        streams=(),
        events=(),
        warm_up_s=SETTLING_S,  # So that only the moves after the failure count.
        duration_s=end_s,
        interval_s=end_s,
        document={},
    )


def _busiest(scenario: Scenario) -> tuple[float, list[Flow]]:
    offers, at_s = ActiveFlows(scenario.warm_up_s), 0.0

    def until(now: float) -> float:
        return max([at_s, *(flow.stop_s for flow, record in offers.stopping(now) if record)])

    for flow in arrivals(scenario):
        at_s = until(flow.start_s)
        offers.add(flow)
    if not (at_s := until(math.inf)):
        raise InputError(f"{scenario.name} requests no bandwidth, so no failure can cost it any")
    return at_s, [flow for flow in arrivals(scenario) if flow.start_s < at_s <= flow.stop_s]


def _fail(steady: Scenario, job: tuple[int | None, PolicySpec]) -> tuple[OptimumGap, int] | str:
    link, policy = job
    if link is not None:
        event = LinkEvent(SETTLING_S, f"link {link + 1} fails", True, frozenset([link]))
        steady = replace(steady, events=(event,))
    return judge((steady, policy))


def _failure(
    case: Case, policy: PolicySpec, link: int | None, distance: OptimumGap, moves: int
) -> SurveyRow:
    topology = case.scenario.topology
    return SurveyRow(
        **case.about,
        policy=policy.label,
        moves=moves,
        optimum=distance,
        link=None if link is None else link + 1,
        between=None if link is None else list(topology.links[link].between),
        parallel=None if link is None else topology.arcs[2 * link].number,
        lost_bps=distance.offered_bps - distance.cut_off_bps - distance.carried_bps,
        unserved=list(distance.workings.unserved),
    )


def _badness(row: SurveyRow) -> tuple[bool, int, float]:
    return row.link is not None, row.optimum.carried_bps, -row.optimum.peak_percent

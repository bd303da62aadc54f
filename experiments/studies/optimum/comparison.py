"""`compare`: every policy on the same demands, beside the bounds."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from controllers.loading.spec import BUILT_IN, PolicySpec, policy_class
from controllers.policies.fbo import FreeBandwidthOnly
from controllers.policies.static import Static
from controllers.policy import PairPolicy
from controllers.signalling.agents.policy import Distributed
from experiments.scenario.model import LspEvent, Scenario
from experiments.scenario.policies import read_choice
from experiments.studies.optimum.cases import Case
from experiments.studies.optimum.outcomes import Absence, Outcome, judge
from experiments.studies.simulate.trials import Simulator


def compare(
    cases: Sequence[Case], everyone: bool, simulator: Simulator
) -> tuple[list[Outcome], list[Absence]]:
    """With `everyone`, the built-in policies join those that a case has."""
    entries: list[tuple[Case, PolicySpec]] = []
    absences: list[Absence] = []
    for case in cases:
        scenario = case.scenario
        entries += [(case, policy) for policy in scenario.policies]
        for policy in _others(scenario) if everyone else ():
            if reason := _unfit(policy, scenario):
                absences.append(Absence(scenario.name, policy.label, reason))
            else:
                entries.append((case, policy))
    jobs = [(case.scenario, policy) for case, policy in entries]
    verdicts = simulator.map("comparing", judge, jobs)
    rows = []
    for (case, policy), verdict in zip(entries, verdicts, strict=True):
        if isinstance(verdict, str):
            absences.append(Absence(case.scenario.name, policy.label, verdict))
        else:
            distance, moves = verdict
            rows.append(Outcome(**case.about, policy=policy.label, moves=moves, optimum=distance))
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

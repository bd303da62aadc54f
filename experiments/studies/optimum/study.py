"""The studies `compare` and `survey`, which judge policies against the optimum's bounds."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Generic, TypeVar

from controllers.errors import LabError
from controllers.frr import FrrPolicy
from controllers.loading.spec import BUILT_IN, PolicySpec, policy_class
from controllers.memory import collecting_seldom
from controllers.policies.fbo import FreeBandwidthOnly
from controllers.policies.static import Static
from controllers.policy import PairPolicy
from controllers.signalling.base import signalling_class
from controllers.te.optimum.problem import STUDY_LIMITS
from experiments.progress import Observer
from experiments.run.frr import check_frr_policies
from experiments.run.optimum_gap import with_all_bounds
from experiments.run.output import json_file
from experiments.scenario.model import (
    LspEvent,
    Scenario,
)
from experiments.scenario.policies import read_choice
from experiments.studies.driver import Batch, Driver, Study
from experiments.studies.optimum.cases import Case, DemandOptions, load_cases
from experiments.studies.optimum.failures import Failure, FailureTrials, name_of
from experiments.studies.optimum.page import (
    comparison_page,
    csv_table,
    left_out_of,
    steps_csv,
    survey_page,
)
from experiments.studies.optimum.ranking import ranked
from experiments.studies.optimum.results import (
    NOTHING_REQUESTED,
    ComparisonRow,
    LeftOut,
    OptimumResult,
    SurveyRow,
    Unfinished,
    Verdict,
    warnings_besides_notes,
)
from experiments.studies.parallel import repeatable
from experiments.studies.simulate.trials import play

Subject = TypeVar("Subject")
Row = TypeVar("Row", bound=ComparisonRow)

_Verdict = Verdict | str
"""A policy's distance from the bounds, or why it has none."""


class _OptimumStudy(Study[OptimumResult[Row]], Generic[Subject, Row]):
    """What `compare` and `survey` share. A subclass sets `_batch` in `prepared`.

    A job is a policy and its subject: a case to compare on, or what fails in a survey.
    """

    _file_name: str
    _batch: Batch[tuple[Subject, PolicySpec], _Verdict]

    def __init__(
        self, sources: Sequence[str], policies: Sequence[str], traffic: DemandOptions
    ) -> None:
        self._sources = list(sources)
        self._policies = policies
        self._traffic = traffic
        self._notes: list[str] = []

    @abstractmethod
    def _rows(self) -> tuple[list[Row], list[LeftOut]]:
        """The rows of the finished jobs, and the policies that could not take part."""

    def run_jobs(self, driver: Driver) -> None:
        driver.run_batch(self._batch)

    def outcome(self, stopped_by: LabError | None) -> OptimumResult[Row] | None:
        result = self._result(stopped_by)
        return result if result.rows else None

    def files(self, outcome: OptimumResult[Row]) -> dict[str, str]:
        data, name = outcome.to_json(), self._file_name
        steps = {"steps.csv": steps_csv(data)} if any(row.steps for row in outcome.rows) else {}
        return {f"{name}.json": json_file(data), f"{name}.csv": csv_table(data), **steps}

    def error(self) -> LabError | None:
        if self.result:
            return None
        return LabError(" ".join(["no policy could take part.", *left_out_of(self._result(None))]))

    def _result(self, stopped_by: LabError | None) -> OptimumResult[Row]:
        rows, left_out = self._rows()
        jobs, results = self._batch.jobs, self._batch.results
        missing = (policy for index, (_, policy) in enumerate(jobs) if index not in results)
        policies = list(dict.fromkeys(policy.label for policy in missing))
        unfinished = Unfinished(str(stopped_by), len(results), len(jobs), policies)
        return OptimumResult(
            partial=bool(policies),
            unfinished=unfinished if policies else None,
            sources=self._sources,
            split=self._traffic.split,
            notes=self._notes,
            rows=rows,
            left_out=left_out,
        )

    def _note_assumptions(self, cases: Sequence[Case], observer: Observer) -> None:
        topologies = (case.scenario.topology for case in cases)
        notes = (f"{each.name}: {note}" for each in topologies for note in each.notes)
        self._notes = list(dict.fromkeys(notes))
        for note in self._notes:
            observer.note(note)


class CompareStudy(_OptimumStudy[Case, ComparisonRow]):
    """Every policy gets the same demands. With no `policies`, all the built-in ones take part."""

    name = _file_name = "comparison"

    def __init__(
        self,
        sources: Sequence[str],
        policies: Sequence[str] = (),
        loads: Sequence[str] = (),
        split: str | None = None,
        model: str | None = None,
        steps: int | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(sources, policies, DemandOptions(loads, split, model, steps, seed))
        self._unfit: list[LeftOut] = []

    @contextmanager
    def prepared(self, driver: Driver) -> Iterator[None]:
        driver.observer.stage("reading the networks")
        cases = [
            case
            for source in self._sources
            for case in load_cases(source, self._policies, self._traffic)
        ]
        self._note_assumptions(cases, driver.observer)
        jobs = []
        for case in cases:
            scenario = case.scenario
            check_frr_policies(scenario, None)
            jobs += [(case, policy) for policy in scenario.policies]
            for policy in () if self._policies else _other_built_in(scenario):
                if reason := _why_unfit(policy, scenario):
                    self._unfit.append(LeftOut(scenario.name, policy.label, reason))
                else:
                    jobs.append((case, policy))
        self._batch = Batch(_judge_case, jobs, "comparing")
        yield

    def page(self, outcome: OptimumResult[ComparisonRow]) -> str:
        return comparison_page(outcome)

    def _rows(self) -> tuple[list[ComparisonRow], list[LeftOut]]:
        rows, left_out = [], list(self._unfit)
        for (case, policy), verdict in self._batch.finished():
            if isinstance(verdict, str):
                left_out.append(LeftOut(case.scenario.name, policy.label, verdict))
            else:
                rows.append(ComparisonRow(**case.about, policy=policy.label, **verdict._asdict()))
        return ranked(rows), list(dict.fromkeys(left_out))


class SurveyStudy(_OptimumStudy[Failure, SurveyRow]):
    """Each link and each shared-risk group fails alone, and each policy repairs what it can.

    With a `metric`, each link gets that as its IGP and TE metric, and nothing fails.
    """

    _file_name = "survey"

    def __init__(
        self,
        source: str,
        policies: Sequence[str] = (),
        load: str | None = None,
        split: str | None = None,
        metric: int | None = None,
        model: str | None = None,
        seed: int | None = None,
    ) -> None:
        loads = [] if load is None else [load]
        super().__init__([source], policies, DemandOptions(loads, split, model, None, seed))
        self._metric = metric

    @contextmanager
    def prepared(self, driver: Driver) -> Iterator[None]:
        driver.observer.stage("reading the network")
        (self._case,) = load_cases(self._sources[0], self._policies, self._traffic, usual=["cspf"])
        check_frr_policies(self._case.scenario, None)
        self._note_assumptions([self._case], driver.observer)
        self.name = f"survey-{self._case.scenario.name}"
        scenario, trials = self._case.scenario, FailureTrials(self._case.scenario, self._metric)
        groups = () if self._metric else scenario.topology.risk_groups
        links: list[Failure] = [None, *range(len(scenario.topology.links)), *groups]
        # Link by link, so that the policies can share each failure's cached bounds.
        jobs = [(link, policy) for link in links for policy in scenario.policies]
        doing = "changing each link's metric" if self._metric else "failing each link"
        self._batch = Batch(trials, jobs, doing)
        try:
            yield
        finally:
            trials.forget()

    def page(self, outcome: OptimumResult[SurveyRow]) -> str:
        return survey_page(outcome)

    def _rows(self) -> tuple[list[SurveyRow], list[LeftOut]]:
        """For each policy, the whole network and then the failures, the worst first."""
        scenario = self._case.scenario
        found: dict[str, list[SurveyRow]] = {policy.label: [] for policy in scenario.policies}
        left_out: dict[str, LeftOut] = {}
        for (link, policy), verdict in self._batch.finished():
            label = policy.label
            if isinstance(verdict, str):
                state = f"at metric {self._metric}" if self._metric else "down"
                when = "" if link is None else f"with {name_of(link)} {state}, "
                left_out.setdefault(label, LeftOut(scenario.name, label, when + verdict))
            else:
                found[label].append(_survey_row(self._case, policy, link, self._metric, verdict))
        kept = (rows for label, rows in found.items() if label not in left_out)
        return [row for rows in kept for row in sorted(rows, key=_worst_first)], [
            *left_out.values()
        ]


def _judge_case(job: tuple[Case, PolicySpec]) -> _Verdict:
    scenario, policy = job[0].scenario, job[1]
    try:
        with repeatable(policy, scenario.seed), collecting_seldom():
            trial = with_all_bounds(play(scenario, policy), STUDY_LIMITS)
    except LabError as error:
        return str(error)
    if trial.optimum is None:
        return NOTHING_REQUESTED
    warnings = warnings_besides_notes(scenario, trial.warnings)
    return Verdict(trial.optimum, trial.admission.actions.reroutes, trial.steps, warnings)


def _other_built_in(scenario: Scenario) -> Iterator[PolicySpec]:
    listed = {name for policy in scenario.policies for name in (policy.label, policy.source)}
    return (read_choice(name, Path()).load() for name in BUILT_IN if name not in listed)


def _why_unfit(policy: PolicySpec, scenario: Scenario) -> str | None:
    kind = policy_class(policy.source)
    requests = [flow.request for flow in scenario.flows]
    configured = scenario.lsps or any(isinstance(event, LspEvent) for event in scenario.events)
    if issubclass(kind, FrrPolicy):
        return "it needs real routers, and its routes are those of ecmp"
    if kind is Static and not any(request.explicit_path for request in requests):
        return "no flow gives a path to follow"
    if issubclass(kind, PairPolicy) and not scenario.has_pairs:
        return "with no two-way requests to choose LSP pairs for, this is cspf"
    if (
        scenario.topology.shared
        and signalling_class(policy.controls.signalling).routers_choose_paths
    ):
        return "agents cannot book a capacity that both directions share"
    if issubclass(kind, FreeBandwidthOnly) and not configured:
        return "there are no configured LSPs to resize"
    return None


def _survey_row(
    case: Case, policy: PolicySpec, failure: Failure, metric: int | None, verdict: Verdict
) -> SurveyRow:
    distance = verdict.optimum
    link = failure if isinstance(failure, int) else None
    topology = case.scenario.topology
    return SurveyRow(
        **case.about,
        policy=policy.label,
        **verdict._asdict(),
        link=None if link is None else link + 1,
        between=None if link is None else list(topology.links[link].between),
        parallel=None if link is None else topology.arcs[2 * link].number,
        lost_bps=distance.offered_bps - distance.cut_off_bps - distance.carried_bps,
        unserved=list(distance.workings.unserved),
        srlg=failure if isinstance(failure, str) else None,
        metric=None if link is None else metric,
    )


def _worst_first(row: SurveyRow) -> tuple[bool, int, float]:
    return not row.is_whole, row.optimum.carried_bps, -row.optimum.peak_percent

"""The trials of `survey`: the demands are placed once, and each failure is tried on a copy."""

import copy
import math
import pickle
import uuid
from dataclasses import replace
from typing import NamedTuple

from controllers.errors import InputError, LabError
from controllers.loading.spec import PolicySpec
from controllers.lsp import Request
from controllers.memory import collecting_seldom
from controllers.te.optimum.problem import STUDY_LIMITS
from experiments.run.admission_statistics import AdmissionRecorder
from experiments.run.busiest_moment import ActiveFlows
from experiments.run.optimum_gap import with_bounds
from experiments.run.timeline import Timeline
from experiments.scenario.arrivals import arrivals
from experiments.scenario.model import (
    Flow,
    LinkEvent,
    LspEvent,
    MetricChange,
    MetricEvent,
    Scenario,
)
from experiments.studies.optimum.cases import SETTLING_S
from experiments.studies.optimum.results import NOTHING_REQUESTED, Verdict, warnings_besides_notes
from experiments.studies.parallel import repeatable
from experiments.studies.simulate.trials import timeline_of

Failure = int | str | None
"""A link by its index, a shared-risk group by its name, or nothing."""


class _Settled(NamedTuple):
    """A run just before the failure."""

    scenario: Scenario
    timeline: Timeline
    recorder: AdmissionRecorder


_settled: dict[uuid.UUID, dict[str, _Settled]] = {}
"""Those of this process's latest survey, by policy."""


class FailureTrials:
    """Judges a job of a survey. With a `metric`, the link gets that instead of failing."""

    def __init__(self, scenario: Scenario, metric: int | None) -> None:
        self._key = uuid.uuid4()
        self._metric = metric
        # It goes with every job, and a worker unpacks it only for its first.
        self._packed = pickle.dumps(replace(_steady(scenario), policies=()))

    def __call__(self, job: tuple[Failure, PolicySpec]) -> Verdict | str:
        failure, policy = job
        try:
            with collecting_seldom():
                return self._judge(failure, policy)
        except LabError as error:
            return str(error)

    def forget(self) -> None:
        _settled.pop(self._key, None)

    def _judge(self, failure: Failure, policy: PolicySpec) -> Verdict | str:
        scenario, timeline, recorder = self._copy(policy)
        counters = timeline.admission.engine.counters
        before = counters.reroutes
        if failure is not None:
            timeline.add_event(self._event(scenario, failure))
        with repeatable(policy, scenario.seed):
            timeline.play_until(math.inf)
        if (gap := recorder.busiest.present(scenario.duration_s)) is None:
            return NOTHING_REQUESTED
        warnings = warnings_besides_notes(scenario, recorder.warnings)
        return Verdict(with_bounds(gap, STUDY_LIMITS), counters.reroutes - before, [], warnings)

    def _copy(self, policy: PolicySpec) -> _Settled:
        """A run whose state cannot be copied, such as one with agents, is played again."""
        if self._key not in _settled:
            _settled.clear()
        own = _settled.setdefault(self._key, {})
        settled = own.pop(policy.label, None) or self._settle(policy)
        if not settled.timeline.admission.signalling.allows_what_if:
            return settled
        try:
            clone = copy.deepcopy(settled)
        except (TypeError, copy.Error):
            return settled
        own[policy.label] = settled
        return clone

    def _settle(self, policy: PolicySpec) -> _Settled:
        scenario: Scenario = pickle.loads(self._packed)
        recorder = AdmissionRecorder(scenario)
        with repeatable(policy, scenario.seed):
            timeline = timeline_of(scenario, policy, recorder)
            timeline.play_until(SETTLING_S)
        recorder.busiest.take_snapshot(SETTLING_S)
        return _Settled(scenario, timeline, recorder)

    def _event(self, scenario: Scenario, failure: int | str) -> LinkEvent | MetricEvent:
        topology = scenario.topology
        links = frozenset([failure]) if isinstance(failure, int) else topology.risk_groups[failure]
        if not self._metric:
            return LinkEvent(SETTLING_S, f"{name_of(failure)} fails", True, links)
        arcs = tuple(arc.index for arc in topology.arcs if arc.link in links)
        values = ("igp", self._metric), ("te", None)
        return MetricEvent(SETTLING_S, MetricChange(str(min(links) + 1), arcs, values))


def name_of(failure: int | str) -> str:
    return f"link {failure + 1}" if isinstance(failure, int) else f"shared-risk group {failure}"


def _steady(scenario: Scenario) -> Scenario:
    """The flows, LSPs and metrics of the busiest moment, all from the start."""
    at_s, flows = _busiest(scenario)
    lsps: dict[str, Request | None] = {lsp.name: lsp for lsp in scenario.lsps}
    for event in scenario.events:
        if isinstance(event, LspEvent) and event.at_s < at_s:
            lsps[event.name] = event.request
    changes = (e for e in scenario.events if isinstance(e, MetricEvent) and e.at_s < at_s)
    end_s = 2 * SETTLING_S
    return replace(
        scenario,
        flows=tuple(replace(flow, start_s=0.0, stop_s=end_s) for flow in flows),
        lsps=tuple(filter(None, lsps.values())),
        streams=(),
        steps=(),
        events=tuple(replace(event, at_s=0.0) for event in changes),
        warm_up_s=SETTLING_S,  # So that only the moves after the failure count.
        duration_s=end_s,
        interval_s=end_s,
        document={},
    )


def _busiest(scenario: Scenario) -> tuple[float, list[Flow]]:
    if steps := [step for step in reversed(scenario.steps) if step.stop_s > scenario.warm_up_s]:
        moments = ((step.stop_s, _at_end_of(scenario, step.stop_s)) for step in steps)
        return max(moments, key=lambda each: sum(x.request.bandwidth_bps for x in each[1]))
    active, at_s = ActiveFlows(scenario.warm_up_s), 0.0

    def until(now: float) -> float:
        return max([at_s, *(flow.stop_s for flow, record in active.stopping(now) if record)])

    for flow in arrivals(scenario):
        at_s = until(flow.start_s)
        active.add(flow)
    if not (at_s := until(math.inf)):
        raise InputError(f"{scenario.name} requests no bandwidth, so no failure can cost it any")
    return at_s, [flow for flow in arrivals(scenario) if flow.start_s < at_s <= flow.stop_s]


def _at_end_of(scenario: Scenario, stop_s: float) -> list[Flow]:
    """The flows at the end of a step of a series, each with that step's rate."""
    flows = []
    for flow in arrivals(scenario):
        if flow.start_s < stop_s <= flow.stop_s and (
            bps := flow.demand_at(math.nextafter(stop_s, 0))
        ):
            if flow.in_series:
                request = replace(flow.request, bandwidth_bps=bps)
                flow = replace(
                    flow, request=request, rate_bps=bps, rate_changes=(), in_series=False
                )
            flows.append(flow)
    return flows

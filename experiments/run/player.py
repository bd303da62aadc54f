"""Play one policy's run of a scenario on a backend. The loop is the same for all dataplanes."""

from collections import deque
from dataclasses import replace

from controllers.dataplanes.kinds import dataplane_kind
from controllers.errors import LabError
from controllers.loading.spec import PolicySpec
from controllers.signalling.frr import check_frr, frr_config
from experiments.run import trust
from experiments.run.auto_bandwidth import uses_auto_bandwidth
from experiments.run.faults import Abort, Keep, fault_of
from experiments.run.frr import FrrFollower
from experiments.run.recorder import RunRecorder
from experiments.run.results import Run
from experiments.run.timeline import Timeline
from experiments.scenario.model import Flow, Scenario
from testbed.backend import BackendConfig, PlannedFlow, RunBackend


def backend_config(scenario: Scenario, policy: PolicySpec, dataplane: str) -> BackendConfig:
    check_frr(policy, scenario.topology, dataplane, scenario.php)
    measurement = policy.controls.measurement
    return BackendConfig(
        scenario.topology,
        dataplane,
        scenario.scale,
        policy.controls.classes,
        poll_s=measurement.interval_s if measurement else None,
        transmission_time=scenario.transmission_time,
        mpls=scenario.mpls,
        counting=uses_auto_bandwidth(scenario) or policy.controls.estimates_traffic,
        frr=frr_config(policy),
    )


def planned(scenario: Scenario, flow: Flow) -> PlannedFlow:
    stream = scenario.stream(flow)
    phase_s = stream.phase_s(flow.phase)
    return PlannedFlow(flow.name, stream, flow.fec, flow.start_s, flow.stop_s, phase_s)


class Player:
    """Steps the timeline whenever the backend's clock reaches something that is due."""

    def __init__(
        self, scenario: Scenario, policy: PolicySpec, backend: RunBackend, recorder: RunRecorder
    ) -> None:
        self._scenario = scenario
        self._label = policy.label
        self._dataplane = dataplane_kind(backend.config.dataplane)
        self._backend = backend
        self._recorder = recorder
        self._timeline = Timeline(
            scenario,
            policy,
            backend,
            recorder,
            backend.set_failed_links,
            backend.readings,
            backend.config.mpls,
            backend.entry_readings,
        )
        self._frr = None
        if routers := backend.frr_routers:
            self._frr = self._timeline.frr = FrrFollower(
                routers, self._timeline.admission, recorder
            )
        if backend.agent_host:
            self._timeline.admission.signalling.connect(backend.agent_host, polled=True)

    def play(self, abort: Abort, keep: Keep | None) -> Run:
        """If the run fails, `keep` gets the figures up to then before the error is raised."""
        try:
            with abort.timer.shared():
                self._play(abort)
            self._backend.finish(self._recorder.slowest_paths())
        except LabError as error:
            cause = self._backend.find_dead_process(error) or abort.error or error
            if keep and (end_s := self._backend.stop_early(cause, self._recorder.slowest_paths())):
                played = self._recorder.cut_short(fault_of(self._label, cause, end_s))
                keep(self._result(played, cut_short=True))
            raise cause from None
        return self._result(self._scenario)

    def _play(self, abort: Abort) -> None:
        backend, cuts = self._backend, deque(self._scenario.boundaries())
        if not self._dataplane.simulated:  # Real work takes time, so do it before the clock starts.
            self._step(0.0, await_answers=True)
        backend.start_clock()
        while cuts:
            step = self._timeline.next_time
            due = cuts[0] if step is None else min(step, cuts[0])
            reached = backend.advance(due)
            if not reached or due < cuts[-1]:  # A run that has reached its end is kept whole.
                abort.check()
            if reached and due == step:
                self._step(due)
            elif reached:
                backend.end_interval()
                cuts.popleft()

    def _step(self, now: float, await_answers: bool = False) -> None:
        started: list[Flow] = []
        self._timeline.step(now, started.append)
        if await_answers:
            self._timeline.await_answers()
        flows = [planned(self._scenario, flow) for flow in started]
        self._backend.update_flows(now, flows, self._timeline.running)

    def _result(self, played: Scenario, cut_short: bool = False) -> Run:
        recorder = self._recorder
        if self._frr:
            self._frr.warn_if_behind()
        measured = self._backend.measurements(
            played.boundaries(), recorder.paths, recorder.loads.routes
        )
        if (records := measured.records) is not None:
            drops = [sum(count.dropped.values()) for count in measured.arcs]
            epoch, by_frr = measured.epoch, self._frr is not None
            doubts = trust.doubts(played, records, epoch, recorder, drops, cut_short, by_frr)
            measured = replace(measured, doubts=[*measured.doubts, *doubts])
            if warning := trust.unfair_loss(played, measured.deliveries, recorder, drops):
                recorder.warn(warning)
        run = recorder.result(self._dataplane.name, measured)
        return replace(run, diffserv=self._backend.config.mpls.diffserv)

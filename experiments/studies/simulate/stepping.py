"""A trial that a script plays step by step, and may act on between the steps."""

import math
from bisect import bisect_right
from collections.abc import Iterable

from controllers.errors import InputError
from controllers.network import Network
from controllers.policy import Action, Notification, Policy
from controllers.te.admission import AdmissionControl
from experiments.run.busiest_moment import BusiestMoment
from experiments.run.frr import check_frr_policies
from experiments.run.optimum_gap import OptimumGap
from experiments.run.timeline import Recorder
from experiments.scenario.model import Flow, Scenario
from experiments.studies.simulate.trials import timeline_of


class SteppedTrial(Recorder):
    """It plays the scenario's first policy, or `instance` in its place."""

    def __init__(self, scenario: Scenario, instance: Policy | None) -> None:
        check_frr_policies(scenario, None)
        self.now = 0.0
        self.notifications: list[Notification] = []
        self._scenario = scenario
        cuts = {time for step in scenario.steps for time in (step.start_s, step.stop_s)}
        self._cuts = sorted({*(cuts or scenario.boundaries()), scenario.duration_s})
        self._timeline = timeline_of(scenario, scenario.policies[0], self, instance)
        self._timeline.step(0.0)

    @property
    def network(self) -> Network:
        return self._timeline.admission.engine.network

    @property
    def done(self) -> bool:
        return self.now >= self._scenario.duration_s

    def play(self, actions: Iterable[Action], seconds: float | None) -> OptimumGap | None:
        """Return the state just before the new time. What is due at that time is then done too."""
        if self.done:
            raise InputError(f"the simulation has ended, at {self.now:g} s")
        until_s = self._cuts[bisect_right(self._cuts, self.now)]
        if seconds is not None:
            until_s = min(round(self.now + seconds, 6), self._scenario.duration_s)
        self._timeline.admission.carry_out(actions)
        self._timeline.play_until(until_s)
        gap, self.now = self._moment.present(until_s), until_s
        if not self.done:
            self._timeline.step(until_s)
        return gap

    def begin(self, admission: AdmissionControl) -> None:
        self._moment = BusiestMoment(admission, math.inf, self._scenario.steps)

    def advancing(self, now: float) -> None:
        self._moment.advancing(now)

    def offered(self, flow: Flow) -> None:
        self._moment.offered(flow)

    def request(self, notification: Notification) -> None:
        self._moment.changed(notification.name)
        self.notifications.append(notification)

    def lsp(self, notification: Notification) -> None:
        self.notifications.append(notification)

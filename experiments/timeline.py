"""Play a scenario's flows and events through the engine, the same way on every dataplane."""

import time
from collections import deque
from collections.abc import Callable

from controllers.dataplanes.base import Dataplane
from controllers.engine import Engine, Notice
from controllers.errors import InputError
from controllers.lsp import Lsp
from controllers.policies.loading import PolicySpec
from experiments.journal import Journal
from experiments.scenario import Flow, LinkEvent, RerouteEvent, Scenario


class Timeline:
    """`break_links(links)` makes exactly those links fail, and returns once the routers know."""

    def __init__(
        self,
        scenario: Scenario,
        policy: PolicySpec,
        dataplane: Dataplane,
        break_links: Callable[[frozenset[int]], None],
    ) -> None:
        self.engine = Engine(
            scenario.topology,
            policy.create(),
            dataplane,
            seed=scenario.seed,
            php=scenario.php,
            scale=scenario.scale,
            notify=self._noticed,
        )
        self.journal = Journal(scenario, policy.label, self.engine)
        self.running: dict[str, Flow] = {}
        self._duration_s = scenario.duration_s
        self._break_links = break_links
        self._starts = deque(scenario.flows)
        self._stops = deque(sorted(scenario.flows, key=lambda flow: flow.stop_s))
        self._events = deque(scenario.events)

    @property
    def next_time(self) -> float | None:
        """When `step` is next due; None once nothing is left before the end of the run."""
        times = [
            self.engine.next_timer,
            self._starts[0].start_s if self._starts else None,
            self._stops[0].stop_s if self._stops else None,
            self._events[0].at_s if self._events else None,
        ]
        return min((t for t in times if t is not None and t < self._duration_s), default=None)

    def step(self, now: float, start: Callable[[Flow], None] = lambda flow: None) -> None:
        """Do all that is due: stops first, since they free bandwidth, then events, then starts."""
        self.engine.advance(now)
        while self._stops and self._stops[0].stop_s <= now:
            if flow := self.running.pop(self._stops.popleft().name, None):
                self.engine.release(flow.name)
        while self._events and self._events[0].at_s <= now:
            self._happen(self._events.popleft())
        while self._starts and self._starts[0].start_s <= now:
            flow = self._starts.popleft()
            if self._admit(flow):
                self.running[flow.name] = flow
                start(flow)
        self.journal.loads.update(self.engine)

    def _admit(self, flow: Flow) -> bool:
        began = time.perf_counter()
        admitted = isinstance(self.engine.admit(flow.request, flow.fec), Lsp)
        if admitted and flow.tcp:  # An LSP is one-way, so the acknowledgements go back by IP.
            self.engine.igp.route_to(flow.request.source)
        self.journal.placement_s += time.perf_counter() - began
        return admitted

    def _happen(self, event: LinkEvent | RerouteEvent) -> None:
        if isinstance(event, LinkEvent):
            self.journal.note_topology(event.description)
            self._break_links(event.failed_links)
            self.engine.set_failed_links(event.failed_links)
        elif event.flow in self.running:
            try:
                self.engine.reroute(event.flow, event.path)
            except InputError as error:
                self.journal.warn(
                    f"Flow {event.flow} was not rerouted at {event.at_s:g} s: {error}."
                )

    def _noticed(self, notice: Notice) -> None:
        self.journal.note(notice)

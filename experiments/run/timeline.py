"""Play a scenario's LSPs, flows and events through the engine, the same way on every dataplane."""

import heapq
import itertools
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence

from controllers.dataplanes.base import Dataplane
from controllers.errors import InputError
from controllers.loading.spec import PolicySpec
from controllers.lsp import Request
from controllers.measurement.counters import Reading
from controllers.policy import Reject
from controllers.te.admission import AdmissionControl
from controllers.te.requests import CarriedRequest, Listener
from experiments.scenario.arrivals import arrivals
from experiments.scenario.flows import next_fec
from experiments.scenario.model import Flow, LinkEvent, LspEvent, RerouteEvent, Scenario


class Recorder(Listener):
    """Is told of all that a timeline does. This one keeps nothing."""

    def begin(self, admission: AdmissionControl) -> None:
        pass

    def advancing(self, now: float) -> None:
        """A step is about to be made. Nothing has changed since the last."""

    def offered(self, flow: Flow) -> None:
        """It is about to be decided on."""

    def decided(self, request: Request, admitted: bool) -> None:
        pass

    def topology(self, description: str) -> None:
        pass

    def warn(self, text: str) -> None:
        pass

    def stepped(self, placement_s: float) -> None:
        """All that was due is done, and admitting flows took this long."""


class Timeline:
    """`break_links(links)` makes exactly those links fail, and returns once the routers know.

    `gauge(now)` gives the measurements that have come in, for a policy that uses them.
    """

    _broker_class = AdmissionControl

    def __init__(
        self,
        scenario: Scenario,
        policy: PolicySpec,
        dataplane: Dataplane,
        recorder: Recorder,
        break_links: Callable[[frozenset[int]], None] = lambda links: None,
        gauge: Callable[[float], Sequence[Reading]] | None = None,
    ) -> None:
        self.admission = self._broker_class(
            scenario.topology,
            policy,
            dataplane,
            seed=scenario.seed,
            php=scenario.php,
            scale=scenario.scale,
            listener=recorder,
        )
        recorder.begin(self.admission)
        self.running: dict[str, Flow] = {}
        self._recorder = recorder
        self._duration_s = scenario.duration_s
        self._break_links = break_links
        self._gauge = gauge
        measurement = policy.controls.measurement
        self._poll_s = measurement.interval_s if measurement and gauge else None
        self._polls = 0
        self._lsps = deque(scenario.lsps)
        self._fecs: Counter[str] = Counter()
        for flow in scenario.flows:
            self._fecs[flow.fec.egress] = max(self._fecs[flow.fec.egress], flow.fec.number)
        self._arrivals = arrivals(scenario)
        self._arriving = next(self._arrivals, None)
        self._stops: list[tuple[float, int, str]] = []
        self._serial = itertools.count()
        self._events = deque(scenario.events)

    @property
    def next_time(self) -> float | None:
        """When `step` is next due; None once nothing is left before the end of the run."""
        times = [
            0.0 if self._lsps else None,
            self.admission.next_timer,
            self._next_poll,
            self._arriving.start_s if self._arriving else None,
            self._stops[0][0] if self._stops else None,
            self._events[0].at_s if self._events else None,
        ]
        return min((t for t in times if t is not None and t < self._duration_s), default=None)

    def step(self, now: float, start: Callable[[Flow], None] = lambda flow: None) -> None:
        """Do all that is due: stops first, since they free bandwidth, then events, then starts."""
        self._recorder.advancing(now)
        self._measure(now)
        self.admission.advance(now)
        if self._lsps:
            with self.admission.in_bulk():
                while self._lsps:
                    self._configure(self._lsps.popleft())
        while self._stops and self._stops[0][0] <= now:
            name = heapq.heappop(self._stops)[2]
            self.admission.release(name)
            for each in self.running[name].request.names:
                del self.running[each]
        while self._events and self._events[0].at_s <= now:
            self._happen(self._events.popleft())
        placement_s = 0.0
        while (flow := self._arriving) and flow.start_s <= now:
            ways = [flow, next(self._arrivals)] if flow.request.two_way else [flow]
            for way in ways:
                self._recorder.offered(way)
            self._arriving, began = next(self._arrivals, None), time.perf_counter()
            admitted = self._admit(*ways)
            placement_s += time.perf_counter() - began
            if admitted is not None:
                self._decided(ways, admitted, start)
        self._recorder.stepped(placement_s)

    def _decided(self, ways: list[Flow], admitted: bool, start: Callable[[Flow], None]) -> None:
        flow = ways[0]
        self._recorder.decided(flow.request, admitted)
        if admitted:
            stop_s = max(flow.stop_s, self.admission.engine.now)
            heapq.heappush(self._stops, (stop_s, next(self._serial), flow.name))
            for way in ways:
                self.running[way.name] = way
                if not way.silent:
                    start(way)

    @property
    def _next_poll(self) -> float | None:
        return None if self._poll_s is None else (self._polls + 1) * self._poll_s

    def _measure(self, now: float) -> None:
        if self._gauge and self._poll_s:
            self.admission.measured(self._gauge(now), now)
            while (self._polls + 1) * self._poll_s <= now:
                self._polls += 1

    def _configure(self, request: Request) -> None:
        fecs = [next_fec(self._fecs, way.destination) for way in request.ways]
        try:
            outcome = self.admission.add_lsp(request, *fecs)
        except InputError as error:
            outcome = Reject(str(error))
        if isinstance(outcome, Reject):
            self._recorder.warn(f"LSP {request.name} was not set up: {outcome.reason}.")

    def _remove(self, event: LspEvent) -> None:
        if event.name in self.admission.configured:  # Or it was refused, which has been said.
            try:
                self.admission.remove_lsp(event.name)
            except InputError as error:
                self._recorder.warn(
                    f"LSP {event.name} was not removed at {event.at_s:g} s: {error}."
                )

    def _admit(self, flow: Flow, back: Flow | None = None) -> bool | None:
        """None if the outcome will come later."""
        if missing := [name for name in flow.via if name not in self.admission.configured]:
            self.admission.refuse(flow.request, Reject(f"LSP {missing[0]} was not set up"))
            return False
        outcome = self.admission.request(
            flow.request, flow.fec, flow.via, back.fec if back else None
        )
        admitted = isinstance(outcome, CarriedRequest)
        if admitted and flow.tcp:  # An LSP is one-way, so the acknowledgements go back by IP.
            for way in flow.request.ways:
                self.admission.engine.igp.route_to(way.source)
        return admitted

    def _happen(self, event: LinkEvent | RerouteEvent | LspEvent) -> None:
        if isinstance(event, LinkEvent):
            self._recorder.topology(event.description)
            self._break_links(event.failed_links)
            self.admission.set_failed_links(event.failed_links)
        elif isinstance(event, LspEvent):
            if event.request:
                self._configure(event.request)
            else:
                self._remove(event)
        elif event.flow in self.running:
            try:
                first, *others = self.admission.requests[event.flow].lsps
                if others:
                    raise InputError("it rides a chain of LSPs")
                self.admission.reroute_lsp(first, event.path)
            except InputError as error:
                self._recorder.warn(
                    f"Flow {event.flow} was not rerouted at {event.at_s:g} s: {error}."
                )

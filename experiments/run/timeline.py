"""Play a scenario's LSPs, flows and events through the engine, alike on every dataplane."""

import heapq
import itertools
import math
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

from controllers.dataplanes.base import Dataplane
from controllers.errors import InputError
from controllers.loading.spec import PolicySpec
from controllers.lsp import LOWEST_PRIORITY, Request
from controllers.measurement.counters import Reading
from controllers.measurement.entry_rates import ReadEntries
from controllers.memory import QuickToCopy
from controllers.policy import Policy, Reject
from controllers.tables import MplsConfig
from controllers.te.admission import AdmissionControl, OnOutcome, Outcome
from controllers.te.notifications import Listener
from controllers.units import earliest
from experiments.run.frr import FrrFollower
from experiments.scenario.arrivals import arrivals
from experiments.scenario.flows import next_fecs
from experiments.scenario.model import (
    AnyEvent,
    Flow,
    LinkEvent,
    LspEvent,
    MatrixStep,
    MetricEvent,
    RerouteEvent,
    Scenario,
)

_LOOKS_PER_READING = 4
_MANY = 1000
"""More flows than this that start together are installed in batches."""


class Recorder(Listener):
    """Is told of everything that a timeline does. These methods do nothing."""

    def begin(self, admission: AdmissionControl) -> None:
        pass

    def advancing(self, now: float) -> None:
        """A step is about to be made. Nothing has changed since the last one."""

    def offered(self, flow: Flow) -> None:
        """A flow is about to be decided on."""

    def decided(self, request: Request, admitted: bool) -> None:
        pass

    def next_matrix(self, step: MatrixStep) -> None:
        """The requests of a series have just been given the sizes of this step."""

    def topology(self, description: str) -> None:
        """Links are about to fail, to come back or to get new metrics."""

    def stepped(self, placement_s: float) -> None:
        """Everything that was due is done, and admitting flows took this long."""


class Timeline(QuickToCopy):
    """`break_links(links)` makes exactly those links fail, and returns once the routers know.

    `gauge(now)` gives the measurements that have come in, for a policy that uses them, and
    `read_entries` those of the LSPs' traffic. Under a signalling that answers later, a flow starts
    in the step in which its answer comes.
    """

    def __init__(
        self,
        scenario: Scenario,
        policy: PolicySpec,
        dataplane: Dataplane,
        recorder: Recorder,
        break_links: Callable[[frozenset[int]], None] = lambda links: None,
        gauge: Callable[[float], Sequence[Reading]] | None = None,
        mpls: MplsConfig | None = None,
        read_entries: ReadEntries | None = None,
        instance: Policy | None = None,
    ) -> None:
        self.admission = AdmissionControl(
            scenario.topology,
            policy,
            dataplane,
            seed=scenario.seed,
            php=scenario.php,
            scale=scenario.scale,
            mpls=mpls or scenario.mpls,
            listener=recorder,
            instance=instance,
        )
        recorder.begin(self.admission)
        self.frr: FrrFollower | None = None
        """With this, the engine learns of a change only when real routers have followed it."""
        self.running: dict[str, Flow] = {}
        self._recorder = recorder
        self._duration_s = scenario.duration_s
        self._warm_up_s = scenario.warm_up_s
        self._break_links = break_links
        self._gauge = gauge
        self._read_entries = read_entries
        measurement = policy.controls.measurement
        self._poll_s = measurement.interval_s if measurement and gauge else None
        self._polls = 0
        self._lsps = deque(scenario.lsps)
        self._fecs: Counter[str] = Counter()
        for flow in scenario.flows:
            self._fecs[flow.fec.egress] = max(self._fecs[flow.fec.egress], flow.fec.number)
        self._arrivals = arrivals(scenario)
        self._arriving = next(self._arrivals, None)
        self._stops: list[tuple[float, int, list[Flow]]] = []
        self._serial = itertools.count()
        self._events = deque(scenario.events)
        self._steps = deque(scenario.steps[1:])
        self._together: dict[float, list[Request]] = {}
        for flow in scenario.flows:
            self._together.setdefault(flow.start_s, []).append(flow.request)
        self._undecided: dict[str, Flow] = {}
        self._postponed: list[RerouteEvent | LspEvent] = []
        self._start: Callable[[Flow], None] = lambda flow: None
        self._starting_s = 0.0

    @property
    def next_time(self) -> float | None:
        """When `step` is next due; None once nothing is left before the end of the run."""
        due = earliest((self._next_input, self.admission.next_timer))
        return due if due is not None and due < self._duration_s else None

    @property
    def _next_input(self) -> float | None:
        """When the scenario or a measurement next gives the engine something to do."""
        times = [
            0.0 if self._lsps else None,
            self._next_poll,
            self._next_look,
            self.frr.next_time if self.frr else None,
            self._arriving.start_s if self._arriving else None,
            self._stops[0][0] if self._stops else None,
            self._events[0].at_s if self._events else None,
            self._steps[0].start_s if self._steps else None,
        ]
        return earliest(times)

    def add_event(self, event: AnyEvent) -> None:
        """Add an event that comes after all the others."""
        self._events.append(event)

    def play_until(self, until_s: float) -> None:
        """Make every step that is due before this time."""
        while (due := self.next_time) is not None and due < until_s:
            self.step(due)

    def step(self, now: float, start: Callable[[Flow], None] = lambda flow: None) -> None:
        """Do all that is due: stops first, since they free bandwidth, then events, then starts.

        `start` is called for each admitted flow that sends packets.
        """
        self._start = start
        self._recorder.advancing(now)
        self._measure(now)
        self.admission.advance(now)
        if self.frr:
            self.frr.step()
        if self._lsps:
            with self.admission.in_bulk():
                while self._lsps:
                    self._configure(self._lsps.popleft())
                self._await_at_start()
        while self._stops and self._stops[0][0] <= now:
            directions = heapq.heappop(self._stops)[2]
            if directions[0].name in self.admission.requests:  # That of a series may have none.
                self.admission.release(directions[0].name)
            for flow in directions:
                del self.running[flow.name]
        while self._events and self._events[0].at_s <= now:
            self._apply(self._events.popleft())
        while self._steps and self._steps[0].start_s <= now:
            self._follow_series(self._steps.popleft())
        placement_s = 0.0
        while self._arriving and self._arriving.start_s <= now:
            start_s = self._arriving.start_s
            if together := self._together.pop(start_s, ()):
                self.admission.expect(together)
            with self.admission.in_bulk() if len(together) > _MANY else nullcontext():
                while self._arriving and self._arriving.start_s == start_s:
                    placement_s += self._offer(self._arriving)
        self._await_at_start()
        self._follow_traffic()
        self._recorder.stepped(placement_s)
        for event in [event for event in self._postponed if not self._must_wait(event)]:
            self._postponed.remove(event)
            self._apply(event)
        warnings = self.admission.signalling.warnings
        while warnings:
            self._recorder.warn(warnings.popleft())
        if now and self.admission.engine.awaits_routers:
            # Messages are counted from the end of the warm-up, so the routers must stop there too.
            end_s = self._warm_up_s if now < self._warm_up_s else self._duration_s
            self.admission.idle_until(min(end_s, self._next_input or end_s))

    def await_answers(self) -> None:
        """Wait for the answers to the last step's requests, while the run's clock stands still."""
        if self.admission.signalling.answers_later:
            self.admission.await_answers()
            self._recorder.stepped(0.0)

    def _await_at_start(self, before: Request | None = None) -> None:
        """What a run has at time 0 is signalled before its clock starts.

        A request that can preempt waits for the earlier ones, or they would count as refused.
        """
        engine = self.admission.engine
        if engine.now or not engine.awaits_routers:
            return
        if before is None or (engine.controls.preemption and before.priority < LOWEST_PRIORITY):
            self.admission.await_answers()

    @property
    def _next_poll(self) -> float | None:
        return None if self._poll_s is None else (self._polls + 1) * self._poll_s

    @property
    def _next_look(self) -> float | None:
        """When to look for new readings of the LSPs' traffic, which come at their own times."""
        control = self.admission.auto_bandwidth
        if not (self._read_entries and control.is_measuring):
            return None
        step_s = control.reading_s / _LOOKS_PER_READING
        return (math.floor(self.admission.engine.now / step_s + 1e-6) + 1) * step_s

    def _follow_traffic(self) -> None:
        if self._read_entries:
            self.admission.auto_bandwidth.measure(self._read_entries)

    def _measure(self, now: float) -> None:
        if self._gauge and self._poll_s:
            self.admission.measured(self._gauge(now), now)
            while (self._polls + 1) * self._poll_s <= now:
                self._polls += 1

    def _offer(self, flow: Flow) -> float:
        """Submit the flow that has arrived, and return how long its placement took."""
        self._await_at_start(flow.request)
        directions = [flow, next(self._arrivals)] if flow.request.two_way else [flow]
        for each in directions:
            self._recorder.offered(each)
        self._arriving = next(self._arrivals, None)
        if self._arriving is None:
            self._arrivals = iter(())  # Unlike a generator, this can be copied.
        self._undecided[flow.name] = flow
        fecs, then = [each.fec for each in directions], partial(self._decided, directions)
        self._starting_s, began = 0.0, time.perf_counter()
        via = flow.via
        if flow.matched:  # It is ordinary traffic, and does without LSPs that were not set up.
            via = tuple(name for name in via if self.admission.ingress_of(name))
        self.admission.submit_request(flow.request, fecs, via, then)
        return time.perf_counter() - began - self._starting_s

    def _decided(self, directions: list[Flow], outcome: Outcome) -> None:
        flow, admitted, began = directions[0], not isinstance(outcome, Reject), time.perf_counter()
        del self._undecided[flow.name]
        if admitted and flow.tcp:  # An LSP is one-way, so the acknowledgements go back by IP.
            for each in directions:
                self.admission.signalling.route_to(each.request.source)
        self._recorder.decided(flow.request, admitted)
        if admitted or flow.in_series:  # A demand does not wait, and asks again in each step.
            stop_s = max(flow.stop_s, self.admission.engine.now)
            heapq.heappush(self._stops, (stop_s, next(self._serial), directions))
            for each in directions:
                self.running[each.name] = each
                if not each.silent:
                    self._start(each)
        self._starting_s = time.perf_counter() - began

    def _follow_series(self, step: MatrixStep) -> None:
        """A request with LSPs of its own is resized. Any other is released, and asks again."""
        admission, requests = self.admission, self.admission.requests
        flows = [x for x in self.running.values() if x.in_series and x.name not in self._undecided]
        sizes, own = (
            {x.name: x.demand_at(step.start_s) for x in flows},
            admission.engine.ted.requests,
        )
        others = [flow for flow in flows if flow.name not in own]
        admission.follow_demands({name: bps for name, bps in sizes.items() if name in own})

        def held_bps(flow: Flow) -> int:
            has_path = flow.name in requests and requests.path(flow.name)
            return requests[flow.name].request.bandwidth_bps if has_path else 0

        for flow in sorted(others, key=lambda flow: sizes[flow.name] > held_bps(flow)):
            if (size := sizes[flow.name]) != (held := held_bps(flow)):
                if flow.name in requests:
                    admission.release(flow.name)
                self._ask_again(flow, [size, held] if held < size else [size])
        self._recorder.next_matrix(step)

    def _ask_again(self, flow: Flow, sizes_bps: list[int]) -> None:
        """Ask for each size in turn, until one is granted."""

        def then(outcome: Outcome) -> None:
            del self._undecided[flow.name]
            if isinstance(outcome, Reject):
                self._ask_again(flow, sizes_bps[1:])
            elif flow.name not in self.running:  # It stopped before the routers answered.
                self.admission.release(flow.name)

        if sizes_bps and sizes_bps[0] and flow.name in self.running:
            self._undecided[flow.name] = flow
            request = replace(flow.request, bandwidth_bps=sizes_bps[0])
            self.admission.submit_request(request, [flow.fec], (), then)

    def _apply(self, event: AnyEvent) -> None:
        if isinstance(event, LinkEvent):
            self._recorder.topology(event.description)
            self._break_links(event.failed_links)
            (self.frr or self.admission).set_failed_links(event.failed_links)
        elif isinstance(event, MetricEvent):
            self._recorder.topology(event.description)
            present = (self.frr or self.admission.engine.ted).metrics
            (self.frr or self.admission).set_metrics(event.change.applied(present))
        elif self._must_wait(event):
            self._postponed.append(event)
        elif isinstance(event, RerouteEvent):
            if event.flow in self.running:
                failure = f"Flow {event.flow} was not rerouted at {event.at_s:g} s"
                self._try(partial(self._reroute, event), failure)
        elif event.request:
            self._configure(event.request)
        elif self.admission.ingress_of(event.name):  # If not, it was refused, with a warning.
            failure = f"LSP {event.name} was not removed at {event.at_s:g} s"
            self._try(partial(self.admission.submit_removal, event.name), failure)

    def _must_wait(self, event: RerouteEvent | LspEvent) -> bool:
        """A reroute waits for its flow's answer, and a removal for the flows that end before it."""
        if isinstance(event, RerouteEvent):
            return event.flow in self._undecided
        if event.request or not self.admission.signalling.answers_later:
            return False
        ingress = self.admission.ingress_of(event.name)
        return any(
            flow.request.source == ingress and flow.stop_s <= event.at_s
            for flow in (*self._undecided.values(), *self.running.values())
        )

    def _configure(self, request: Request) -> None:
        self._await_at_start(request)
        fecs = next_fecs(self._fecs, request)
        failure = f"LSP {request.name} was not set up"
        self._try(partial(self.admission.submit_lsp, request, fecs), failure)

    def _reroute(self, event: RerouteEvent, then: OnOutcome) -> None:
        first, *others = self.admission.requests[event.flow].lsps
        if others:
            raise InputError("it rides several LSPs, in a chain or in parallel")
        self.admission.submit_reroute(first, event.path, then)

    def _try(self, submit: Callable[[OnOutcome], None], failure: str) -> None:
        """Submit an operation, and warn with `failure` if it is refused, now or later."""

        def then(outcome: Outcome) -> None:
            if isinstance(outcome, Reject):
                self._recorder.warn(f"{failure}: {outcome.reason}.")

        try:
            submit(then)
        except InputError as error:
            then(Reject(str(error)))

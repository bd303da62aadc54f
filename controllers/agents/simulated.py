"""Agents in simulated time. A message is an event, which comes after its link's delay."""

import heapq
import itertools
from collections import Counter
from collections.abc import Callable, Collection, Iterable

from controllers.agents.agent import Agent, Heard, Input
from controllers.agents.calls import Order, Report, Sensed
from controllers.agents.charter import Charter
from controllers.agents.messages import Message
from controllers.agents.node import Node
from controllers.agents.society import Counts
from controllers.measurement.readings import Reading
from controllers.topology import Arc

PATIENCE_S = 30.0
"""How long to wait for any word from the agents, when an answer is due."""

Medium = Callable[[Arc, Message], Iterable[float]]
"""The delay of each copy of a message that arrives: none if it is lost."""


def faithful(arc: Arc, message: Message) -> Iterable[float]:
    return (arc.delay_s,)


class SimulatedSociety:
    """`agents` has those that are alive."""

    def __init__(self, charter: Charter, medium: Medium = faithful) -> None:
        self.agents: dict[str, Agent] = {}
        self.medium = medium
        self.now = 0.0
        self._charter = charter
        self._boots: Counter[str] = Counter()
        self._failed: frozenset[int] = frozenset()
        self._events: list[tuple[float, int, str, Heard | None]] = []
        self._alarms: dict[str, float] = {}
        self._serial = itertools.count()
        self._reports: list[Report] = []
        self._counts: Counts = Counter()
        for router in charter.topology.routers:
            self.start(router)

    def start(self, router: str) -> None:
        """Give a router a new agent, which knows nothing."""
        node = Node(self._charter, router, self._boots[router], self.now)
        self._boots[router] += 1
        self.agents[router] = self._charter.scheme.agent(node)
        self._step(router, self._sensed(router, None))

    def kill(self, router: str) -> None:
        del self.agents[router]

    def order(self, router: str, order: Order) -> None:
        self._step(router, order)

    def reports(self, now: float) -> list[Report]:
        while self._events and self._events[0][0] <= now:
            self._happen()
        self.now = max(self.now, now)
        reports, self._reports = self._reports, []
        return reports

    def await_reports(self) -> list[Report]:
        deadline = self.now + PATIENCE_S
        while not self._reports and self._events and self._events[0][0] <= deadline:
            self._happen()
        return self.reports(self.now)

    def next_timer(self, now: float, waiting: bool) -> float | None:
        if self._reports:
            return now
        return self._events[0][0] if self._events else None

    def sense(self, failed_links: Collection[int], reading: Reading | None = None) -> None:
        self._failed = frozenset(failed_links)
        for router in self.agents:
            self._step(router, self._sensed(router, reading))

    def counts(self) -> Counts:
        return Counter(self._counts)

    def _sensed(self, router: str, reading: Reading | None) -> Sensed:
        charter = self._charter
        own = charter.topology.arcs_from[router]
        loads = {
            arc.index: rate * charter.scale
            for arc in own
            if reading and charter.measure_s and (rate := reading.rates_bps[arc.index]) is not None
        }
        return Sensed(frozenset(arc.index for arc in own if arc.link in self._failed), loads)

    def _happen(self) -> None:
        self.now, _, router, heard = heapq.heappop(self._events)
        if heard is None:
            if self._alarms.get(router) == self.now:
                del self._alarms[router]
                self._step(router, None)
        elif heard.arc.link not in self._failed:
            self._step(router, heard)

    def _step(self, router: str, given: Input) -> None:
        if (agent := self.agents.get(router)) is None:
            return
        reports, messages = agent.step(self.now, given)
        self._reports += reports
        for arc, message in messages:
            self._counts[router, message.purpose] += 1
            for delay in self.medium(arc, message):
                event = self.now + delay, next(self._serial), arc.target, Heard(arc, message)
                heapq.heappush(self._events, event)
        due = agent.node.due
        if due is not None and (router not in self._alarms or due < self._alarms[router]):
            self._alarms[router] = due
            heapq.heappush(self._events, (due, next(self._serial), router, None))

"""How the controller reaches the agents: it sends them orders and collects their reports.

`SimulatedTransport` runs the agents itself, in simulated time. `RemoteTransport` talks to agents
that a backend runs on the real clock.
"""

import heapq
import itertools
import secrets
import threading
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable
from itertools import islice
from typing import Protocol

from controllers.errors import LabError
from controllers.measurement.counters import Reading
from controllers.signalling.agents.agent import Agent, AgentConfig, AgentInput, Received
from controllers.signalling.agents.messages import Message, Purpose
from controllers.signalling.agents.orders import LinkReading, Order, Report
from controllers.topology import Arc

Counts = Counter[tuple[str, Purpose]]
"""How many messages each router has sent to its neighbours, by purpose."""

REPORT_TIMEOUT_S = 30.0
"""How long to wait for any report while an order is unanswered."""

KEPT_REPORTS = 100_000

_WAIT_S = 0.5
_POLL_S, _EAGER_POLL_S = 0.02, 0.005


class AgentTransport(Protocol):
    """The agents of one network. Reports are ordered so that each cause precedes its effects."""

    def order(self, router: str, order: Order) -> None: ...

    def reports(self, now: float) -> list[Report]:
        """The reports since the last call."""

    def await_reports(self) -> list[Report]:
        """Wait for new reports. The list is empty if none come within `REPORT_TIMEOUT_S`."""

    def next_timer(self, now: float, waiting: bool) -> float | None:
        """When to call `reports` again. `waiting` says that an order is still unanswered."""

    def sense(self, failed_links: Collection[int], reading: Reading | None = None) -> None:
        """Tell the agents the state of their own links, if they cannot read it themselves."""

    def counts(self) -> Counts: ...


Medium = Callable[[Arc, Message], Iterable[float]]
"""Gives the delay of each copy of a message that arrives. A lost message has no copies."""


def lossless(arc: Arc, message: Message) -> Iterable[float]:
    return (arc.delay_s,)


class SimulatedTransport:
    """Runs agents in simulated time: a message arrives after its link's delay.

    `agents` has the agents that are alive.
    """

    def __init__(self, config: AgentConfig, medium: Medium = lossless) -> None:
        self.agents: dict[str, Agent] = {}
        self.medium = medium
        self.now = 0.0
        self._config = config
        self._boots: Counter[str] = Counter()
        self._failed: frozenset[int] = frozenset()
        self._events: list[tuple[float, int, str, Received | None]] = []
        self._wakeups: dict[str, float] = {}
        self._serial = itertools.count()
        self._reports: list[Report] = []
        self._counts: Counts = Counter()
        for router in config.topology.routers:
            self.start(router)

    def start(self, router: str) -> None:
        """Give a router a new agent, with no state."""
        self.agents[router] = self._config.create_agent(router, self._boots[router], self.now)
        self._boots[router] += 1
        self._step(router, self._link_reading(router, None))

    def kill(self, router: str) -> None:
        del self.agents[router]

    def order(self, router: str, order: Order) -> None:
        self._step(router, order)

    def reports(self, now: float) -> list[Report]:
        while self._events and self._events[0][0] <= now:
            self._run_next_event()
        self.now = max(self.now, now)
        reports, self._reports = self._reports, []
        return reports

    def await_reports(self) -> list[Report]:
        deadline = self.now + REPORT_TIMEOUT_S
        while not self._reports and self._events and self._events[0][0] <= deadline:
            self._run_next_event()
        return self.reports(self.now)

    def next_timer(self, now: float, waiting: bool) -> float | None:
        if self._reports:
            return now
        return self._events[0][0] if self._events else None

    def sense(self, failed_links: Collection[int], reading: Reading | None = None) -> None:
        self._failed = frozenset(failed_links)
        for router in self.agents:
            self._step(router, self._link_reading(router, reading))

    def counts(self) -> Counts:
        return Counter(self._counts)

    def _link_reading(self, router: str, reading: Reading | None) -> LinkReading:
        config = self._config
        own = config.topology.arcs_from[router]
        loads = {
            arc.index: rate * config.scale
            for arc in own
            if reading and config.measure_s and (rate := reading.rates_bps[arc.index]) is not None
        }
        return LinkReading(frozenset(arc.index for arc in own if arc.link in self._failed), loads)

    def _run_next_event(self) -> None:
        self.now, _, router, received = heapq.heappop(self._events)
        if received is None:
            if self._wakeups.get(router) == self.now:
                del self._wakeups[router]
                self._step(router, None)
        elif received.arc.link not in self._failed:
            self._step(router, received)

    def _step(self, router: str, event: AgentInput) -> None:
        if (agent := self.agents.get(router)) is None:
            return
        reports, messages = agent.step(self.now, event)
        self._reports += reports
        for arc, message in messages:
            self._counts[router, message.purpose] += 1
            for delay in self.medium(arc, message):
                arrival = self.now + delay, next(self._serial), arc.target, Received(arc, message)
                heapq.heappush(self._events, arrival)
        due = agent.node.due
        if due is not None and (router not in self._wakeups or due < self._wakeups[router]):
            self._wakeups[router] = due
            heapq.heappush(self._events, (due, next(self._serial), router, None))


Cursor = tuple[str, int]
"""A log's name, and how many of its reports have been read."""

START: Cursor = ("", 0)


class RemoteAgents(Protocol):
    """What a backend that runs the agents offers."""

    def order_agent(self, router: str, order: Order) -> None: ...

    def agent_reports(self, cursor: Cursor, wait_s: float) -> tuple[Cursor, list[Report]]:
        """The reports after `cursor`. Wait up to `wait_s` if there are none yet."""

    def agent_counts(self) -> Counts: ...


class ReportLog:
    """The agents' reports, in order.

    Reading removes nothing, so a controller that restarts can continue from its stored cursor.
    """

    def __init__(self) -> None:
        self._name = secrets.token_hex(8)
        self._reports: deque[Report] = deque(maxlen=KEPT_REPORTS)
        self._count = 0
        self._grown = threading.Condition()

    def add(self, reports: Iterable[Report]) -> None:
        with self._grown:
            for report in reports:
                self._reports.append(report)
                self._count += 1
            self._grown.notify_all()

    def after(self, cursor: Cursor, wait_s: float) -> tuple[Cursor, list[Report]]:
        read = cursor[1] if cursor[0] == self._name else 0
        with self._grown:
            self._grown.wait_for(lambda: self._count > read, wait_s)
            if (unread := self._count - read) > len(self._reports):
                raise LabError("the agents' oldest reports have been lost; `down` and `up` mend it")
            return (self._name, self._count), list(islice(reversed(self._reports), unread))[::-1]


class RemoteTransport:
    """Reaches agents that run elsewhere. With `polled`, `next_timer` asks for regular calls."""

    def __init__(self, host: RemoteAgents, polled: bool = False) -> None:
        self.cursor = START
        self._host = host
        self._polled = polled

    def order(self, router: str, order: Order) -> None:
        self._host.order_agent(router, order)

    def reports(self, now: float) -> list[Report]:
        self.cursor, reports = self._host.agent_reports(self.cursor, 0)
        return reports

    def await_reports(self) -> list[Report]:
        # Use short waits, since a new controller must wait for the old one's last call to end.
        for _ in range(round(REPORT_TIMEOUT_S / _WAIT_S)):
            self.cursor, reports = self._host.agent_reports(self.cursor, _WAIT_S)
            if reports:
                return reports
        return []

    def next_timer(self, now: float, waiting: bool) -> float | None:
        return now + (_EAGER_POLL_S if waiting else _POLL_S) if self._polled else None

    def sense(self, failed_links: Collection[int], reading: Reading | None = None) -> None:
        """Remote agents read their own routers."""

    def counts(self) -> Counts:
        return self._host.agent_counts()

"""JOINED:
All the agents of a network, as whoever gives them orders and takes their reports sees them.

Agents in simulated time. A message is an event, which comes after its link's delay.

Agents that run elsewhere, on the real clock. Their reports are kept in one log, in order.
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
from controllers.signalling.agents.agent import Agent, Heard, Input
from controllers.signalling.agents.config import AgentConfig
from controllers.signalling.agents.messages import Message, Purpose
from controllers.signalling.agents.node import Node
from controllers.signalling.agents.orders import Order, Report, Sensed
from controllers.topology import Arc

Counts = Counter[tuple[str, Purpose]]
"""The messages that each router has sent over a link."""


class AgentTransport(Protocol):
    """Reports come in an order that puts every cause before its effects."""

    def order(self, router: str, order: Order) -> None: ...

    def reports(self, now: float) -> list[Report]:
        """Those since the last call."""

    def await_reports(self) -> list[Report]:
        """The same, once there are any. None come if the agents take too long."""

    def next_timer(self, now: float, waiting: bool) -> float | None:
        """When to ask for reports again. `waiting` says that an answer is due."""

    def sense(self, failed_links: Collection[int], reading: Reading | None = None) -> None:
        """Show agents their own links, if they cannot read those themselves."""

    def counts(self) -> Counts: ...


PATIENCE_S = 30.0
"""How long to wait for any word from the agents, when an answer is due."""

Medium = Callable[[Arc, Message], Iterable[float]]
"""The delay of each copy of a message that arrives: none if it is lost."""


def faithful(arc: Arc, message: Message) -> Iterable[float]:
    return (arc.delay_s,)


class SimulatedTransport:
    """`agents` has those that are alive."""

    def __init__(self, config: AgentConfig, medium: Medium = faithful) -> None:
        self.agents: dict[str, Agent] = {}
        self.medium = medium
        self.now = 0.0
        self._config = config
        self._boots: Counter[str] = Counter()
        self._failed: frozenset[int] = frozenset()
        self._events: list[tuple[float, int, str, Heard | None]] = []
        self._alarms: dict[str, float] = {}
        self._serial = itertools.count()
        self._reports: list[Report] = []
        self._counts: Counts = Counter()
        for router in config.topology.routers:
            self.start(router)

    def start(self, router: str) -> None:
        """Give a router a new agent, which knows nothing."""
        node = Node(self._config, router, self._boots[router], self.now)
        self._boots[router] += 1
        self.agents[router] = self._config.scheme.agent(node)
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
        config = self._config
        own = config.topology.arcs_from[router]
        loads = {
            arc.index: rate * config.scale
            for arc in own
            if reading and config.measure_s and (rate := reading.rates_bps[arc.index]) is not None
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


KEPT_REPORTS = 100_000

_WAIT_S = 0.5
_POLL_S, _EAGER_POLL_S = 0.02, 0.005

Cursor = tuple[str, int]
"""A log's name, and how many of its reports have been read."""

START: Cursor = ("", 0)


class Host(Protocol):
    """Runs the agents."""

    def order_agent(self, router: str, order: Order) -> None: ...

    def agent_reports(self, cursor: Cursor, wait_s: float) -> tuple[Cursor, list[Report]]:
        """Those after `cursor`, once there are any or after `wait_s`."""

    def agent_counts(self) -> Counts: ...


class Log:
    """Reading takes nothing out, so a controller that restarts goes on from what it has stored."""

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
    """With `polled`, it asks to be called often, and oftener while an answer is due."""

    def __init__(self, host: Host, cursor: Cursor = START, polled: bool = False) -> None:
        self.cursor = cursor
        self._host = host
        self._polled = polled

    def order(self, router: str, order: Order) -> None:
        self._host.order_agent(router, order)

    def reports(self, now: float) -> list[Report]:
        self.cursor, reports = self._host.agent_reports(self.cursor, 0)
        return reports

    def await_reports(self) -> list[Report]:
        # In short waits, since a controller's successor has to wait for its last call to end.
        for _ in range(round(PATIENCE_S / _WAIT_S)):
            self.cursor, reports = self._host.agent_reports(self.cursor, _WAIT_S)
            if reports:
                return reports
        return []

    def next_timer(self, now: float, waiting: bool) -> float | None:
        return now + (_EAGER_POLL_S if waiting else _POLL_S) if self._polled else None

    def sense(self, failed_links: Collection[int], reading: Reading | None = None) -> None:
        """They read their own routers."""

    def counts(self) -> Counts:
        return self._host.agent_counts()

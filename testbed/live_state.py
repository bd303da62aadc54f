"""What both live backends have for their controller: pending updates, streams and agents."""

import threading
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import Generic, Protocol, TypeVar

from controllers.errors import InputError, unknown
from controllers.measurement.counters import Reading
from controllers.signalling.frr import Neighbour
from controllers.signalling.transport import Counts, Cursor, Order, RemoteAgents, Report
from controllers.tables import Entry, Prefix
from testbed.backend import (
    ApplicationState,
    LiveRouting,
    Notice,
    TrafficReport,
    Updates,
    UserApplication,
)
from testbed.streams import Stream

MOST_READINGS = 256
"""If no controller takes the readings, only so many of the latest are kept."""
MOST_DEATHS = 64
MOST_RUNNING = 64
MOST_FINISHED = 100

_Routing = tuple[tuple[int, ...] | None, int]
"""The `metrics` and the `routes_version` of `Updates`."""


class UpdateQueue:
    """Holds what happens in the network until the controller asks. It is thread-safe."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._failed: frozenset[int] = frozenset()
        self._reported: frozenset[int] = frozenset()
        self._restarted: set[str] = set()
        self._readings: deque[Reading] = deque(maxlen=MOST_READINGS)
        self._routing: _Routing = None, 0
        self._reported_routing: _Routing = None, 0
        self._deaths: deque[tuple[str, str]] = deque(maxlen=MOST_DEATHS)
        self._faults: deque[str] = deque(maxlen=MOST_DEATHS)
        self._notices: deque[Notice] = deque(maxlen=MOST_DEATHS)
        self._open = False

    def open(self) -> None:
        """A controller has connected. It knows of no failed link yet."""
        with self._changed:
            self._open, self._reported = True, frozenset()

    def close(self) -> None:
        """The controller has gone. Calls of `take` return at once, and take nothing."""
        with self._changed:
            self._open = False
            self._changed.notify_all()

    def post(
        self,
        *,
        failed_links: frozenset[int] | None = None,
        restarted: Iterable[str] = (),
        readings: Iterable[Reading] = (),
        routing: _Routing | None = None,
        deaths: Iterable[tuple[str, str]] = (),
        faults: Iterable[str] = (),
        notices: Iterable[Notice] = (),
    ) -> None:
        with self._changed:
            if failed_links is not None:
                self._failed = failed_links
            self._restarted.update(restarted)
            self._readings.extend(readings)
            self._routing = routing or self._routing
            self._deaths.extend(deaths)
            self._faults.extend(faults)
            self._notices.extend(notices)
            self._changed.notify_all()

    def take(self, wait_s: float) -> Updates:
        def due() -> bool:
            changed = (self._failed, self._routing) != (self._reported, self._reported_routing)
            troubles = self._deaths, self._faults, self._notices
            return any((changed, self._restarted, self._readings, *troubles))

        with self._changed:
            self._changed.wait_for(lambda: due() or not self._open, wait_s)
            if not self._open:
                return Updates(self._failed)
            news = frozenset(self._restarted), tuple(self._readings)
            troubles = tuple(self._deaths), tuple(dict.fromkeys(self._faults))
            updates = Updates(self._failed, *news, *self._routing, *troubles, tuple(self._notices))
            self._reported, self._reported_routing = self._failed, self._routing
            self._deaths.clear()
            self._faults.clear()
            self._notices.clear()
            self._restarted.clear()
            self._readings.clear()
            return updates


class AgentCalls:
    """The `RemoteAgents` part of a live backend: it passes each call on to `agent_host`."""

    agent_host: RemoteAgents | None

    def order_agent(self, router: str, order: Order) -> None:
        assert self.agent_host
        self.agent_host.order_agent(router, order)

    def agent_reports(self, cursor: Cursor, wait_s: float) -> tuple[Cursor, list[Report]]:
        assert self.agent_host
        return self.agent_host.agent_reports(cursor, wait_s)

    def agent_counts(self) -> Counts:
        assert self.agent_host
        return self.agent_host.agent_counts()


def with_ip_routes(speakers: Iterable[Entry], controller: Iterable[Entry]) -> list[Entry]:
    """What routers with RSVP-TE speakers should hold. The controller decides only IP routes."""
    return [*(entry for entry in controller if isinstance(entry.match, Prefix)), *speakers]


class RoutingCalls:
    """The `LiveRouting` part of a live backend: it passes each call on to `routing`."""

    routing: LiveRouting | None = None

    def routes(self, settled: bool) -> tuple[int, list[Entry]]:
        assert self.routing
        return self.routing.routes(settled)

    def set_costs(self, costs: Mapping[int, int]) -> None:
        assert self.routing
        self.routing.set_costs(costs)

    def neighbours(self, routers: Sequence[str]) -> list[Neighbour]:
        assert self.routing
        return self.routing.neighbours(routers)


class ApplicationCalls:
    """The `UserApplication` part of a live backend: it passes each call on to `users`."""

    users: UserApplication | None = None

    def start_application(self, file: str) -> None:
        assert self.users
        self.users.start_application(file)

    def application(self, after: int | None = None) -> ApplicationState:
        assert self.users
        return self.users.application(after)


class RunningStream(Protocol):
    name: str
    stream: Stream

    def report(self, running: bool) -> TrafficReport: ...


R = TypeVar("R", bound=RunningStream)


class StreamTable(Generic[R]):
    """The running streams by name, and the last reports of finished streams. Not thread-safe."""

    def __init__(self) -> None:
        self.running: dict[str, R] = {}
        self._finished: dict[str, TrafficReport] = {}
        self._order: list[str] = []

    def add(self, new: R) -> None:
        if new.name in self.running:
            raise InputError(f"a stream called {new.name!r} is running already")
        if len(self.running) >= MOST_RUNNING:
            raise InputError(f"a lab carries up to {MOST_RUNNING} streams at once; stop one first")
        address, port = new.stream.address, new.stream.port
        for other in self.running.values():
            if (other.stream.address, other.stream.port) == (address, port):
                raise InputError(f"stream {other.name!r} is using port {port} of {address}")
        if new.name in self._finished:
            self.forget(new.name)
        self.running[new.name] = new
        self._order.append(new.name)

    def find(self, name: str) -> R | None:
        """Return None if the stream has finished."""
        if name not in self._order:
            raise InputError(unknown("stream", name, self._order))
        return self.running.get(name)

    def finish(self, name: str) -> None:
        self._finished[name] = self.running.pop(name).report(running=False)
        if len(self._finished) > MOST_FINISHED:
            self.forget(next(iter(self._finished)))

    def forget(self, name: str) -> None:
        self.running.pop(name, None)
        self._finished.pop(name, None)
        self._order.remove(name)

    def reports(self) -> list[TrafficReport]:
        return [
            self._finished.get(name) or self.running[name].report(running=True)
            for name in self._order
        ]

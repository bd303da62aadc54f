"""What the parts of one agent share: its router, its timers, and what it has to send."""

import heapq
import itertools
from collections.abc import Callable

from controllers.signalling.agents.config import AgentConfig
from controllers.signalling.agents.links import Links
from controllers.signalling.agents.messages import Message
from controllers.signalling.agents.orders import Report
from controllers.signalling.agents.view import View
from controllers.topology import Arc


class Node:
    """`boot` counts the agents that this router has had before."""

    def __init__(self, config: AgentConfig, router: str, boot: int, now: float) -> None:
        self.config = config
        self.scheme = config.scheme
        self.arcs = config.topology.arcs
        self.router = router
        self.boot = boot
        self.now = now
        self.links = Links(config.topology.arcs_from[router], config.limits)
        self.view = View(config, router, self.links)
        self.outbox: list[tuple[Arc, Message]] = []
        self.reports: list[Report] = []
        self._timers: list[tuple[float, int, Callable[[], None]]] = []
        self._serial = itertools.count()

    def send(self, arc: int, message: Message) -> None:
        """Refreshes carry no view: the network is told of itself only when there is work to do."""
        if arc not in self.links.down:
            if message.purpose != "refresh" or message.fault:
                message = message._replace(view=self.view.told(self.now))
            self.outbox.append((self.arcs[arc], message))

    def at(self, due: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._timers, (due, next(self._serial), action))

    def soon(self, action: Callable[[], None]) -> None:
        """Once the work in hand is done, and in the order asked."""
        self.at(self.now, action)

    @property
    def due(self) -> float | None:
        return self._timers[0][0] if self._timers else None

    def advance(self, now: float) -> None:
        self.now = now
        while self._timers and self._timers[0][0] <= now:
            heapq.heappop(self._timers)[2]()

"""Agents that run elsewhere, on the real clock. Their reports are kept in one log, in order."""

import secrets
import threading
from collections import deque
from collections.abc import Collection, Iterable
from itertools import islice
from typing import Protocol

from controllers.agents.calls import Order, Report
from controllers.agents.simulated import PATIENCE_S
from controllers.agents.society import Counts
from controllers.errors import LabError
from controllers.measurement.readings import Reading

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


class RemoteSociety:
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

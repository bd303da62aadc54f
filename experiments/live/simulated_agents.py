"""The agents of a live lab on the `sim` dataplane: simulated, against the wall clock."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from controllers.agents.calls import Order, Report
from controllers.agents.charter import Charter
from controllers.agents.remote import Cursor, Log
from controllers.agents.simulated import SimulatedSociety
from controllers.agents.society import Counts
from controllers.measurement.readings import Reading


class SimulatedHost:
    def __init__(self, charter: Charter) -> None:
        self._society = SimulatedSociety(charter)
        self._log = Log()
        self._began = time.monotonic()
        self._changed = threading.Condition()
        threading.Thread(target=self._follow_clock, daemon=True).start()

    def order_agent(self, router: str, order: Order) -> None:
        with self._now():
            self._society.order(router, order)

    def agent_reports(self, cursor: Cursor, wait_s: float) -> tuple[Cursor, list[Report]]:
        return self._log.after(cursor, wait_s)

    def agent_counts(self) -> Counts:
        with self._now():
            return self._society.counts()

    def sense(self, failed_links: frozenset[int], reading: Reading | None = None) -> None:
        with self._now():
            self._society.sense(failed_links, reading)

    @contextmanager
    def _now(self) -> Iterator[None]:
        with self._changed:
            self._catch_up()
            yield
            self._catch_up()
            self._changed.notify()

    def _catch_up(self) -> float:
        now = time.monotonic() - self._began
        self._log.add(self._society.reports(now))
        return now

    def _follow_clock(self) -> None:
        with self._changed:
            while True:
                now = self._catch_up()
                due = self._society.next_timer(now, waiting=False)
                self._changed.wait(None if due is None else due - now)

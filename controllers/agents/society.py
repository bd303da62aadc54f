"""All the agents of a network, as whoever gives them orders and takes their reports sees them."""

from collections import Counter
from collections.abc import Collection
from typing import Protocol

from controllers.agents.calls import Order, Report
from controllers.agents.messages import Purpose
from controllers.measurement.readings import Reading

Counts = Counter[tuple[str, Purpose]]
"""The messages that each router has sent over a link."""


class Society(Protocol):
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

"""The state of the links, as the routers report it."""

import threading
from collections.abc import Collection

from controllers.errors import DataplaneError
from controllers.topology import Arc, Topology

PATIENCE_S = 30.0
"""How long a router may take to answer. It is generous for the sake of emulated processors."""


class LinkReports:
    """Filled in by a dataplane's listening thread, and waited on by the engine's."""

    def __init__(self, topology: Topology) -> None:
        self._arcs = topology.arcs
        self._down: set[Arc] = set()
        self._unknown: set[Arc] = set()
        self._changed = threading.Condition()

    def report(self, arc: Arc, up: bool) -> None:
        with self._changed:
            self._unknown.discard(arc)
            if up:
                self._down.discard(arc)
            else:
                self._down.add(arc)
            self._changed.notify_all()

    def forget(self, router: str) -> None:
        """While a router is away, only the far ends of its links count."""
        with self._changed:
            self._unknown.update(arc for arc in self._arcs if arc.source == router)
            self._down -= self._unknown
            self._changed.notify_all()

    def failed_links(self) -> frozenset[int]:
        """The links of which either end is down."""
        with self._changed:
            return frozenset(arc.link for arc in self._down)

    def wait_for(self, failed_links: Collection[int]) -> None:
        """Return when both ends of these links, and of no others, are reported down."""
        expected = {arc for arc in self._arcs if arc.link in failed_links}

        def awaited() -> set[Arc]:
            return (self._down ^ expected) - self._unknown

        with self._changed:
            if not self._changed.wait_for(lambda: not awaited(), PATIENCE_S):
                arc = min(awaited(), key=lambda arc: arc.index)
                state = "down" if arc in expected else "up"
                raise DataplaneError(f"router {arc.source} never reported link {arc} {state}")

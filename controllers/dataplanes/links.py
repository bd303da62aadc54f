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
        self._changed = threading.Condition()

    def report(self, arc: Arc, up: bool) -> None:
        with self._changed:
            if up:
                self._down.discard(arc)
            else:
                self._down.add(arc)
            self._changed.notify_all()

    def wait_for(self, failed_links: Collection[int]) -> None:
        """Return when both ends of these links, and of no others, are reported down."""
        expected = {arc for arc in self._arcs if arc.link in failed_links}
        with self._changed:
            if not self._changed.wait_for(lambda: self._down == expected, PATIENCE_S):
                arc = min(self._down ^ expected, key=lambda arc: arc.index)
                state = "down" if arc in expected else "up"
                raise DataplaneError(f"router {arc.source} never reported link {arc} {state}")

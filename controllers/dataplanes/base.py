"""The interface of a dataplane, and the link states that a real dataplane reports."""

import threading
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Protocol

from controllers.errors import DataplaneError
from controllers.tables import Entry, Key, Match
from controllers.topology import Arc, Topology

ROUTER_TIMEOUT_S = 30.0
"""How long a router may take to answer. It is long because an emulated processor is slow."""


class LinkReports:
    """The state of the links. A dataplane's listener thread writes it, and other threads wait."""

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
        """While a router is disconnected, only the far ends of its links count."""
        with self._changed:
            self._unknown.update(arc for arc in self._arcs if arc.source == router)
            self._down -= self._unknown
            self._changed.notify_all()

    def failed_links(self) -> frozenset[int]:
        """The links of which either end is down."""
        with self._changed:
            return frozenset(arc.link for arc in self._down)

    def wait_for(self, failed_links: Collection[int]) -> None:
        """Wait until both ends of these links, and of no others, are reported down."""
        expected = {arc for arc in self._arcs if arc.link in failed_links}

        def awaited() -> set[Arc]:
            return (self._down ^ expected) - self._unknown

        with self._changed:
            if not self._changed.wait_for(lambda: not awaited(), ROUTER_TIMEOUT_S):
                arc = min(awaited(), key=lambda arc: arc.index)
                state = "down" if arc in expected else "up"
                raise DataplaneError(f"router {arc.source} never reported link {arc} {state}")


class Dataplane(Protocol):
    def apply(self, install: Sequence[Entry], remove: Sequence[Key]) -> None:
        """Change the routers' tables, in any order, and return once the routers confirm it.

        An installed entry replaces, without a gap, any with the same key. Removing what is not
        there is no error. `DataplaneError` means that any part may or may not have been done.
        """


class LiveDataplane(Dataplane, Protocol):
    """A dataplane with real routers behind it. One thread at a time may use their tables."""

    links: LinkReports

    def verify(self) -> None:
        """Raise `DataplaneError` unless the routers still hold what they were given."""

    def reconcile(self, entries: Sequence[Entry]) -> list[str]:
        """Read all routers' tables, make them hold exactly `entries`, and list the repairs.

        Call it before `apply` if the routers hold entries from an earlier controller, and after a
        router restarts. If a router is disconnected, the others are repaired before it raises.
        """

    def take_restarted(self) -> frozenset[str]:
        """The routers that have come back since the last call, and may have lost their tables."""


def by_router(
    install: Iterable[Entry], remove: Iterable[Key] = ()
) -> defaultdict[str, tuple[list[Entry], list[Match]]]:
    """Each router's part of a change."""
    parts: defaultdict[str, tuple[list[Entry], list[Match]]] = defaultdict(lambda: ([], []))
    for entry in install:
        parts[entry.router][0].append(entry)
    for router, match in remove:
        parts[router][1].append(match)
    return parts

"""What the engine asks of a dataplane."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Protocol

from controllers.dataplanes.links import LinkReports
from controllers.tables import Entry, Key, Match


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
        """Read all routers' tables, make them hold exactly `entries`, and say what was mended.

        It must come before `apply` if the routers hold entries from an earlier controller, and
        after a router's restart. If a router is away, the others are mended before it raises.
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

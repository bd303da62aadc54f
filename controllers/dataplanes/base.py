"""What the engine asks of a dataplane."""

from collections.abc import Sequence
from typing import Protocol

from controllers.dataplanes.links import LinkReports
from controllers.tables import Entry, Key


class Dataplane(Protocol):
    def apply(self, install: Sequence[Entry], remove: Sequence[Key]) -> None:
        """Change the routers' tables, in any order, and return once the routers confirm it.

        An installed entry replaces, without a gap, any with the same key. Removing what is not
        there is no error. `DataplaneError` means that any part may or may not have been done.
        """


class LiveDataplane(Dataplane, Protocol):
    """A dataplane with real routers behind it."""

    links: LinkReports

    def verify(self) -> None:
        """Raise `DataplaneError` unless the routers still hold what they were given."""

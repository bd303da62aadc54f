"""Take the entries that have drained off the routers together, not with a message for each LSP."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from controllers.dataplanes.base import Dataplane
from controllers.signalling.installer import Installer
from controllers.tables import Entry, Key

_MOST_HELD = 2000


class _Batch:
    """Holds removals back until something is to be installed, so that the order is kept."""

    def __init__(self, dataplane: Dataplane) -> None:
        self._dataplane = dataplane
        self._held: list[Key] = []

    def apply(self, install: Sequence[Entry], remove: Sequence[Key]) -> None:
        if install or len(self._held) >= _MOST_HELD:
            self.flush()
        if install:
            self._dataplane.apply(install, remove)
        else:
            self._held += remove

    def flush(self) -> None:
        held, self._held = self._held, []
        if held:
            self._dataplane.apply([], held)


@contextmanager
def batched_removals(installer: Installer) -> Iterator[None]:
    """After a `DataplaneError` the routers may hold entries that the installer has forgotten."""
    routers = installer.dataplane
    installer.dataplane = batch = _Batch(routers)
    try:
        yield
    finally:
        installer.dataplane = routers
        batch.flush()

"""Changes to the routers' tables, made in stages and undone as a whole when one fails."""

from collections.abc import Iterable, Mapping

from controllers.dataplanes.base import Dataplane
from controllers.errors import DataplaneError
from controllers.tables import Entry, Key

Change = Mapping[Key, Entry | None]
"""The entry that each key is to have; None removes it."""


def installing(entries: Iterable[Entry]) -> dict[Key, Entry | None]:
    return {entry.key: entry for entry in entries}


class Installer:
    """The one place that talks to the dataplane. `entries` is what it holds, oldest first."""

    def __init__(self, dataplane: Dataplane) -> None:
        self.entries: dict[Key, Entry] = {}
        self.dataplane = dataplane

    def apply(self, *stages: Change) -> None:
        """Start each stage only when the routers have confirmed the one before."""
        undo: list[Change] = []
        try:
            for stage in stages:
                news = {key: new for key, new in stage.items() if self.entries.get(key) != new}
                undo.append({key: self.entries.get(key) for key in news})
                self._send(news)
        except DataplaneError as error:
            raise self._roll_back(undo, error) from None

    def _roll_back(self, undo: list[Change], cause: DataplaneError) -> DataplaneError:
        failure = None
        for stage in reversed(undo):
            try:
                self._send(stage)
            except DataplaneError as error:  # The routers that do answer are still put right.
                failure = error
        if failure is None:
            return DataplaneError(f"{cause}; the change was rolled back")
        return DataplaneError(f"{cause}; rolling the change back failed too: {failure}")

    def _send(self, change: Change) -> None:
        install = [entry for entry in change.values() if entry]
        remove = [key for key, entry in change.items() if entry is None]
        for key, entry in change.items():
            self.entries.pop(key, None)
            if entry:
                self.entries[key] = entry
        if change:
            self.dataplane.apply(install, remove)

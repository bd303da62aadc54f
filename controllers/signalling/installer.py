"""Changes to the routers' tables, made in stages and undone as a whole when one fails."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from controllers.dataplanes.base import Dataplane
from controllers.errors import DataplaneError, LabError
from controllers.tables import Entry, Key

Change = Mapping[Key, Entry | None]
"""The entry that each key is to have; None removes it."""

_MOST_GATHERED = 2000
"""Entries: enough to keep the routers busy, and few enough for a slow one to confirm in time."""


def installing(entries: Iterable[Entry]) -> dict[Key, Entry | None]:
    return {entry.key: entry for entry in entries}


class Installer:
    """The one place that talks to the dataplane. `entries` is what it holds, oldest first."""

    def __init__(self, dataplane: Dataplane) -> None:
        self.entries: dict[Key, Entry] = {}
        self.dataplane = dataplane
        self._gathered: tuple[list[Entry], list[Entry]] | None = None

    def apply(self, *stages: Change) -> None:
        """Start each stage only when the routers have confirmed the one before."""
        if self._gathered and stages and all(map(self._only_adds, stages)):
            first, *later = ([entry for entry in stage.values() if entry] for stage in stages)
            self._gather(first, [entry for stage in later for entry in stage])
            return
        undo: list[Change] = []
        try:
            for stage in stages:
                news = {key: new for key, new in stage.items() if self.entries.get(key) != new}
                if news:
                    self._flush()
                    undo.append({key: self.entries.get(key) for key in news})
                    self._send(news)
        except DataplaneError as error:
            raise self._roll_back(undo, error) from None

    def set_up(self, transit: Sequence[Entry], ingress: Sequence[Entry]) -> None:
        """Install a new LSP's entries, in those two stages."""
        if self._gathered:
            self._gather(transit, ingress)
        else:
            self.apply(installing(transit), installing(ingress))

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Set up many LSPs with one wait for the routers, not two for each.

        A `DataplaneError` then concerns LSPs that count as set up, so the engine is of no more use.
        """
        self._gathered = [], []
        try:
            yield
        except LabError:  # Those before the one that failed are set up all the same.
            self._flush()
            raise
        else:
            self._flush()
        finally:
            self._gathered = None

    def _only_adds(self, stage: Change) -> bool:
        """Then no packet is on its way that could mind the order of the later stages."""
        return all(new and self.entries.get(key, new) == new for key, new in stage.items())

    def _gather(self, transit: Sequence[Entry], ingress: Sequence[Entry]) -> None:
        assert self._gathered
        first, second = self._gathered
        for waiting, entries in ((first, transit), (second, ingress)):
            for entry in entries:
                if entry.key not in self.entries:  # A bypass's may be there already.
                    self.entries[entry.key] = entry
                    waiting.append(entry)
        if len(first) + len(second) >= _MOST_GATHERED:
            self._flush()

    def _flush(self) -> None:
        if self._gathered:
            stages, self._gathered = self._gathered, ([], [])
            for stage in filter(None, stages):
                self.dataplane.apply(stage, [])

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
        install, remove = [], []
        for key, entry in change.items():
            self.entries.pop(key, None)
            if entry:
                self.entries[key] = entry
                install.append(entry)
            else:
                remove.append(key)
        self.dataplane.apply(install, remove)

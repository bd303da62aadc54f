"""Changes to the routers' tables, made in stages and undone as a whole when one fails."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from controllers.dataplanes.base import Dataplane
from controllers.errors import DataplaneError, LabError
from controllers.memory import QuickToCopy
from controllers.tables import Entry, Key

Change = Mapping[Key, Entry | None]
"""The entry that each key is to have; None removes it."""

_LARGEST_BATCH = 2000
"""In entries: enough to keep the routers busy, and few enough for a slow one to confirm them."""


def installing(entries: Iterable[Entry]) -> dict[Key, Entry | None]:
    return {entry.key: entry for entry in entries}


class Installer(QuickToCopy):
    """The one place that talks to the dataplane. `entries` is what that holds, oldest first."""

    def __init__(self, dataplane: Dataplane) -> None:
        self.entries: dict[Key, Entry] = {}
        self.dataplane = dataplane
        self._batch: tuple[list[Entry], list[Entry]] | None = None

    def apply(self, *stages: Change) -> None:
        """Start each stage only when the routers have confirmed the one before."""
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

    def install(self, stages: Sequence[Sequence[Entry]]) -> None:
        """As `apply`, for stages that remove nothing. These can join a batch."""
        if self._batch is None or not self._add_to_batch(stages, *self._batch):
            self.apply(*map(installing, stages))
        elif len(self._batch[0]) + len(self._batch[1]) >= _LARGEST_BATCH:
            self._flush()

    @contextmanager
    def batching(self) -> Iterator[None]:
        """Set up many LSPs with two waits for the routers in all, not two for each.

        A `DataplaneError` then concerns LSPs that count as set up, so the engine is of no more use.
        """
        self._batch = [], []
        try:
            yield
        except LabError:  # The LSPs before the one that failed are still set up.
            self._flush()
            raise
        else:
            self._flush()
        finally:
            self._batch = None

    def _add_to_batch(
        self, stages: Sequence[Sequence[Entry]], first: list[Entry], second: list[Entry]
    ) -> bool:
        """Add the new entries, or return False at one that would replace another.

        No packet uses a new entry yet, so all stages after the first can go in together.
        """
        held, waiting = self.entries, first
        for stage in stages:
            for entry in stage:
                if entry.key not in held:
                    held[entry.key] = entry
                    waiting.append(entry)
                elif held[entry.key] != entry:
                    return False
            waiting = second
        return True

    def _flush(self) -> None:
        if self._batch:
            stages, self._batch = self._batch, ([], [])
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

"""The news of a network, kept until its controller asks."""

import threading
from collections import deque
from collections.abc import Iterable

from controllers.measurement.readings import Reading
from experiments.live.rig import News

MOST_READINGS = 256
"""Of those that nobody takes, the latest are kept."""


class Bulletin:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._failed: frozenset[int] = frozenset()
        self._told: frozenset[int] = frozenset()
        self._restarted: set[str] = set()
        self._readings: deque[Reading] = deque(maxlen=MOST_READINGS)
        self._open = False

    def open(self) -> None:
        """Begin with a controller that knows of no failure."""
        with self._changed:
            self._open, self._told = True, frozenset()

    def close(self) -> None:
        """Send away those who wait, with nothing."""
        with self._changed:
            self._open = False
            self._changed.notify_all()

    def post(
        self,
        *,
        failed_links: frozenset[int] | None = None,
        restarted: Iterable[str] = (),
        readings: Iterable[Reading] = (),
    ) -> None:
        with self._changed:
            if failed_links is not None:
                self._failed = failed_links
            self._restarted.update(restarted)
            self._readings.extend(readings)
            self._changed.notify_all()

    def take(self, wait_s: float) -> News:
        def due() -> bool:
            return bool(self._restarted or self._readings) or self._failed != self._told

        with self._changed:
            self._changed.wait_for(lambda: due() or not self._open, wait_s)
            if not self._open:
                return News(self._failed)
            news = News(self._failed, frozenset(self._restarted), tuple(self._readings))
            self._told = self._failed
            self._restarted.clear()
            self._readings.clear()
            return news

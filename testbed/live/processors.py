"""Whether the machine has any processor time to spare."""

import time
from pathlib import Path

_PERIOD_S = 0.5
_LEAST_IDLE_SHARE = 0.02


class Processors:
    def __init__(self) -> None:
        self._time = time.monotonic()
        self._ticks = _ticks()
        self._saturated = False

    def saturated(self) -> bool:
        """As of the last half second. Call it more often than that."""
        if (now := time.monotonic()) - self._time >= _PERIOD_S:
            ticks = _ticks()
            idle, total = (after - before for before, after in zip(self._ticks, ticks, strict=True))
            self._time, self._ticks = now, ticks
            self._saturated = idle < _LEAST_IDLE_SHARE * total
        return self._saturated


def _ticks() -> tuple[int, int]:
    """The time that the processors have been idle, and all of their time."""
    with Path("/proc/stat").open() as file:
        times = [int(word) for word in file.readline().split()[1:9]]
    return times[3] + times[4], sum(times)

"""Progress reports: the current stage, a count of finished jobs, and the time that is left."""

import time
from dataclasses import dataclass

from controllers.units import count


@dataclass(frozen=True)
class JobCount:
    """`unit` is the user's word for a job. `left_s` is None until there is an estimate."""

    done: int
    total: int
    unit: str
    failed: int = 0
    left_s: float | None = None

    def __str__(self) -> str:
        failed = f", {self.failed:,} failed" if self.failed else ""
        return f"{self.done:,} of {count(self.total, self.unit)}{failed}"


class Observer:
    """Receives progress reports. This base class ignores them."""

    def stage(self, text: str, fraction: float | None = None) -> None:
        pass

    def count(self, jobs: JobCount) -> None:
        pass

    def end_count(self) -> None:
        pass

    def note(self, text: str) -> None:
        pass


class TimeEstimate:
    """Estimates the time that the remaining jobs need, from the pace of the finished ones.

    `expected_s` is the time of one job, if that is known before any has finished.
    """

    def __init__(self, expected_s: float | None = None) -> None:
        self._job_s = expected_s
        self._began = time.monotonic()
        self._started = self._finished = 0
        self._first_wave = 0
        """How many jobs were started before the first one finished."""
        self._first_wave_ended = 0.0

    def job_started(self) -> None:
        self._started += 1

    def job_finished(self) -> None:
        now = time.monotonic()
        self._finished += 1
        self._first_wave = self._first_wave or self._started
        if self._finished == self._first_wave:
            self._first_wave_ended = now
        # The first wave also waited for its workers to start, so it is left out once it can be.
        if (later := self._finished - self._first_wave) > self._first_wave:
            self._job_s = (now - self._first_wave_ended) / later
        else:
            self._job_s = (now - self._began) / max(self._finished, self._first_wave)

    def left_s(self, jobs: int) -> float | None:
        return None if self._job_s is None else jobs * self._job_s

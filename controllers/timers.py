"""Nothing here reads a clock: each part says when it is next due, or None if it has no work."""

from collections.abc import Iterable


def earliest(timers: Iterable[float | None]) -> float | None:
    return min((timer for timer in timers if timer is not None), default=None)

"""What one round of measurement yields."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reading:
    """The mean rate on each arc since the round before, by arc index, as really sent.

    A rate is None where it is not known. `silent` names the routers that did not answer.
    """

    rates_bps: tuple[float | None, ...]
    silent: frozenset[str] = frozenset()
    seconds: float = 1.0
    """The time since the round before. The shorter it is, the more one packet weighs in a rate."""

"""When to try again to restart something that keeps dying."""

from dataclasses import dataclass

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 16.0
_CALM_S = 60.0


@dataclass
class Backoff:
    """The first try is due at once. The pause then doubles, until there has been a calm minute."""

    due: float = 0.0
    _pause_s: float = _FIRST_PAUSE_S

    def tried(self, now: float) -> None:
        if now > self.due + _CALM_S:
            self._pause_s = _FIRST_PAUSE_S
        self.due = now + self._pause_s
        self._pause_s = min(_LONGEST_PAUSE_S, 2 * self._pause_s)

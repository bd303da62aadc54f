"""Judge a decision by what it did to a copy of the state."""

from controllers.controls import Safeguard
from controllers.policy import Reject
from controllers.te.notices import Notice, Tally
from controllers.te.requests import Listener


class Witness(Listener):
    """Keeps what happens on a copy. `before` is the tally of the original."""

    def __init__(self, before: Tally) -> None:
        self.requests: list[Notice] = []
        self.lsps: list[Notice] = []
        self._before = before

    def request(self, notice: Notice) -> None:
        self.requests.append(notice)

    def lsp(self, notice: Notice) -> None:
        self.lsps.append(notice)

    def cascade(self, after: Tally) -> int | None:
        """The deepest cascading level, or None if nothing was preempted."""
        return max(after.cascades - self._before.cascades, default=None)

    def stranded(self) -> list[str]:
        """The requests and LSPs that had a path, and end without one."""
        last = ({notice.name: notice for notice in part} for part in (self.requests, self.lsps))
        return [
            name
            for part in last
            for name, notice in part.items()
            if notice.path is None and notice.what in ("preempted", "down")
        ]

    def objection(self, safeguard: Safeguard, after: Tally) -> Reject | None:
        if len(stranded := self.stranded()) > safeguard.max_dropped:
            return Reject(
                f"tried on a copy, it left {', '.join(stranded)} without a path "
                f"({self._cause(stranded[0])}); `max_dropped` is {safeguard.max_dropped}"
            )
        if (level := self.cascade(after) or 0) > safeguard.max_cascade:
            return Reject(
                f"tried on a copy, its preemptions cascaded to level {level}; "
                f"`max_cascade` is {safeguard.max_cascade}"
            )
        return None

    def _cause(self, name: str) -> str:
        notice = next(n for n in reversed([*self.lsps, *self.requests]) if n.name == name)
        return f"{notice.what} {notice.why}"

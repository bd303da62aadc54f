"""The what-if safeguard: judge a decision by what it does to a copy of the state."""

from controllers.controls import Safeguard
from controllers.policy import Notification, Reject
from controllers.te.notifications import Listener, TeCounters


class WhatIfRecorder(Listener):
    """Keeps what happens on a copy. `before` has the counters of the original."""

    def __init__(self, before: TeCounters) -> None:
        self.requests: list[Notification] = []
        self.lsps: list[Notification] = []
        self._before = before

    def request(self, notification: Notification) -> None:
        self.requests.append(notification)

    def lsp(self, notification: Notification) -> None:
        self.lsps.append(notification)

    def cascade(self, after: TeCounters) -> int | None:
        """The deepest cascading level, or None if nothing was preempted."""
        return max(after.cascades - self._before.cascades, default=None)

    def stranded(self) -> list[str]:
        """The requests and LSPs that had a path, and end without one."""
        last = (
            {notification.name: notification for notification in part}
            for part in (self.requests, self.lsps)
        )
        return [
            name
            for part in last
            for name, notification in part.items()
            if notification.path is None and notification.what in ("preempted", "down")
        ]

    def objection(self, safeguard: Safeguard, after: TeCounters) -> Reject | None:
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
        notification = next(n for n in reversed([*self.lsps, *self.requests]) if n.name == name)
        return f"{notification.what} {notification.why}"

"""The M agents of Marzo and others: each says when its one logical path is congested."""

from collections import deque
from dataclasses import dataclass
from typing import Literal

TriggerKind = Literal["rejections", "blocking", "load", "never"]


@dataclass(frozen=True)
class Trigger:
    """It fires at so many `rejections`, a `blocking` ratio over `window` requests, or a `load`."""

    kind: TriggerKind
    rejections: int
    blocking: float
    window: int
    load: float


class Monitor:
    """After it has fired, it counts afresh."""

    def __init__(self, trigger: Trigger) -> None:
        self._trigger = trigger
        self._rejections = 0
        self._latest: deque[bool] = deque(maxlen=trigger.window)

    def is_congested(self, rejected: bool, used_bps: int, size_bps: int) -> bool:
        """Take in the fate of one more request."""
        trigger = self._trigger
        self._rejections += rejected
        self._latest.append(rejected)
        if trigger.kind == "rejections":
            fires = self._rejections >= trigger.rejections
        elif trigger.kind == "blocking":
            fires = sum(self._latest) / trigger.window >= trigger.blocking
        else:
            fires = trigger.kind == "load" and (rejected or used_bps >= trigger.load * size_bps)
        if fires:
            self._rejections = 0
            self._latest.clear()
        return fires

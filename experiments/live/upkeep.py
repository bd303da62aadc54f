"""Restart the switch daemons, the SNMP agents and the delay line when they die."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING

from controllers.errors import LabError
from experiments.live.backoff import Backoff
from testbed.routers import Routers
from testbed.wires import DelayLine

if TYPE_CHECKING:
    from testbed.snmp.agents import Agents

_LOOK_EVERY_S = 0.25


class Upkeep:
    def __init__(self, routers: Routers, log: Callable[[str], None]) -> None:
        self._routers = routers
        self._log = log
        self._turns: dict[str, threading.Lock] = defaultdict(threading.Lock)

    def restart(self, router: str) -> None:
        with self._turns[router]:
            self._routers.restart(router)

    def watch_routers(self) -> None:
        backoffs: dict[str, Backoff] = defaultdict(Backoff)
        while True:
            time.sleep(_LOOK_EVERY_S)
            for router in self._routers.dead():
                if time.monotonic() >= backoffs[router].due and self._revive(router):
                    backoffs[router].tried(time.monotonic())

    def watch_line(self, line: DelayLine, restarted: Callable[[], None]) -> None:
        backoff = Backoff()
        while True:
            time.sleep(max(_LOOK_EVERY_S, backoff.due - time.monotonic()))
            if line.dead():
                self._log("restarting the delay line, which has died")
                try:
                    line.start()
                    restarted()
                except (LabError, OSError) as error:
                    self._log(str(error))
                backoff.tried(time.monotonic())

    def _revive(self, router: str) -> bool:
        with self._turns[router]:
            if router not in self._routers.dead():  # It was being restarted on request.
                return False
            self._log(f"restarting the switch of router {router}, which has died")
            try:
                self._routers.restart(router)
            except LabError as error:
                self._log(str(error))
            return True


def watch_snmp(agents: "Agents", tell: Callable[[str], None]) -> None:
    """Restart each snmpd that dies, for ever. It is told first, since a run may end meanwhile."""
    backoff = Backoff()
    while True:
        time.sleep(max(_LOOK_EVERY_S, backoff.due - time.monotonic()))
        if dead := agents.dead():
            tell(f"the snmpd of {', '.join(dead)} had died, and was started again")
            try:
                agents.revive()
            except LabError as error:
                tell(str(error))
            backoff.tried(time.monotonic())

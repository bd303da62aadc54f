"""Restart the switch daemons and SNMP agents that die."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable

from controllers.errors import LabError
from experiments.live.backoff import Backoff
from testbed.routers import Routers
from testbed.snmp.agents import Agents

_LOOK_EVERY_S = 0.25


class Upkeep:
    def __init__(self, routers: Routers, agents: Agents, log: Callable[[str], None]) -> None:
        self._routers = routers
        self._agents = agents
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

    def watch_agents(self) -> None:
        backoff = Backoff()
        while True:
            time.sleep(max(_LOOK_EVERY_S, backoff.due - time.monotonic()))
            try:
                if not (revived := self._agents.revive()):
                    continue
                self._log(f"restarted the snmpd of {', '.join(revived)}")
            except LabError as error:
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

"""JOINED: When to try again to restart something that keeps dying.

Restart the switch daemons, the SNMP agents and the delay line when they die.

Notice, while a run on real packets goes on, that one of its processes has died.
"""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from controllers.errors import DataplaneError, LabError
from testbed.emulated.network.wires import DelayLine
from testbed.emulated.routers.base import Routers
from testbed.emulated.traffic.iperf import Iperf
from testbed.streams import IperfDied, Stream

if TYPE_CHECKING:
    from testbed.emulated.snmp.agents import SnmpAgents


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


def watch_snmp(agents: "SnmpAgents", tell: Callable[[str], None]) -> None:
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


_CHECK_EVERY_S = 0.02
_DYING_S = 2.0


class Watchdog:
    """`streams` go by the names of their flows."""

    def __init__(
        self, routers: Routers, line: DelayLine, iperf: Iperf, streams: Mapping[str, Stream]
    ) -> None:
        self._routers = routers
        self._line = line
        self._iperf = iperf
        self._names = {stream: name for name, stream in streams.items()}
        self._next_look = 0.0

    def check(self) -> None:
        """Raise what `find` finds. It may be called at every step."""
        if time.monotonic() >= self._next_look:
            if death := self.find():
                raise death
            self._next_look = time.monotonic() + _CHECK_EVERY_S

    def find_soon(self) -> LabError | None:
        """For when a switch has stopped answering: a process closes its sockets before it ends."""
        deadline = time.monotonic() + _DYING_S
        while not (death := self.find()) and time.monotonic() < deadline:
            time.sleep(_CHECK_EVERY_S)
        return death

    def find(self) -> LabError | None:
        """A switch is not started again, since its outage would be put down to the policy."""
        if dead := self._routers.dead():
            return DataplaneError(f"the switch of router {', '.join(dead)} died")
        if self._line.dead():
            return LabError("the delay line died, so the links carry nothing")
        for stream, how in self._iperf.deaths().items():
            return IperfDied(f"for flow {self._names[stream]}, {how}")
        return None

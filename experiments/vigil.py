"""Notice, while a run on real packets goes on, that one of its processes has died."""

import time
from collections.abc import Mapping

from controllers.errors import DataplaneError, LabError
from experiments.faults import IperfDied
from testbed.iperf import Iperf
from testbed.routers import Routers
from testbed.streams import Stream
from testbed.wires import DelayLine

_LOOK_EVERY_S = 0.02
_DYING_S = 2.0


class Vigil:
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
            self._next_look = time.monotonic() + _LOOK_EVERY_S

    def find_soon(self) -> LabError | None:
        """For when a switch has stopped answering: a process closes its sockets before it ends."""
        deadline = time.monotonic() + _DYING_S
        while not (death := self.find()) and time.monotonic() < deadline:
            time.sleep(_LOOK_EVERY_S)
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

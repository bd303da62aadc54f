"""When a run's senders start, change their rates and stop."""

import heapq
import itertools
import math
from collections.abc import Callable, Mapping
from functools import partial

from experiments.scenario import Flow
from testbed.iperf import Iperf
from testbed.streams import Stream


class Senders:
    """`streams` go by the names of their flows. Times are from the start of the run."""

    def __init__(self, iperf: Iperf, streams: Mapping[str, Stream]) -> None:
        self._iperf = iperf
        self._streams = streams
        self._orders: list[tuple[float, int, Callable[[], None]]] = []
        self._serial = itertools.count()

    @property
    def next_time(self) -> float:
        return self._orders[0][0] if self._orders else math.inf

    def step(self) -> None:
        """Do what is due at `next_time`."""
        heapq.heappop(self._orders)[2]()

    def start_ahead(self, flow: Flow, epoch: float) -> None:
        """Start a sender now, and have it wait for the run's start on the system's clock."""
        stream = self._streams[flow.name]
        self._iperf.send(stream, flow.stop_s, at=epoch + stream.phase_s(flow.phase))
        self._steer(flow)

    def start_in_time(self, flow: Flow) -> None:
        stream = self._streams[flow.name]
        send = partial(self._iperf.send, stream, flow.stop_s - flow.start_s)
        self._order(flow.start_s + stream.phase_s(flow.phase), send)
        self._steer(flow)

    def _steer(self, flow: Flow) -> None:
        """The lab's own sender knows its rates and its end. iperf must be told."""
        stream = self._streams[flow.name]
        for after_s, rate_bps in stream.rate_changes if flow.tcp else ():
            self._order(flow.start_s + after_s, partial(self._iperf.set_rate, stream, rate_bps))
        if flow.size_bytes:
            self._order(flow.stop_s, partial(self._iperf.stop_sending, stream))

    def _order(self, at_s: float, order: Callable[[], None]) -> None:
        heapq.heappush(self._orders, (at_s, next(self._serial), order))

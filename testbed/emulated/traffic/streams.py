"""A live lab's streams on real packets, which start and stop at any moment."""

import heapq
import threading
import time

from controllers.errors import LabError
from controllers.topology import Topology
from testbed.backend import StreamTable, TrafficReport
from testbed.emulated.network.mininet_network import LabNetwork
from testbed.emulated.routers.base import Routers
from testbed.emulated.traffic.iperf import Iperf
from testbed.emulated.traffic.meter import Meter
from testbed.emulated.traffic.overruns import Overruns
from testbed.emulated.traffic.sending import Sending
from testbed.running_statistics import RunningStatistics
from testbed.streams import Stream

_COLLECT_EVERY_S = 0.1
_LOOK_AT_SWITCHES_EVERY_S = 1.0
_ASK_SWITCHES_EVERY_S = 0.5
_HELD_UP_S = 2.0
"""How long a switch may wait for a processor before its packets count as lost."""
_LONG_PATH = 8
_LONGEST_QUEUEING_S = 30.0


class Traffic:
    def __init__(self, network: LabNetwork, routers: Routers, scale: float) -> None:
        self._network = network
        self._routers = routers
        self._transit_s = _longest_transit_s(network.topology, scale)
        self._queue = min((arc.queue for arc in network.topology.arcs), default=0)
        self._overruns = Overruns(network)
        self._next_look = 0.0
        self._judged = 0.0
        """A packet that was overdue by then is lost, and not just in a switch that is held up."""
        self._meter = Meter(network, [])
        self._flows: StreamTable[Sending] = StreamTable()
        self._turn = threading.Condition()

    def start(self, name: str, stream: Stream, seconds: float) -> None:
        iperf, tally = Iperf(self._network), RunningStatistics(stream, self._transit_s, self._queue)
        flow = Sending(name, stream, seconds, iperf, tally, self._network.delay_line)
        with self._turn:
            self._flows.add(flow)
            try:
                self._meter.add(stream)
            except OSError as error:
                self._flows.forget(name)
                self._meter.remove(stream)
                raise LabError(f"the hosts' packets cannot be read: {error.strerror}") from None
            self._turn.notify()
        try:
            iperf.listen([stream])
            iperf.send(stream, seconds)
        except BaseException:
            with self._turn:
                self._flows.forget(name)
                self._clear(flow)
            raise
        flow.began = time.time()

    def stop(self, name: str) -> None:
        """Return once the stream's last packets are accounted for."""
        with self._turn:
            if (flow := self._flows.find(name)) is None:
                return
            flow.cut_short = flow.cut_short or flow.stopped is None
        flow.over.wait()

    def reports(self) -> list[TrafficReport]:
        """As of now, so that a figure grows only by what happens after a caller has seen it."""
        with self._turn:
            self._measure()
            return self._flows.reports()

    def tell_line(self) -> None:
        """Tell a delay line that was started again of the running streams."""
        with self._turn:
            for flow in self._flows.running.values():
                self._network.delay_line.expect(flow.stream)

    def follow(self) -> None:
        """Measure the streams and end them, for ever."""
        while True:
            with self._turn:
                self._turn.wait_for(lambda: self._flows.running)
                now = self._collect()
                overdue = any(flow.tally.overdue() for flow in self._flows.running.values())
            if ask := overdue and now >= self._judged + _ASK_SWITCHES_EVERY_S:
                self._routers.await_turns(_HELD_UP_S)
            time.sleep(_COLLECT_EVERY_S)
            if ask or not overdue:
                self._judged = now

    def _measure(self) -> float:
        now = self._meter.collect()
        for flow in self._flows.running.values():
            flow.tally.take(self._meter.records[flow.stream], now, self._judged)
        return now

    def _collect(self) -> float:
        now = self._measure()
        missed = self._meter.missed_at()
        over = []
        for flow in self._flows.running.values():
            stream = flow.stream
            flow.missed += missed[stream.source] + missed[stream.destination]
            if flow.follow(now):
                over.append(flow)
        if over or now >= self._next_look:
            self._next_look = now + _LOOK_AT_SWITCHES_EVERY_S
            self._blame_switches()
        for flow in over:
            self._flows.finish(flow.name)
            self._clear(flow)
        return now

    def _blame_switches(self) -> None:
        slow = self._overruns.take()
        for flow in self._flows.running.values():
            before, flow.lost = flow.lost, flow.tally.lost()
            if flow.lost > before:
                flow.slow_switches |= slow

    def _clear(self, flow: Sending) -> None:
        flow.iperf.discard()
        self._meter.remove(flow.stream)
        flow.over.set()


def _longest_transit_s(topology: Topology, scale: float) -> float:
    """Across the longest links, and at the slowest behind a full queue of each class."""
    arcs, hops = topology.arcs[::2], len(topology.routers) - 1
    waits = (3 * (arc.drain_s(scale) - arc.delay_s) for arc in arcs)
    queueing_s = min(_LONGEST_QUEUEING_S, sum(heapq.nlargest(min(_LONG_PATH, hops), waits)))
    return queueing_s + sum(heapq.nlargest(hops, (arc.delay_s for arc in arcs)))

"""Each link's load and queues over time. The load comes from the byte counters after the queues."""

import socket
import struct
import time
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from controllers import addressing
from controllers.errors import LabError
from controllers.topology import Arc
from testbed.emulated.network import shaping
from testbed.emulated.network.mininet_network import LabNetwork
from testbed.emulated.network.wires import WireCounts
from testbed.sandbox import linux

_Reading = tuple[float, dict[str, int]]

_GET_QDISC, _NEW_QDISC, _REQUEST_WITH_ECHO, _ROOT, _STATISTICS = 38, 36, 0x9, 0xFFFFFFFF, 3
_MESSAGE = struct.Struct("IHH8x4xi4xI4x")
"""A netlink header and a tcmsg: length, kind, flags, interface and parent."""
_QUEUE = struct.Struct("12xI12xI")
"""The fields of a tc_stats: the drops so far, and the packets that are waiting."""


class LoadLog:
    """The bytes sent on each link. Readings are time-stamped, so a late one does no harm."""

    def __init__(self, network: LabNetwork) -> None:
        self._routers = network.routers
        self._readings: dict[str, list[_Reading]] = {name: [] for name in network.routers}

    def read(self) -> None:
        for name, node in self._routers.items():
            self._readings[name].append((time.time(), node.bytes_sent()))

    def moving(self) -> bool:
        """Whether any router sent anything between the last two readings."""
        return any(readings[-1][1] != readings[-2][1] for readings in self._readings.values())

    def bits(self, arc: Arc, cuts: Sequence[float]) -> list[float]:
        """The bits sent between each two of these times on the system's clock."""
        times = [time for time, _ in self._readings[arc.source]]
        counts = [sent[addressing.interface(arc)] for _, sent in self._readings[arc.source]]
        return [8 * (b - a) for a, b in pairwise(interpolate(times, counts, cut) for cut in cuts)]


@dataclass
class _Queue:
    """`packet_s` is the queue's length summed over time. The lists have one value a reading."""

    length: int = 0
    longest: int = 0
    packet_s: float = 0.0
    dropped: int = 0
    sums: list[float] = field(default_factory=list)
    drops: list[int] = field(default_factory=list)


class QueueLog:
    """The packets that wait for each link, and those that it drops, over all classes.

    `sample` looks at the queues, and should be called often. `read` also keeps the sums so far.
    """

    def __init__(self, network: LabNetwork) -> None:
        self._line = network.delay_line
        self._queues = {arc: _Queue() for arc in network.topology.arcs}
        self._times: list[float] = []
        self._sampled = time.time()
        self._routers: list[tuple[socket.socket, dict[int, _Queue]]] = []
        for name, node in network.routers.items():
            with node.inside():
                arcs = network.topology.arcs_from[name]
                queues = {socket.if_nametoindex(shaping.device(a)): self._queues[a] for a in arcs}
                self._routers.append((socket.socket(socket.AF_NETLINK, socket.SOCK_RAW), queues))

    def sample(self) -> None:
        before, self._sampled = self._sampled, time.time()
        for kernel, queues in self._routers:
            for index, queue in queues.items():
                queue.dropped, length = _statistics(kernel, index)
                queue.packet_s += (queue.length + length) / 2 * (self._sampled - before)
                queue.length, queue.longest = length, max(queue.longest, length)

    def read(self) -> None:
        self.sample()
        self._times.append(self._sampled)
        in_line = self._line.queue_counts()
        for arc, queue in self._queues.items():
            wire = in_line.get(arc, WireCounts())
            queue.sums.append(queue.packet_s + wire.waited_s)
            queue.drops.append(queue.dropped + sum(wire.dropped))
            queue.longest = max(queue.longest, wire.longest)

    def lengths(self, arc: Arc, cuts: Sequence[float]) -> list[float]:
        """The mean length between each two of these times on the system's clock."""
        sums = [(cut, interpolate(self._times, self._queues[arc].sums, cut)) for cut in cuts]
        means = ((b - a) / (stop - start) for (start, a), (stop, b) in pairwise(sums))
        return [min(mean, self.longest(arc)) for mean in means]  # The line may drop some later.

    def longest(self, arc: Arc) -> int:
        return self._queues[arc].longest

    def drops(self, arc: Arc, cuts: Sequence[float], total: int) -> list[int]:
        """The drops in each interval. Earlier and later drops count in the first and the last."""
        inner = (round(interpolate(self._times, self._queues[arc].drops, at)) for at in cuts[1:-1])
        return [b - a for a, b in pairwise([0, *inner, total])]


def _statistics(kernel: socket.socket, interface: int) -> tuple[int, int]:
    """The drops and length of an interface's root queue. `tc` or pyroute2 would be too slow."""
    kernel.send(_MESSAGE.pack(_MESSAGE.size, _GET_QDISC, _REQUEST_WITH_ECHO, interface, _ROOT))
    reply = kernel.recv(1 << 13)
    if _MESSAGE.unpack_from(reply)[1] == _NEW_QDISC:
        for kind, contents in linux.netlink_attributes(reply, _MESSAGE.size):
            if kind == _STATISTICS:
                return _QUEUE.unpack_from(contents)
    raise LabError("the kernel does not give the statistics of a link's queue")


def interpolate(times: Sequence[float], counts: Sequence[float], at: float) -> float:
    after = bisect_left(times, at)
    if after in (0, len(times)):
        return counts[-1 if after else 0]
    share = (at - times[after - 1]) / (times[after] - times[after - 1])
    return counts[after - 1] + share * (counts[after] - counts[after - 1])

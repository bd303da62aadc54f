"""Each link's load and queues over time. The load comes from the byte counters after the queues."""

import socket
import struct
import time
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from controllers import addressing
from controllers.errors import LabError
from controllers.lsp import TrafficClass
from controllers.measurement.queues import QueueCounts, QueueReading, queue_reading
from controllers.topology import Arc
from testbed.emulated.network import shaping
from testbed.emulated.network.mininet_network import LabNetwork
from testbed.emulated.network.wires import WireCounts
from testbed.sandbox import linux

_Reading = tuple[float, dict[str, int]]

_GET_QDISC, _NEW_QDISC, _REQUEST_WITH_ECHO, _ROOT, _STATISTICS = 38, 36, 0x9, 0xFFFFFFFF, 3
_MESSAGE = struct.Struct("IHH8x4xi4xI4x")
"""A netlink header and a tcmsg: length, kind, flags, interface and parent."""
_QUEUE = struct.Struct("QII12xI")
"""The fields of a tc_stats: the bytes, packets and drops so far, and the packets that wait."""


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
        self._devices = _queue_devices(network)

    def sample(self) -> None:
        before, self._sampled = self._sampled, time.time()
        for arc, queue in self._queues.items():
            _, _, queue.dropped, length = _statistics(*self._devices[arc], _ROOT)
            queue.packet_s += (queue.length + length) / 2 * (self._sampled - before)
            queue.length, queue.longest = length, max(queue.longest, length)

    def read(self) -> None:
        self.sample()
        self._times.append(self._sampled)
        in_line = self._line.queue_counts()
        for arc, queue in self._queues.items():
            wire = in_line.get(arc, WireCounts())
            queue.sums.append(queue.packet_s + sum(wire.waited_s))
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


@dataclass
class _ClassQueue:
    """The counters at the last sample, and what has been counted in the present round."""

    at_s: float
    counters: tuple[float, ...] = (0, 0, 0, 0)
    """Bits, packets, drops, and the seconds that frames have waited in the delay line."""
    length: int = 0
    counts: QueueCounts = QueueCounts()  # noqa: RUF009


class QueuePoller:
    """Reads each class's queue for the controller. No standard MIB has these figures.

    `sample` should be called several times in a round. To save time on a large network, it looks
    only at the queues that were busy in the round before.
    """

    def __init__(self, network: LabNetwork) -> None:
        self._network = network
        self._devices = _queue_devices(network)
        now = time.monotonic()
        self._queues = {(a, kind): _ClassQueue(now) for a in self._devices for kind in TrafficClass}
        self._busy: list[tuple[Arc, TrafficClass]] = []
        self._totals: dict[Arc, tuple[int, ...]] = {}

    @property
    def is_busy(self) -> bool:
        return bool(self._busy)

    def sample(self) -> None:
        self._sample(self._busy)

    def read(self, seconds: float) -> dict[tuple[int, TrafficClass], QueueReading]:
        """End a round of this length."""
        before = self._totals
        self._totals = {arc: _statistics(*device, _ROOT) for arc, device in self._devices.items()}
        used = (arc for arc, totals in self._totals.items() if totals != before.get(arc))
        keys = dict.fromkeys([*self._busy, *((arc, kind) for arc in used for kind in TrafficClass)])
        now, busy = time.monotonic(), set(self._busy)
        for key in keys.keys() - busy:  # It was idle until this round.
            self._queues[key].at_s = now - seconds
        self._sample(keys)
        self._busy = [key for key in keys if any(self._queues[key].counts)]
        found, timed = {}, self._network.transmission_time
        for arc, kind in self._busy:
            queue = self._queues[arc, kind]
            found[arc.index, kind] = queue_reading(arc, queue.counts, seconds, timed)
            queue.counts = QueueCounts()
        return found

    def close(self) -> None:
        for kernel, _ in self._devices.values():
            kernel.close()

    def _sample(self, keys: Iterable[tuple[Arc, TrafficClass]]) -> None:
        in_line, now = self._network.delay_line.queue_counts(), time.monotonic()
        for arc, kind in keys:
            queue, wire = self._queues[arc, kind], in_line.get(arc, WireCounts())
            octets, sent, dropped, length = _statistics(*self._devices[arc], shaping.parent(kind))
            counters = 8 * octets, sent, dropped + wire.dropped[kind.rank], wire.waited_s[kind.rank]
            # A counter falls only if it has wrapped, or if the delay line was restarted.
            *more, waited_s = (max(0, b - a) for a, b in zip(queue.counters, counters, strict=True))
            seconds = now - queue.at_s
            mean = (queue.length + length) / 2 + waited_s / seconds
            added = *more, mean * seconds, mean**2 * seconds
            queue.counts = QueueCounts(*map(sum, zip(queue.counts, added, strict=True)))
            queue.at_s, queue.counters, queue.length = now, counters, length


def _queue_devices(network: LabNetwork) -> dict[Arc, tuple[socket.socket, int]]:
    """For each arc, a netlink socket in its router, and the index of the device with its queues."""
    devices: dict[Arc, tuple[socket.socket, int]] = {}
    for name, arcs in network.topology.arcs_from.items():
        if arcs:
            with network.routers[name].inside():
                kernel = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW)
                devices |= {a: (kernel, socket.if_nametoindex(shaping.device(a))) for a in arcs}
    return devices


def _statistics(kernel: socket.socket, interface: int, parent: int) -> tuple[int, ...]:
    """The fields of `_QUEUE` for one queue of an interface. `tc` or pyroute2 would be too slow."""
    kernel.send(_MESSAGE.pack(_MESSAGE.size, _GET_QDISC, _REQUEST_WITH_ECHO, interface, parent))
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

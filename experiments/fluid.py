"""A fluid model of the links: traffic is a continuous rate, and a queue is a level.

Each arc serves EF, then AF, then BE. A class that is offered more than it is served fills its
queue, and once that is full every flow in it loses the same share. TCP takes a max-min fair share
of what its class has left, and fills no queue. Like the real shaper, the model adds no time for
putting a packet on the wire.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from controllers.lsp import TrafficClass
from controllers.topology import Arc

Queue = tuple[Arc, TrafficClass]

_TOLERANCE = 1e-9
_MAX_ROUNDS = 500


@dataclass(frozen=True)
class Demand:
    """Packets a second, and the arcs that they cross with their size in bits on each."""

    packet_rate: float
    traffic_class: TrafficClass
    hops: tuple[tuple[Arc, int], ...]
    elastic: bool = False


@dataclass(frozen=True)
class Fate:
    """What a demand gets during a slice. Its delay moves in a line from `first` to `last`.

    `passing` is the share that gets through at once, and `surviving` adds what is queued.
    """

    packet_rate: float
    passing: float
    surviving: float
    first_delay_s: float
    last_delay_s: float


@dataclass
class QueueTotal:
    bits: float = 0.0
    packets: float = 0.0
    dropped: float = 0.0


@dataclass
class _Load:
    """The rates at one queue."""

    bits: float = 0.0
    packets: float = 0.0
    service: float = 0.0

    @property
    def passing(self) -> float:
        return self.service / self.bits if self.bits > self.service * (1 + _TOLERANCE) else 1.0


@dataclass
class Fluid:
    """`totals` grows with every slice. No packet waits longer than `horizon_s` in one queue."""

    scale: float
    horizon_s: float
    totals: defaultdict[Queue, QueueTotal] = field(default_factory=lambda: defaultdict(QueueTotal))
    _backlog: dict[Queue, float] = field(default_factory=dict)
    _frame_bits: dict[Queue, float] = field(default_factory=dict)

    def run(self, demands: Sequence[Demand], seconds: float) -> Iterator[tuple[float, list[Fate]]]:
        """Advance in slices, each of which ends when some queue becomes full or empty."""
        rates = self._elastic_rates(demands)
        while seconds > _TOLERANCE:
            loads = self._settle(demands, rates)
            growth = {queue: self._growth(queue, load) for queue, load in loads.items()}
            step = min([seconds, *(self._time_left(queue, g) for queue, g in growth.items())])
            first = self._waits(loads)
            kept = {queue: 1.0 if growth[queue] else load.passing for queue, load in loads.items()}
            for queue, load in loads.items():
                self._account(queue, load, growth[queue], kept[queue], step)
            last = self._waits(loads)
            fates = []
            for demand, rate in zip(demands, rates, strict=True):
                queues = [(arc, demand.traffic_class) for arc, _ in demand.hops]
                wire = sum(arc.delay_s for arc, _ in demand.hops)
                delays = (wire + sum(waits[queue] for queue in queues) for waits in (first, last))
                passing = math.prod(loads[queue].passing for queue in queues)
                fates.append(Fate(rate, passing, math.prod(kept[q] for q in queues), *delays))
            yield step, fates
            seconds -= step

    def _elastic_rates(self, demands: Sequence[Demand]) -> list[float]:
        """Each demand's packet rate. Elastic ones grow together until a link or their cap binds."""
        rates = [0.0 if demand.elastic else demand.packet_rate for demand in demands]
        for kind in TrafficClass:
            growing = {i for i, d in enumerate(demands) if d.elastic and d.traffic_class is kind}
            if not growing:
                continue
            loads = self._settle(demands, rates)
            room = {arc: load.service - load.bits for (arc, k), load in loads.items() if k is kind}
            while growing:
                bits: dict[Arc, float] = defaultdict(float)
                for i in growing:
                    for arc, size in demands[i].hops:
                        bits[arc] += size
                limits = {arc: max(0.0, room[arc]) / total for arc, total in bits.items()}
                step = min(
                    [*limits.values(), *(demands[i].packet_rate - rates[i] for i in growing)]
                )
                for arc, total in bits.items():
                    room[arc] -= step * total
                for i in list(growing):
                    capped = demands[i].packet_rate - rates[i] <= step
                    rates[i] += step
                    if capped or any(limits[arc] <= step for arc, _ in demands[i].hops):
                        growing.remove(i)
        return rates

    def _settle(self, demands: Sequence[Demand], rates: Sequence[float]) -> dict[Queue, _Load]:
        """Find the loads at which each queue receives what the queues before it let through."""
        passing: dict[Queue, float] = {}
        for round_ in range(_MAX_ROUNDS):
            loads: dict[Queue, _Load] = defaultdict(_Load, {q: _Load() for q in self._backlog})
            for demand, rate in zip(demands, rates, strict=True):
                for arc, size in demand.hops:
                    queue = arc, demand.traffic_class
                    loads[queue].bits += rate * size
                    loads[queue].packets += rate
                    rate *= passing.get(queue, 1.0)
            self._serve(loads)
            moves = {q: load.passing - passing.get(q, 1.0) for q, load in loads.items()}
            if all(abs(move) < _TOLERANCE for move in moves.values()):
                break
            damping = 1.0 if round_ < 10 else 0.5  # Overloads in a ring would swing for ever.
            passing = {q: passing.get(q, 1.0) + damping * move for q, move in moves.items()}
        return loads

    def _serve(self, loads: dict[Queue, _Load]) -> None:
        for arc in {arc for arc, _ in loads}:
            left = arc.capacity_bps / self.scale
            for kind in TrafficClass:
                if load := loads.get((arc, kind)):
                    load.service = left
                    left = 0.0 if (arc, kind) in self._backlog else max(0.0, left - load.bits)
                    if load.packets:
                        self._frame_bits[arc, kind] = load.bits / load.packets

    def _limit(self, queue: Queue) -> float:
        return queue[0].queue * self._frame_bits[queue]

    def _growth(self, queue: Queue, load: _Load) -> float:
        excess, level = load.bits - load.service, self._backlog.get(queue, 0.0)
        if load.passing < 1:
            return excess if level < self._limit(queue) * (1 - _TOLERANCE) else 0.0
        return min(0.0, excess) if level else 0.0

    def _time_left(self, queue: Queue, growth: float) -> float:
        level = self._backlog.get(queue, 0.0)
        if growth > 0:
            return (self._limit(queue) - level) / growth
        return level / -growth if growth else math.inf

    def _waits(self, loads: dict[Queue, _Load]) -> dict[Queue, float]:
        waits = dict.fromkeys(loads, 0.0)
        for queue, level in self._backlog.items():
            service = loads[queue].service
            waits[queue] = min(self.horizon_s, level / service) if service else self.horizon_s
        return waits

    def _account(self, queue: Queue, load: _Load, growth: float, kept: float, step: float) -> None:
        total = self.totals[queue]
        total.bits += (load.bits * kept - growth) * step
        total.packets += load.packets * kept * step
        total.dropped += load.packets * (1 - kept) * step
        level = self._backlog.pop(queue, 0.0) + growth * step
        if level > 1e-6:
            self._backlog[queue] = level

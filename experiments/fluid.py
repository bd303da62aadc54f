"""A fluid model of the links: traffic is a continuous rate, and a queue is a level.

Each arc serves EF, then AF, then BE. A class that is offered more than it is served fills its
queue, and once that is full every flow in it loses the same share. TCP takes a max-min fair share
of what its class has left, and fills no queue. Like the real shaper, the model adds no time for
putting a packet on the wire.

A class is served no faster than its limits allow. A policer is a queue that holds nothing.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from controllers.classes import ClassLimits
from controllers.dataplanes.sim import Policing
from controllers.lsp import TrafficClass
from controllers.topology import Arc

Queue = tuple[Arc, TrafficClass]
_Gate = Queue | tuple[str, int]
"""Where packets can be lost: a queue, or a router's policer."""

_TOLERANCE = 1e-9
_MAX_ROUNDS = 500


@dataclass(frozen=True)
class Demand:
    """Packets a second, and the arcs that they cross with their size in bits on each.

    To the `policers` on the way, a packet has `policed_bits`.
    """

    packet_rate: float
    traffic_class: TrafficClass
    hops: tuple[tuple[Arc, int], ...]
    elastic: bool = False
    policers: tuple[Policing, ...] = ()
    policed_bits: int = 0

    @cached_property
    def gates(self) -> list[tuple[_Gate, int]]:
        """In the order in which they are met, each with a packet's size there."""
        gates: list[tuple[_Gate, int]] = [((a, self.traffic_class), size) for a, size in self.hops]
        for met in reversed(self.policers):
            gates.insert(met.hops, ((met.router, met.policer.number), self.policed_bits))
        return gates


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
    """The rates at one gate."""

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
    limits: ClassLimits = field(default_factory=ClassLimits)
    totals: defaultdict[Queue, QueueTotal] = field(default_factory=lambda: defaultdict(QueueTotal))
    _backlog: dict[Queue, float] = field(default_factory=dict)
    _frame_bits: dict[Queue, float] = field(default_factory=dict)

    def run(self, demands: Sequence[Demand], seconds: float) -> Iterator[tuple[float, list[Fate]]]:
        """Advance in slices, each of which ends when some queue becomes full or empty."""
        rates = self._elastic_rates(demands)
        while seconds > _TOLERANCE:
            gates = self._settle(demands, rates)
            loads = _queues(gates)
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
                policed = math.prod(
                    gates[met.router, met.policer.number].passing for met in demand.policers
                )
                passing = policed * math.prod(loads[queue].passing for queue in queues)
                surviving = policed * math.prod(kept[queue] for queue in queues)
                fates.append(Fate(rate, passing, surviving, *delays))
            yield step, fates
            seconds -= step

    def _elastic_rates(self, demands: Sequence[Demand]) -> list[float]:
        """Each demand's packet rate. Elastic ones grow together until a gate or their cap binds."""
        rates = [0.0 if demand.elastic else demand.packet_rate for demand in demands]
        for kind in TrafficClass:
            growing = {i for i, d in enumerate(demands) if d.elastic and d.traffic_class is kind}
            if not growing:
                continue
            loads = self._settle(demands, rates)
            room = {gate: load.service - load.bits for gate, load in loads.items()}
            while growing:
                bits: dict[_Gate, float] = defaultdict(float)
                for i in growing:
                    for gate, size in demands[i].gates:
                        bits[gate] += size
                limits = {gate: max(0.0, room[gate]) / total for gate, total in bits.items()}
                step = min(
                    [*limits.values(), *(demands[i].packet_rate - rates[i] for i in growing)]
                )
                for gate, total in bits.items():
                    room[gate] -= step * total
                for i in list(growing):
                    capped = demands[i].packet_rate - rates[i] <= step
                    rates[i] += step
                    if capped or any(limits[gate] <= step for gate, _ in demands[i].gates):
                        growing.remove(i)
        return rates

    def _settle(self, demands: Sequence[Demand], rates: Sequence[float]) -> dict[_Gate, _Load]:
        """Find the loads at which each gate receives what the gates before it let through."""
        passing: dict[_Gate, float] = {}
        for round_ in range(_MAX_ROUNDS):
            loads: dict[_Gate, _Load] = defaultdict(_Load, {q: _Load() for q in self._backlog})
            for demand, rate in zip(demands, rates, strict=True):
                for gate, size in demand.gates:
                    loads[gate].bits += rate * size
                    loads[gate].packets += rate
                    rate *= passing.get(gate, 1.0)
                for met in demand.policers:
                    loads[met.router, met.policer.number].service = met.policer.rate_bps
            self._serve(_queues(loads))
            moves = {q: load.passing - passing.get(q, 1.0) for q, load in loads.items()}
            if all(abs(move) < _TOLERANCE for move in moves.values()):
                break
            damping = 1.0 if round_ < 10 else 0.5  # Overloads in a ring would swing for ever.
            passing = {q: passing.get(q, 1.0) + damping * move for q, move in moves.items()}
        return loads

    def _serve(self, loads: dict[Queue, _Load]) -> None:
        under = {kind: self.limits.on(kind) for kind in TrafficClass}
        for arc in {arc for arc, _ in loads}:
            capacity = arc.capacity_bps / self.scale
            left = {each: each.share * capacity for each in self.limits.constraints}
            for kind, constraints in under.items():
                if load := loads.get((arc, kind)):
                    load.service = min(left[each] for each in constraints)
                    backlogged = (arc, kind) in self._backlog
                    for each in constraints:
                        left[each] -= load.service if backlogged else min(load.service, load.bits)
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


def _queues(loads: dict[_Gate, _Load]) -> dict[Queue, _Load]:
    return {
        (place, kind): load
        for (place, kind), load in loads.items()
        if isinstance(place, Arc) and isinstance(kind, TrafficClass)
    }

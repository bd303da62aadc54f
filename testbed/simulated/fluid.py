"""A fluid model of the links: traffic is a continuous rate, and a queue is a level.

Each arc serves EF, then AF, then BE. A class that is offered more than it is served fills its
queue, and once that is full every flow in it loses the same share. TCP takes a max-min fair share
of what its class has left, and fills no queue. Where a queue has no level, `QueueingModel` gives
its wait.

A class is served no faster than its limits allow. A policer is a queue that holds nothing.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from controllers.bandwidth_constraints import ClassLimits
from controllers.lsp import TrafficClass
from controllers.measurement.counters import Reading
from controllers.measurement.queues import QueueCounts, queue_reading
from controllers.topology import Arc
from testbed.simulated.bundles import Bundles, Floats, sums
from testbed.simulated.junctions import Junctions
from testbed.simulated.queueing import QueueingModel, Waits

_TOLERANCE = 1e-9
_MAX_ROUNDS = 500
_SAME_LOAD = 0.002
"""The waits are worked out again once some link's load has changed by this share of it."""


@dataclass(frozen=True)
class BundleFigures:
    """What each bundle gets in a slice of time. Its delay goes linearly from first to last.

    `packet_rate` is for each unit of weight. `passing` is the share that gets through at once, and
    `surviving` adds what is queued. The delays lack `waits` and transmission time, which differ
    within a bundle.
    """

    packet_rate: Floats
    passing: Floats
    surviving: Floats
    first_delay_s: Floats
    last_delay_s: Floats
    waits: Waits
    spread: tuple[Floats, Floats, NDArray[np.bool_]] | None = None
    """If some bundles have many paths: the least and most delay, and whether a path is broken."""


@dataclass(frozen=True)
class _Loads:
    """The rates at each gate, and the share that passes. `arriving` is shaped like `gates`."""

    bits: Floats
    packets: Floats
    service: Floats
    passing: Floats
    arriving: Floats


class FluidModel:
    """Carries the demands in `bundles`. No packet waits longer than `horizon_s` in one queue.

    `totals` has the fields of `QueueCounts`, each by class rank and arc index, and grows with every
    slice. `waited_s` is the queue's length summed over time. `longest` is by arc index.
    """

    def __init__(
        self,
        arcs: Sequence[Arc],
        scale: float,
        horizon_s: float,
        limits: ClassLimits | None = None,
        transmission_time: bool = True,
    ) -> None:
        self.bundles = Bundles(len(arcs))
        self.junctions = Junctions(self.bundles, transmission_time)
        self.arcs = arcs
        self.totals = np.zeros((len(QueueCounts._fields), len(TrafficClass), len(arcs)))
        self.bits, self.packets, self.dropped, self.waited_s, _ = self.totals
        self.longest = np.zeros(len(arcs))
        self.transmission_time = transmission_time
        self._queueing = QueueingModel(arcs, scale)
        self._horizon_s = horizon_s
        self._limits = limits or ClassLimits()
        self._capacity = np.array([arc.capacity_bps / scale for arc in arcs])
        self._frames = np.array([arc.queue for arc in arcs] * len(TrafficClass))
        self._backlog = np.zeros(self.bundles.queues)
        self._packets_per_bit = np.zeros(self.bundles.queues)
        """For the traffic that last filled each queue."""
        self._known_waits: tuple[object, Floats, Waits] | None = None
        self._solved: tuple[object, Floats, _Loads] | None = None

    def run(self, seconds: float) -> Iterator[tuple[float, BundleFigures]]:
        """Advance in slices, each of which ends when some queue becomes full or empty."""
        rates, loads = self._solve()
        while seconds > _TOLERANCE:
            step, figures = self._slice(rates, loads, seconds)
            yield step, self._with_junctions(figures) if self.junctions else figures
            if (seconds := seconds - step) > _TOLERANCE:
                # Graphs are slow to settle, and a queue that fills seldom changes any service.
                same = self.junctions and np.array_equal(self._serve(loads.bits), loads.service)
                loads = loads if same else self._settle(rates)

    def packet_rates(self) -> Floats:
        """The packet rate at which each bundle now gets through, for each unit of weight."""
        rates, loads = self._solve()
        through: Floats = rates * loads.passing[self.bundles.gates].prod(axis=0)
        return through

    def _with_junctions(self, figures: BundleFigures) -> BundleFigures:
        """Give the bundles that enter a graph the figures of all their ways through it."""
        junctions, waits = self.junctions, figures.waits
        passing, surviving = figures.passing.copy(), figures.surviving.copy()
        times_s = np.array([figures.first_delay_s, figures.last_delay_s, waits.shared_s])
        least, most = times_s[:2].min(axis=0), times_s[:2].max(axis=0)
        onward, broken = (
            junctions.onward(passing, surviving, times_s),
            np.zeros(len(most), np.bool_),
        )
        wholes = passing, surviving, times_s, least, most, broken
        for whole, part in zip(wholes, onward, strict=True):
            whole[..., junctions.entrances] = part[..., junctions.starts]
        first, last, shared_s = times_s
        waits, spread = replace(waits, shared_s=shared_s), (least, most, broken)
        return BundleFigures(figures.packet_rate, passing, surviving, first, last, waits, spread)

    def _solve(self) -> tuple[Floats, _Loads]:
        """The rates and loads depend only on the demands, and on which queues hold anything."""
        state = self.bundles.version, (self._backlog > 0).tobytes()
        if self._solved is None or self._solved[0] != state:
            rates = self._elastic_rates()
            self._solved = state, rates, self._settle(rates)
        return self._solved[1:]

    def _slice(self, rates: Floats, loads: _Loads, seconds: float) -> tuple[float, BundleFigures]:
        gates, wire_s, level = self.bundles.gates, self.bundles.wire_s, self._backlog
        queues = slice(len(level))
        bits, packets = loads.bits[queues], loads.packets[queues]
        lossless = loads.passing.min() == 1
        passing = np.ones(len(rates)) if lossless else loads.passing[gates].prod(axis=0)
        overloaded = loads.passing[queues] < 1
        waits = self._packet_waits(loads, overloaded | (level > 0))
        if not (overloaded.any() or level.any()):
            lengths = waits.lengths
            self._account([bits, packets, np.zeros(len(level)), lengths, lengths**2], seconds)
            return seconds, BundleFigures(rates, passing, passing, wire_s, wire_s, waits)

        excess, full = bits - loads.service[queues], self._frames * _ratio(bits, packets, 0.0)
        filling = overloaded & (level < full * (1 - _TOLERANCE))
        growth = np.where(filling | ((level > 0) & (excess < 0)), excess, 0.0)
        left_s = _ratio(np.where(filling, full - level, -level), growth, np.inf)
        step = min(seconds, float(left_s.min()))
        kept = loads.passing.copy()
        kept[queues][growth != 0] = 1.0
        through = packets * kept[queues]
        np.divide(packets, bits, out=self._packets_per_bit, where=overloaded)
        lengths = waits.lengths + (level + growth * step / 2) * self._packets_per_bit
        squares = lengths**2 + (growth * step * self._packets_per_bit) ** 2 / 12
        sent = bits * kept[queues] - growth
        self._account([sent, through, packets - through, lengths, squares], step)
        first = wire_s + self._waits(loads)[gates].sum(axis=0)
        level += growth * step
        level[level <= 1e-6] = 0.0
        waiting = (level * self._packets_per_bit).reshape(self.bits.shape).sum(axis=0)
        np.maximum(self.longest, waiting, out=self.longest)
        last = wire_s + self._waits(loads)[gates].sum(axis=0) if growth.any() else first
        return step, BundleFigures(rates, passing, kept[gates].prod(axis=0), first, last, waits)

    def _packet_waits(self, loads: _Loads, held: NDArray[np.bool_]) -> Waits:
        if not self.transmission_time:
            none = np.zeros(len(self.bundles.weight))
            return Waits(none, none, np.zeros(len(held)))
        state = self.bundles.opened, held.tobytes()
        shares = (loads.bits * loads.passing)[: len(held)].reshape(self.bits.shape) / self._capacity
        known = self._known_waits
        if not known or known[0] != state or np.abs(known[1] - shares).max(initial=0) > _SAME_LOAD:
            passed = loads.arriving * loads.passing[self.bundles.gates]
            known = self._known_waits = (
                state,
                shares,
                self._queueing.waits(self.bundles, passed, held),
            )
        return known[2]

    def _elastic_rates(self) -> Floats:
        """Each bundle's packet rate. Elastic ones grow together until a gate or their cap binds."""
        bundles = self.bundles
        rates = np.where(bundles.elastic, 0.0, bundles.most)
        for rank in sorted(set(bundles.rank[bundles.elastic].tolist())):
            growing = np.flatnonzero(bundles.elastic & (bundles.rank == rank))
            loads = self._settle(rates)
            spare, rate = loads.service - loads.bits, 0.0
            while len(growing):
                gates, wanted = bundles.gates[:, growing], bundles.most[growing] - rate
                bits = sums(gates, bundles.bits[:, growing], len(spare))
                limits = _ratio(np.maximum(0.0, spare), bits, np.inf)
                possible = np.minimum(wanted, limits[gates].min(axis=0))
                step = possible.min()
                spare -= step * bits
                rates[growing] = rate = rate + step
                growing = growing[possible > step]
        return rates

    def _settle(self, rates: Floats) -> _Loads:
        """Find the loads at which each gate receives what the gates before it let through."""
        bundles = self.bundles
        gates, count = bundles.gates, bundles.queues + len(bundles.policed_bps)
        arriving = np.empty(gates.shape)
        arriving[:] = rates
        assumed = np.ones(count)
        for round_ in range(_MAX_ROUNDS):
            if self.junctions:
                arriving[:] = self.junctions.fed(rates, assumed)
            if round_:
                for hop in range(1, len(gates)):
                    np.multiply(arriving[hop - 1], assumed[gates[hop - 1]], out=arriving[hop])
            bits = sums(gates, arriving * bundles.bits, count)
            service = self._serve(bits)
            over = bits > service * (1 + _TOLERANCE)
            passing = np.divide(service, bits, out=np.ones(count), where=over)
            moves = passing - assumed
            if np.abs(moves).max() < _TOLERANCE:
                break
            damping = 1.0 if round_ < 10 else 0.5  # Overloads in a ring would swing for ever.
            assumed += damping * moves
        packets = sums(gates, arriving * bundles.weight, count)
        return _Loads(bits, packets, service, passing, arriving)

    def _serve(self, bits: Floats) -> Floats:
        """What each gate can let through. A queue that holds anything takes all that it may."""
        level = self._backlog
        wanted = np.where(level > 0, np.inf, bits[: len(level)]).reshape(self.bits.shape)
        left = {each: each.share * self._capacity for each in self._limits.constraints}
        services = []
        for kind in TrafficClass:
            under = [left[each] for each in self._limits.on(kind)]
            services.append(np.minimum.reduce(under))
            taken = np.minimum(services[-1], wanted[kind.rank])
            for spare in under:
                spare -= taken
        return np.concatenate([*services, self.bundles.policed_bps])

    def _waits(self, loads: _Loads) -> Floats:
        waits, held = np.zeros(len(loads.service)), np.flatnonzero(self._backlog)
        draining_s = _ratio(self._backlog[held], loads.service[held], np.inf)
        waits[held] = np.minimum(self._horizon_s, draining_s)
        return waits

    def _account(self, rates: list[Floats], seconds: float) -> None:
        self.totals += seconds * np.array(rates).reshape(self.totals.shape)


def _ratio(above: Floats, below: Floats, otherwise: float) -> Floats:
    ratios = np.full(len(above), otherwise)
    np.divide(above, below, out=ratios, where=below != 0)
    return ratios


class FluidPoller:
    """Reads the links' loads and queues from the fluid model, in place of polling the routers."""

    def __init__(self, fluid: FluidModel, now: float) -> None:
        self.read_at = now
        self._fluid = fluid
        self._totals = fluid.totals.copy()

    def read(self, now: float) -> Reading:
        fluid, kinds = self._fluid, list(TrafficClass)
        before, self._totals = self._totals, fluid.totals.copy()
        seconds, self.read_at = now - self.read_at, now
        change, queues = self._totals - before, {}
        for rank, index in np.argwhere(change.any(axis=0)).tolist():
            counts = QueueCounts(*change[:, rank, index].tolist())
            queues[index, kinds[rank]] = queue_reading(
                fluid.arcs[index], counts, seconds, fluid.transmission_time
            )
        bits = self._totals[0].sum(axis=0) - before[0].sum(axis=0)
        return Reading(tuple((bits / seconds).tolist()), seconds=seconds, queues=queues)

"""Queueing delay at a link that is not overloaded, where packets come at the same time.

The fluid model has no packets, so this is an estimate beside it. A packet waits for the rest of
the one that is being sent, and for those that are already waiting. For Poisson flows that is the
Pollaczek-Khinchine formula, with priorities. Evenly spaced flows never meet their own packets,
and make shorter queues the fewer they are. Packets that came over one link are already in line.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controllers.lsp import TrafficClass
from controllers.topology import Arc
from testbed.simulated.bundles import Bundles, Floats, sums
from testbed.streams import usual_burst_s

_CLASSES = len(TrafficClass)
_TINY = 1e-18
_FULL_POWER = 20
"""A load to this power says how nearly a link is never idle: 0.01 at 80 %, and 0.36 at 95 %."""


@dataclass(frozen=True)
class Waits:
    """A flow waits its bundle's `shared_s`, less `own_s` times its `FluidDemand.own_squares`.

    `lengths` are the mean numbers of packets that wait in this way, by gate.
    """

    shared_s: Floats
    own_s: Floats
    lengths: Floats


class QueueingModel:
    def __init__(self, arcs: Sequence[Arc], scale: float) -> None:
        self._scale = scale
        self._capacity = np.array([arc.capacity_bps / scale for arc in arcs])
        self._queue = np.array([arc.queue for arc in arcs])
        self._burst_s = np.array([usual_burst_s(bps) for bps in self._capacity])

    def waits(self, bundles: Bundles, passed: Floats, held: NDArray[np.bool_]) -> Waits:
        """`passed` has, like `bundles.gates`, the packet rates for each unit of weight.

        `held` marks the queues that already have a wait in the fluid model. They get none here.
        """
        gates, queues = bundles.gates, bundles.queues
        count = queues + len(bundles.policed_bps)

        def by_queue(amounts: Floats) -> Floats:
            return sums(gates, amounts, count)[:queues].reshape(_CLASSES, -1)

        def by_hop(figures: Floats) -> Floats:
            return np.concatenate([figures.ravel(), np.zeros(count - queues)]).take(gates)

        parts = passed * bundles.bits, passed * bundles.squares, passed**2 * bundles.even_squares
        bits, squares, even = map(by_queue, parts)
        factor, wait_s = _wait(self._capacity, bits, squares, even)
        packets = np.maximum(_TINY, by_queue(passed * bundles.weight))
        kept = self._kept(wait_s, bits / packets / self._capacity) * ~held.reshape(bits.shape)
        # A later link that is never idle holds every packet as long as the latest one.
        full = by_hop(_load(self._capacity, bits) ** _FULL_POWER * (kept > 0))
        weight = by_hop(kept)
        weight[:-1] *= 1 + np.maximum.accumulate(full[:0:-1])[::-1]

        factor_before, wait_before_s = self._in_line(bundles, parts)
        shared_s = weight * np.maximum(0.0, by_hop(wait_s) - wait_before_s)
        own_s = weight * np.maximum(0.0, by_hop(factor) - factor_before) * passed
        waiting = by_queue(passed * (shared_s * bundles.weight - own_s * bundles.even_squares))
        return Waits(shared_s.sum(axis=0), own_s.sum(axis=0), np.maximum(0.0, waiting.ravel()))

    def _in_line(self, bundles: Bundles, parts: Sequence[Floats]) -> list[Floats]:
        """By hop, the `_wait` that the packets from the link before have already had."""
        pairs = np.array(list(bundles.turn_numbers))
        capacity = np.append(self._capacity, np.inf)[pairs].max(axis=1)
        loads = (sums(bundles.turns, part, _CLASSES * len(pairs)) for part in parts)
        figures = _wait(capacity, *(each.reshape(-1, _CLASSES).T for each in loads))
        return [each.T.ravel().take(bundles.turns) for each in figures]

    def _kept(self, wait_s: Floats, frame_s: Floats) -> Floats:
        """The share of a wait that is real. On average, a queue is at most half full."""
        kept: Floats = np.minimum(1, self._queue * frame_s / 2 / np.maximum(wait_s, _TINY))
        if self._scale > 1:  # The shaper passes a short burst, and the wire has its full speed.
            beyond_burst = 1 - self._burst_s / np.maximum(kept * wait_s, _TINY)
            kept *= np.maximum(self._scale**-2, beyond_burst)
        return kept


def _load(capacity: Floats, bits: Floats) -> Floats:
    """The load of each class together with the classes above it."""
    load: Floats = np.minimum(1 - 1e-6, bits.cumsum(axis=0) / capacity)
    return load


def _wait(capacity: Floats, bits: Floats, squares: Floats, even: Floats) -> tuple[Floats, Floats]:
    """By class and link: the wait for each unit of `squares`, and the whole wait."""
    load = _load(capacity, bits)
    evenness = np.minimum(1, even.cumsum(axis=0) / np.maximum(bits.cumsum(axis=0) ** 2, _TINY))
    growth = _growth(load, evenness)
    growth[1:] *= growth[:-1].copy()  # Higher classes also go first if they come later.
    growth *= 1 + 2 * evenness * load**_FULL_POWER  # With no idle time, a wait is never made up.
    factor = growth / (2 * capacity**2)
    return factor, factor * squares.sum(axis=0)


def _growth(load: Floats, evenness: Floats) -> Floats:
    """The whole wait, over the wait for the packet that is being sent.

    `evenness` is 0 for Poisson flows, which gives 1 / (1 - load), and 1 / N for N equal constant
    flows. For those it approximates the N*D/D/1 queue, which stays short even at full load.
    """
    headroom = 1 - load * (1 - 3 * evenness)
    headroom = (headroom + np.sqrt(headroom**2 + 8 / np.pi * load * evenness)) / 2
    growth: Floats = 1 + np.maximum(0.0, load * (1 - 2 * evenness)) / headroom
    return growth

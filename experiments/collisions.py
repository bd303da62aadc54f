"""How long packets wait at a link that is not overloaded, because they come at the same time.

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
from experiments.bundles import Bundles, Floats, sums
from testbed.shaping import usual_burst_s

_CLASSES = len(TrafficClass)


@dataclass(frozen=True)
class Waits:
    """A flow waits its bundle's `shared_s`, less `own_s` times its `Demand.own_squares`.

    `lengths` are the mean numbers of packets that wait so, by gate.
    """

    shared_s: Floats
    own_s: Floats
    lengths: Floats


class Collisions:
    def __init__(self, arcs: Sequence[Arc], scale: float) -> None:
        self._scale = scale
        self._capacity = np.array([*(arc.capacity_bps / scale for arc in arcs), np.inf])
        self._queue = np.array([arc.queue for arc in arcs] * _CLASSES)
        self._burst_s = np.array([usual_burst_s(bps) for bps in self._capacity[:-1]] * _CLASSES)

    def waits(self, bundles: Bundles, passed: Floats, held: NDArray[np.bool_]) -> Waits:
        """`passed` has, like `bundles.gates`, the packet rates for each unit of weight.

        The queues that are `held` have a wait in the fluid model, and get none here.
        """
        gates, turns, queues = bundles.gates, bundles.turns, bundles.queues
        parts = passed * bundles.bits, passed * bundles.squares, passed**2 * bundles.even_squares
        count = len(bundles.policed_bps) + queues
        loads = [sums(gates, part, count)[:queues].reshape(_CLASSES, -1) for part in parts]
        factor, wait_s = (each.ravel() for each in _wait(self._capacity[:-1], *loads))
        pairs = np.array(list(bundles.turn_numbers))
        size = _CLASSES * len(pairs)
        in_line = [sums(turns, part, size).reshape(-1, _CLASSES).T for part in parts]
        spent = _wait(self._capacity[pairs].max(axis=1), *in_line)
        factor_spent, spent_s = (each.T.ravel()[turns] for each in spent)

        packets = sums(gates, passed * bundles.weight, count)[:queues]
        frame_s = (
            loads[0].ravel() / np.maximum(packets, 1e-9) / np.tile(self._capacity[:-1], _CLASSES)
        )
        kept = np.minimum(1, self._queue * frame_s / 2 / np.maximum(wait_s, 1e-12))
        if self._scale > 1:  # The shaper passes a short burst, and the wire has its full speed.
            beyond = 1 - self._burst_s / np.maximum(kept * wait_s, 1e-12)
            kept *= np.maximum(self._scale**-2, beyond)
        kept[held] = 0.0
        kept, factor, wait_s = (
            np.pad(x, (0, count - queues))[gates] for x in (kept, factor, wait_s)
        )
        shared_s = kept * np.maximum(0.0, wait_s - spent_s)
        own_s = kept * np.maximum(0.0, factor - factor_spent) * passed
        waiting = passed * (shared_s * bundles.weight - own_s * bundles.even_squares)
        lengths = np.maximum(0.0, sums(gates, waiting, count)[:queues])
        return Waits(shared_s.sum(axis=0), own_s.sum(axis=0), lengths)


def _wait(capacity: Floats, bits: Floats, squares: Floats, even: Floats) -> tuple[Floats, Floats]:
    """By class and link: the wait for each unit of `squares`, and the whole wait."""
    load = np.minimum(1 - 1e-6, bits.cumsum(axis=0) / capacity)
    evenness = np.minimum(1, even.cumsum(axis=0) / capacity**2 / np.maximum(load**2, 1e-18))
    growth = _growth(load, evenness)
    growth[1:] *= growth[:-1].copy()  # Higher classes also go first if they come later.
    factor = growth / (2 * capacity**2)
    return factor, factor * squares.sum(axis=0)


def _growth(load: Floats, evenness: Floats) -> Floats:
    """The whole wait, over the wait for the packet that is being sent.

    `evenness` is 0 for Poisson flows, which gives 1 / (1 - load), and 1 / N for N equal constant
    flows. For those it approximates the N*D/D/1 queue, which stays short even at full load.
    """
    room = 1 - load * (1 - 3 * evenness)
    room = (room + np.sqrt(room**2 + 8 / np.pi * load * evenness)) / 2
    return 1 + np.maximum(0.0, load * (1 - 2 * evenness)) / room

"""The load on each link over time, from the byte counters that lie after its queues."""

import time
from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise

from controllers import addressing
from controllers.topology import Arc
from testbed.network import LabNetwork

_Reading = tuple[float, dict[str, int]]


class LoadLog:
    """Each reading keeps its own time, so one that is late does not inflate its interval."""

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


def interpolate(times: Sequence[float], counts: Sequence[int], at: float) -> float:
    after = bisect_left(times, at)
    if after in (0, len(times)):
        return counts[-1 if after else 0]
    share = (at - times[after - 1]) / (times[after] - times[after - 1])
    return counts[after - 1] + share * (counts[after] - counts[after - 1])

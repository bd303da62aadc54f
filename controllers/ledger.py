"""Who holds how much bandwidth on each direction of each link."""

import copy

from controllers.classes import ClassLimits
from controllers.lsp import LOWEST_PRIORITY, Lsp, TrafficClass
from controllers.topology import Topology

IDLE = LOWEST_PRIORITY + 1
"""The level of bandwidth that an LSP holds but does not need: anyone may have it."""

_CLASSES = len(TrafficClass)


class Ledger:
    """Bookkeeping in whole bit/s, so that releasing everything leaves exactly zero.

    The lists go by arc index. `version` changes whenever the room on some arc may have.
    """

    def __init__(self, topology: Topology, limits: ClassLimits | None = None) -> None:
        self.topology = topology
        self.limits = limits or ClassLimits()
        self.lsps: dict[str, Lsp] = {}
        self.capacities = [arc.capacity_bps for arc in topology.arcs]
        self.reserved = [0] * len(topology.arcs)
        self.crossing: list[dict[str, Lsp]] = [{} for _ in topology.arcs]
        self.failed_links: frozenset[int] = frozenset()
        self.unreserved: list[int] | None = None
        """Measured traffic that nobody reserved, if there is any."""
        self.idle_bps = 0
        self.version = 0
        self._by_level = [[0] * _CLASSES * (IDLE + 1) for _ in topology.arcs]
        self._peak = list(self.reserved)

    def add(self, lsp: Lsp) -> None:
        """Enter an LSP, in place of any that has its name. One that has moved goes last."""
        name = lsp.name
        if (old := self.lsps.get(name)) and old.path == lsp.path:
            self._count(old, -1)
        else:
            self.discard(name)
        self.lsps[name] = lsp
        self._count(lsp, 1)
        for arc in self.topology.occupied(lsp.path):
            index = arc.index
            self.crossing[index][name] = lsp
            if self.reserved[index] > self._peak[index]:
                self._peak[index] = self.reserved[index]

    def discard(self, name: str) -> None:
        if lsp := self.lsps.pop(name, None):
            self._count(lsp, -1)
            for arc in self.topology.occupied(lsp.path):
                del self.crossing[arc.index][name]

    def held(self, level: int, kind: TrafficClass | None = None) -> list[int]:
        """What all classes, or one, hold at this priority or a higher one."""
        if kind is None and level == IDLE:
            return list(self.reserved)
        end = _CLASSES * (level + 1)
        part = slice(end) if kind is None else slice(kind.rank, end, _CLASSES)
        return [sum(levels[part]) for levels in self._by_level]

    def set_unreserved(self, rates_bps: list[int]) -> None:
        self.unreserved = rates_bps if any(rates_bps) else None
        self.version += 1

    def take_peaks(self) -> list[int]:
        """The most that was reserved since the last call."""
        peaks, self._peak = self._peak, list(self.reserved)
        return peaks

    def __deepcopy__(self, memo: object = None) -> "Ledger":
        twin = copy.copy(self)
        twin.lsps = dict(self.lsps)
        twin.reserved, twin._peak = list(self.reserved), list(self._peak)
        twin.crossing = list(map(dict, self.crossing))
        twin._by_level = list(map(list, self._by_level))
        return twin

    def _count(self, lsp: Lsp, sign: int) -> None:
        request = lsp.request
        total, idle = sign * request.bandwidth_bps, sign * request.idle_bps
        rank = request.traffic_class.rank
        firm_at, idle_at = _CLASSES * request.holding + rank, _CLASSES * IDLE + rank
        for arc in self.topology.occupied(lsp.path):
            self.reserved[arc.index] += total
            levels = self._by_level[arc.index]
            levels[firm_at] += total - idle
            levels[idle_at] += idle
        self.idle_bps += idle
        self.version += 1

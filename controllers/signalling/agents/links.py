"""The ledger of one router's outgoing links. No other agent has a say in it."""

from collections.abc import Iterable, Mapping

from controllers.bandwidth_constraints import ClassLimits
from controllers.lsp import TrafficClass
from controllers.topology import Arc

Owner = tuple[str, TrafficClass]


class Links:
    """An LSP's old and new routes share their reservation: it holds the larger of the two."""

    def __init__(self, arcs: Iterable[Arc], limits: ClassLimits) -> None:
        self.arcs = {arc.index: arc for arc in arcs}
        self.down: frozenset[int] = frozenset()
        self._ways: dict[tuple[int, Owner], dict[int, int]] = {}
        self._held = {index: [0] * len(TrafficClass) for index in self.arcs}
        self._peak = dict.fromkeys(self.arcs, 0)
        self._unreserved = dict.fromkeys(self.arcs, 0)
        self._limits = [
            ([kind.rank for kind in each.classes], each) for each in limits.constraints[:-1]
        ]
        self.free = {index: self._free(index, measured=True) for index in self.arcs}
        """What each class may still take of each arc, by its rank."""

    def reserved(self, arc: int) -> int:
        return sum(self._held[arc])

    def missing(self, arc: int, owner: Owner, bps: int, measured: bool = True) -> int:
        """How much the arc lacks for the LSP to have `bps` on it."""
        if (more := bps - self._share(arc, owner)) <= 0:
            return 0
        free = self.free[arc] if measured else self._free(arc, measured=False)
        return max(0, more - free[owner[1].rank])

    def book(self, arc: int, owner: Owner, way: int, bps: int | None) -> None:
        """Set what one route of an LSP holds. None strikes it out."""
        before = self._share(arc, owner)
        ways = self._ways.setdefault((arc, owner), {})
        if bps is not None:
            ways[way] = bps
        else:
            del ways[way]
            if not ways:
                del self._ways[arc, owner]
        if more := self._share(arc, owner) - before:
            self._held[arc][owner[1].rank] += more
            self._peak[arc] = max(self._peak[arc], self.reserved(arc))
            self.free[arc] = self._free(arc, measured=True)

    def measured(self, loads_bps: Mapping[int, float]) -> None:
        for arc, load in loads_bps.items():
            self._unreserved[arc] = max(0, round(load) - self._peak[arc])
            self._peak[arc] = self.reserved(arc)
            self.free[arc] = self._free(arc, measured=True)

    def _free(self, arc: int, measured: bool) -> tuple[int, ...]:
        held, capacity = self._held[arc], self.arcs[arc].capacity_bps
        free = [max(0, capacity - sum(held) - self._unreserved[arc] * measured)] * len(held)
        for ranks, limit in self._limits:
            left = limit.limit_bps(capacity) - sum(held[rank] for rank in ranks)
            for rank in ranks:
                free[rank] = min(free[rank], left)
        return tuple(free)

    def _share(self, arc: int, owner: Owner) -> int:
        ways = self._ways.get((arc, owner))
        return max(ways.values()) if ways else 0

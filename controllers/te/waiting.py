"""The LSPs that are down and will be tried again, and which of them may now have a path.

One with no path has a cut of links that are too full for it. It cannot have a path until one of
those has room, so thousands of them can wait without slowing other decisions down.
"""

from bisect import insort
from collections.abc import Iterator

from controllers.lsp import Request, TrafficClass
from controllers.memory import QuickToCopy
from controllers.ted import TeDatabase

_Cut = tuple[int, TrafficClass, tuple[int, ...]]
"""The priority and the class for which arcs are too full, and the indexes of those arcs."""


class WaitingLsps(QuickToCopy):
    def __init__(self, ted: TeDatabase) -> None:
        self._ted = ted
        self._serials: dict[str, int] = {}
        self._latest = 0
        self._open: set[str] = set()
        """Those that are not known to be behind a cut."""
        self._cuts: dict[_Cut, list[tuple[int, int, str]]] = {}
        """The bandwidth, serial and name of the LSPs behind each, the smallest first."""
        self._failed_links = ted.failed_links

    def __iter__(self) -> Iterator[str]:
        """In the order in which they went down."""
        return iter(self._serials)

    def __len__(self) -> int:
        return len(self._serials)

    def add(self, name: str) -> None:
        self._serials[name] = self._latest = self._latest + 1
        self._open.add(name)

    def discard(self, name: str) -> None:
        if self._serials.pop(name, None):
            self._open.discard(name)

    def worth_retrying(self) -> list[str]:
        """Those that are not behind a cut which is still too full."""
        if self._failed_links != self._ted.failed_links:
            self._failed_links, self._cuts, self._open = self._ted.failed_links, {}, {*self}
        for (level, kind, arcs), behind in list(self._cuts.items()):
            free = self._free(level, kind)
            while behind and any(free[arc] >= behind[0][0] for arc in arcs):
                _, serial, name = behind.pop(0)
                if self._serials.get(name) == serial:
                    self._open.add(name)
            if not behind:
                del self._cuts[level, kind, arcs]
        return sorted(self._open, key=self._serials.__getitem__)

    def is_cut_off(self, request: Request, level: int) -> bool:
        """Whether no path has room, even with all that is held below this priority."""
        ted, size, free = self._ted, request.bandwidth_bps, self._free(level, request.traffic_class)
        inside, waiting, too_full = {request.source}, [request.source], []
        while waiting:
            for arc in ted.topology.arcs_from[waiting.pop()]:
                if arc.target in inside or arc.index // 2 in ted.failed_links:
                    continue
                if size and free[arc.index] < size:
                    too_full.append(arc)
                elif arc.target == request.destination:
                    return False
                else:
                    inside.add(arc.target)
                    waiting.append(arc.target)
        arcs = tuple(sorted(arc.index for arc in too_full if arc.target not in inside))
        behind = self._cuts.setdefault((level, request.traffic_class, arcs), [])
        insort(behind, (size, self._serials[request.name], request.name))
        self._open.remove(request.name)
        return True

    def _free(self, level: int, kind: TrafficClass) -> list[int]:
        under = self._ted.free(level, kind)
        return under[0] if len(under) == 1 else list(map(min, *under))

"""Shortest paths over the arcs that have room, with a search only where no earlier one will do.

Taking arcs away never makes another path the best. So a path stays the answer for as long as it
has room itself, and the arcs that it was found without still have none.
"""

from collections.abc import Sequence

from controllers import routing
from controllers.immutable import Immutable
from controllers.topology import Path, Topology

_MOST_KEPT = 100_000
_Ends = tuple[str, str]


class ShortestPaths(Immutable):
    """What it remembers changes no answer, so all ledgers of a topology may share one."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._metrics = routing.metrics(topology)
        self._trees: dict[str, routing.Tree] = {}
        self._direct: dict[_Ends, Path | None] = {}
        self._detours: dict[str, tuple[routing.Tree, list[int], dict[str, Path | None]]] = {}

    def find(
        self, source: str, destination: str, free: Sequence[float], least: float
    ) -> Path | None:
        """The path of least metric over the arcs on which `free` is at least `least`."""
        path = self._direct.get((source, destination)) or self._first(source, destination)
        if path is None or _has_room(path, free, least):
            return path
        if destination in self._detours:
            toward, full, paths = self._detours[destination]
            if max(map(free.__getitem__, full)) < least:
                if source not in paths:
                    paths[source] = routing.follow(self._topology, toward, source)
                if (path := paths[source]) is None or _has_room(path, free, least):
                    return path
        full = [index for index, room in enumerate(free) if room < least]
        costs = self._metrics.copy()
        for index in full:
            costs[index] = None
        toward = routing.tree(self._topology, destination, costs)
        self._detours[destination] = toward, full, {}
        return routing.follow(self._topology, toward, source)

    def _first(self, source: str, destination: str) -> Path | None:
        if destination not in self._trees:
            self._trees[destination] = routing.tree(self._topology, destination, self._metrics)
        if len(self._direct) >= _MOST_KEPT:
            self._direct.clear()
            self._detours.clear()
        path = routing.follow(self._topology, self._trees[destination], source)
        self._direct[source, destination] = path
        return path


def _has_room(path: Path, free: Sequence[float], least: float) -> bool:
    for arc in path.arcs:  # noqa: SIM110 - `all` takes three times as long.
        if free[arc.index] < least:
            return False
    return True

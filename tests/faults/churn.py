"""Seeded set-ups, reroutes and teardowns of LSPs, through a live lab's API."""

import itertools
import random
from collections import Counter

import networkx

HELD = 200
"""About how many LSPs there are at one time."""

_OPTIONS = [
    *[{}] * 5,
    {"protect": True},
    {"police": True, "traffic_class": "AF"},
    {"protect": True, "police": True, "traffic_class": "EF", "priority": 0},
]


class Churn:
    """One reroute in ten is of the LSP `busy`, which is there already and carries traffic."""

    def __init__(self, lab, busy):
        self.done = Counter()
        self.paths = {}
        self._lab = lab
        self._busy = busy
        self._busy_path = lab.lsp(busy)["path"]
        self._random = random.Random(1)
        self._graph = networkx.Graph(link["between"] for link in lab.topology()["links"])
        self._routers = sorted(self._graph)

    def run(self, operations):
        for _ in range(operations):
            if self.paths and self._random.random() < 1 / 3:
                self._reroute()
            elif self._random.random() < len(self.paths) / HELD - 0.5:
                self._tear_down()
            else:
                self._set_up()

    def clear(self):
        while self.paths:
            self._tear_down()

    def _set_up(self):
        name, ends = f"lsp{self.done['setups']}", self._random.sample(self._routers, 2)
        options = self._random.choice(_OPTIONS)
        self.paths[name] = self._lab.add_lsp(name, *ends, "10kbps", **options)["path"]
        self.done["setups"] += 1

    def _reroute(self):
        if self.done["reroutes"] % 10 == 0:
            self._busy_path = self._move(self._busy, self._busy_path)
        else:
            name = self._random.choice(list(self.paths))
            self.paths[name] = self._move(name, self.paths[name])
        self.done["reroutes"] += 1

    def _move(self, name, path):
        """To the shortest path that avoids one of its links."""
        link = self._random.choice(list(itertools.pairwise(path)))
        self._graph.remove_edge(*link)
        other = networkx.shortest_path(self._graph, path[0], path[-1])
        self._graph.add_edge(*link)
        assert self._lab.move_lsp(name, other)["path"] == other
        return other

    def _tear_down(self):
        name = self._random.choice(list(self.paths))
        self._lab.delete_lsp(name)
        del self.paths[name]
        self.done["teardowns"] += 1

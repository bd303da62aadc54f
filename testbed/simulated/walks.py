"""Simulated tables that know which walks a change can alter, so that only those are made again."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from controllers.dataplanes.policing import policer_of
from controllers.dataplanes.sim import SimDataplane, Walk
from controllers.tables import Entry, Fec, Key, Label, Prefix

_Source = Key | tuple[str, int]
"""What a walk rests on: an entry or the lack of one, or a router's policer."""


class Walks(SimDataplane):
    def __init__(self) -> None:
        super().__init__()
        self._ends: dict[str, tuple[str, Fec]] = {}
        self._sources: dict[str, list[_Source]] = {}
        self._readers: defaultdict[_Source, dict[str, None]] = defaultdict(dict)
        self._stale: dict[str, None] = {}
        self._failed: frozenset[int] = frozenset()

    def follow(self, name: str, ingress: str, fec: Fec) -> None:
        self._ends[name] = ingress, fec
        self._stale[name] = None

    def forget(self, name: str) -> None:
        del self._ends[name]
        self._stale.pop(name, None)
        self._unlink(name)

    def changed(self, failed_links: frozenset[int]) -> Iterator[tuple[str, Walk]]:
        """The walks that are new, or may differ from those last given."""
        names = self._stale if failed_links == self._failed else self._ends
        self._stale, self._failed = {}, failed_links
        for name in names:
            ingress, fec = self._ends[name]
            walk = self.walk(ingress, fec, failed_links)
            self._unlink(name)
            self._sources[name] = sources = list(_sources(walk, ingress, fec))
            for source in sources:
                self._readers[source][name] = None
            yield name, walk

    def apply(self, install: Sequence[Entry], remove: Sequence[Key]) -> None:
        super().apply(install, remove)
        if not self._readers:
            return
        touched: list[_Source] = [*remove, *(entry.key for entry in install)]
        touched += [(x.router, number) for x in install if (number := policer_of(x)) is not None]
        for source in touched:
            self._stale.update(self._readers.get(source, ()))

    def _unlink(self, name: str) -> None:
        for source in self._sources.pop(name, ()):
            self._readers[source].pop(name, None)


def _sources(walk: Walk, ingress: str, fec: Fec) -> Iterator[_Source]:
    for router, labels in [(ingress, ()), *((hop.arc.target, hop.labels) for hop in walk.hops)]:
        if labels:
            yield router, Label(labels[0])
        else:
            yield from ((router, fec), (router, Prefix(fec.egress)))
    for met in walk.policers:
        yield met.router, met.policer.number

"""Turn paths into labels and table entries, and install them make-before-break."""

import heapq
import itertools
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass

from controllers import routing
from controllers.installer import Installer, installing
from controllers.labels import LabelAllocator
from controllers.ledger import Ledger
from controllers.lsp import Lsp, TrafficClass
from controllers.tables import Bypass, Entry, Fec, Key, Label
from controllers.topology import Arc, Path, Topology

DRAIN_MARGIN_S = 1.0
"""How long replaced entries stay, beyond the longest time that a packet can spend on their path."""

_TunnelKey = tuple[Path, TrafficClass]


@dataclass(frozen=True)
class _Route:
    """One signalling of an LSP. `bypasses` has a path, or None, for each arc."""

    lsp: Lsp
    ingress: Entry
    transit: tuple[Entry, ...]
    bypasses: tuple[Path | None, ...]

    @property
    def tunnels(self) -> list[_TunnelKey]:
        return [(path, self.lsp.request.traffic_class) for path in self.bypasses if path]


class Signalling:
    """Owns the labels, and the entries of LSPs and of the bypass tunnels that they share."""

    def __init__(
        self, topology: Topology, ledger: Ledger, installer: Installer, php: bool, scale: float
    ) -> None:
        self.labels = LabelAllocator(topology)
        self._topology = topology
        self._ledger = ledger
        self._installer = installer
        self._php = php
        self._scale = scale
        self._routes: dict[str, _Route] = {}
        self._tunnels: dict[_TunnelKey, tuple[Bypass, tuple[Entry, ...]]] = {}
        self._tunnel_users: Counter[_TunnelKey] = Counter()
        self._draining: list[tuple[float, int, _Route]] = []
        self._serial = itertools.count()
        self._ingress_owner: dict[Key, _Route] = {}

    def signal(self, lsps: Sequence[tuple[Lsp, Fec]], now: float) -> None:
        """Set up or move all of these LSPs, or none.

        Ingresses switch over only when every later hop is confirmed, and in the order given.
        """
        with ExitStack() as undo:
            routes = [self._plan(lsp, fec, undo) for lsp, fec in lsps]
            transit = [entry for route in routes for entry in route.transit]
            for route in routes:
                transit += [entry for key in route.tunnels for entry in self._tunnels[key][1]]
            ingresses = (installing([route.ingress]) for route in routes)
            self._installer.apply(installing(transit), *ingresses)
            undo.pop_all()
        for route in routes:
            self._adopt(route, now)

    def block(self, lsp: Lsp, fec: Fec, now: float) -> None:
        """Discard an LSP's packets at its ingress, so that they cannot follow an IP route."""
        discard = Entry(lsp.request.source, fec, (), None)
        self._installer.apply(installing([discard]))
        self._adopt(_Route(lsp, discard, (), (None,) * lsp.path.hops), now)

    def withdraw(self, name: str, now: float) -> None:
        """Take an LSP's entries away once its last packet has had time to arrive."""
        if route := self._routes.pop(name, None):
            arcs = [*route.lsp.path, *(arc for path, _ in route.tunnels for arc in path)]
            due = now + sum(arc.drain_s(self._scale) for arc in arcs) + DRAIN_MARGIN_S
            heapq.heappush(self._draining, (due, next(self._serial), route))

    @property
    def next_sweep(self) -> float | None:
        return self._draining[0][0] if self._draining else None

    def sweep(self, now: float) -> None:
        """Remove the entries that have drained, and free their labels."""
        while self._draining and self._draining[0][0] <= now:
            route = self._draining[0][2]
            owns_ingress = self._ingress_owner.get(route.ingress.key) is route
            keys = [entry.key for entry in route.transit]
            if owns_ingress:
                keys.append(route.ingress.key)
            for key in route.tunnels:
                if self._tunnel_users[key] == 1:
                    keys += [entry.key for entry in self._tunnels[key][1]]
            self._installer.apply(dict.fromkeys(keys))
            heapq.heappop(self._draining)
            if owns_ingress:
                del self._ingress_owner[route.ingress.key]
            self._free(route.transit)
            for key in route.tunnels:
                self._leave_tunnel(key)

    def entries(self, name: str) -> tuple[Entry, ...]:
        """An LSP's entries, from ingress to egress; none if it is not signalled."""
        route = self._routes.get(name)
        return (route.ingress, *route.transit) if route else ()

    def bypasses(self, name: str) -> dict[Arc, Path | None]:
        """The installed bypass of each of an LSP's arcs."""
        route = self._routes.get(name)
        return dict(zip(route.lsp.path, route.bypasses, strict=True)) if route else {}

    def best_bypasses(self, lsp: Lsp) -> dict[Arc, Path | None]:
        """For each arc of a protected LSP, the shortest working way round its link."""
        return {arc: self._way_round(arc) if lsp.request.protect else None for arc in lsp.path}

    def _adopt(self, route: _Route, now: float) -> None:
        self.withdraw(route.lsp.name, now)
        self._routes[route.lsp.name] = self._ingress_owner[route.ingress.key] = route

    def _way_round(self, arc: Arc) -> Path | None:
        barred = self._ledger.failed_links | {arc.link}
        return routing.shortest_path(
            self._topology, arc.source, arc.target, lambda other: other.link not in barred
        )

    def _plan(self, lsp: Lsp, fec: Fec, undo: ExitStack) -> _Route:
        kind = lsp.request.traffic_class
        paths = tuple(self.best_bypasses(lsp).values())
        bypasses = [self._join_tunnel((path, kind), undo) if path else None for path in paths]
        labels, transit = self._label(lsp.path, kind, self._php, bypasses, undo)
        ingress = Entry(lsp.request.source, fec, labels, lsp.path.arcs[0], bypasses[0])
        return _Route(lsp, ingress, transit, paths)

    def _label(
        self,
        path: Path,
        kind: TrafficClass,
        php: bool,
        bypasses: Sequence[Bypass | None],
        undo: ExitStack,
    ) -> tuple[tuple[int, ...], tuple[Entry, ...]]:
        """Allocate from the egress back. Return what the ingress pushes, and the other entries."""
        hops: list[tuple[str, Arc | None, Bypass | None]] = [
            (arc.source, arc, bypass) for arc, bypass in zip(path, bypasses, strict=True)
        ]
        if not php:
            hops.append((path.arcs[-1].target, None, None))
        entries: list[Entry] = []
        downstream: tuple[int, ...] = ()
        for router, arc, bypass in reversed(hops[1:]):
            label = self.labels.take(router, kind)
            undo.callback(self.labels.free, router, label)
            entries.append(Entry(router, Label(label), downstream, arc, bypass))
            downstream = (label,)
        return downstream, tuple(reversed(entries))

    def _join_tunnel(self, key: _TunnelKey, undo: ExitStack) -> Bypass:
        if key not in self._tunnels:
            path, kind = key
            with ExitStack() as unfinished:
                # Always with PHP: the merge point must see the label that it would have seen.
                labels, entries = self._label(path, kind, True, [None] * path.hops, unfinished)
                unfinished.pop_all()
            self._tunnels[key] = Bypass(path.arcs[0], labels[0] if labels else None), entries
        self._tunnel_users[key] += 1
        undo.callback(self._leave_tunnel, key)
        return self._tunnels[key][0]

    def _leave_tunnel(self, key: _TunnelKey) -> None:
        self._tunnel_users[key] -= 1
        if not self._tunnel_users[key]:
            del self._tunnel_users[key]
            self._free(self._tunnels.pop(key)[1])

    def _free(self, entries: Sequence[Entry]) -> None:
        for entry in entries:
            assert isinstance(entry.match, Label)
            self.labels.free(entry.router, entry.match.value)

"""Turn paths into labels and table entries, and install them make-before-break."""

import heapq
from collections import ChainMap
from collections.abc import Mapping, Sequence, Set
from contextlib import ExitStack
from dataclasses import dataclass, replace

from controllers.lsp import Lsp, Request, TrafficClass
from controllers.memory import Immutable, value
from controllers.signalling.bypasses import Bypasses, BypassKey
from controllers.signalling.ftn import FtnTable, LspChain
from controllers.signalling.installer import Installer, installing
from controllers.signalling.labels import (
    IngressAction,
    LabelAllocator,
    free_labels,
    label_path,
    labels_of,
)
from controllers.tables import Bypass, Entry, Fec, Policer
from controllers.ted import TeDatabase
from controllers.topology import Arc, Path
from controllers.units import earliest

DRAIN_MARGIN_S = 1.0
"""How long replaced entries stay, beyond the longest time that a packet can spend on their path."""


@dataclass(frozen=True)
class Labelling:
    """The labels that an LSP has, and for each of its arcs the bypass and its labels, if any."""

    labels: tuple[int, ...]
    bypasses: tuple[tuple[Path, tuple[int, ...]] | None, ...]


@value
class LspOrder:
    """An LSP to signal. With no `path`, its packets are discarded, and follow no IP route.

    One that is not `labelled` rides each link's own one-hop LSP, which needs no label.
    """

    request: Request
    path: Path | None
    number: int
    labelled: bool = True
    given: Labelling | None = None


@value
class _Route(Immutable):
    """One signalling of an LSP. `bypasses` has a path, or None, for each arc."""

    heads: tuple[IngressAction, ...]
    path: Path | None = None
    transit: tuple[Entry, ...] = ()
    bypasses: tuple[Path | None, ...] = ()
    tunnels: tuple[BypassKey, ...] = ()
    kind: TrafficClass = TrafficClass.BE


class Signalling:
    """Owns the labels and the entries of LSPs. `scale` says how much slower the links run."""

    def __init__(
        self, ted: TeDatabase, installer: Installer, php: bool, scale: float, police: bool
    ) -> None:
        self.php = php
        self.labels = LabelAllocator(ted.topology)
        self.ftn = FtnTable(installer)
        self._bypasses = Bypasses(ted, self.labels)
        self._installer = installer
        self._limits = ted.limits
        self._scale = scale
        self._police = police
        self._routes: dict[str, _Route] = {}
        self._draining: list[tuple[float, int, _Route]] = []
        self._serial = 0

    def signal(self, orders: Sequence[LspOrder], steer: Mapping[Fec, LspChain], now: float) -> None:
        """Set up, change or block all of these LSPs and steer these FECs, or do nothing.

        Ingresses switch over only when every later hop is confirmed, and in the order given.
        """
        with ExitStack() as undo:
            planned = {order.request.name: self._plan(order, undo) for order in orders}
            routes = ChainMap(planned, self._routes)
            transit = [entry for route in planned.values() for entry in route.transit]
            for route in planned.values():
                transit += [entry for key in route.tunnels for entry in self._bypasses.entries(key)]
            legs = self.ftn.chains
            moving = [
                {fec: legs[fec] for fec in self.ftn.fecs_on(name) if fec not in steer}
                for name in planned
            ]
            groups = [
                {
                    fec: _entries(fec, [routes[name] for name in chain])
                    for fec, chain in part.items()
                }
                for part in (*moving, steer)
            ]
            unreached, *switches = self.ftn.stages(groups)
            self._installer.apply({**installing(transit), **unreached}, *switches)
            undo.pop_all()
        for part, group in zip((*moving, steer), groups, strict=True):
            for fec, entries in group.items():
                self.ftn.adopt(fec, part[fec], entries, self._drained(fec, now))
        for name, route in planned.items():
            old = self._routes.get(name)
            if old and not _same_way(old, route.path, route.bypasses, labels_of(route.transit)):
                self.withdraw(name, now)
            self._routes[name] = route

    def set_up(self, request: Request, path: Path, fec: Fec) -> None:
        """What `signal` does, with less work, for a new LSP that `is_plain`."""
        kind = request.traffic_class
        head, transit = label_path(self.labels, path, kind, self.php)
        ingress = (head.entry(fec),)
        try:
            self._installer.set_up(transit, ingress)
        except BaseException:
            free_labels(self.labels, transit)
            raise
        self.ftn.begin(fec, request.name, ingress)
        self._routes[request.name] = _Route((head,), path, transit, (None,) * path.hops, (), kind)

    def is_plain(self, request: Request, fec: Fec) -> bool:
        """Whether a new LSP has no bypass and no policer, and its FEC has never been installed."""
        particular = request.protect or request.police or self._police or request.is_reduced
        known = fec in self.ftn.chains or (request.source, fec) in self._installer.entries
        return not (particular or known)

    def unmap_fec(self, fec: Fec, now: float) -> None:
        """Take a FEC's entries away once its last packet has had time to arrive."""
        self.ftn.adopt(fec, (), (), self._drained(fec, now))

    def withdraw(self, name: str, now: float) -> None:
        """The same for an LSP's labels."""
        route = self._routes.pop(name, None)
        if route and (route.transit or route.tunnels):
            self._serial += 1
            due = now + self._drain_s(route) + DRAIN_MARGIN_S
            heapq.heappush(self._draining, (due, self._serial, route))

    @property
    def next_sweep(self) -> float | None:
        own = self._draining[0][0] if self._draining else None
        return earliest((own, self.ftn.next_sweep))

    def sweep(self, now: float) -> None:
        """Remove the entries that have drained, and free their labels."""
        self.ftn.sweep(now)
        while self._draining and self._draining[0][0] <= now:
            route = self._draining[0][2]
            entries = list(route.transit)
            for key in route.tunnels:
                if self._bypasses.users[key] == 1:
                    entries += self._bypasses.entries(key)
            self._installer.apply(dict.fromkeys(entry.key for entry in entries))
            heapq.heappop(self._draining)
            free_labels(self.labels, route.transit)
            for key in route.tunnels:
                self._bypasses.leave(key)

    def hasten(self, labels: Set[tuple[str, int]], now: float) -> None:
        """End the draining of the routes that have any of these routers' labels."""
        for index, (_, serial, route) in enumerate(self._draining):
            routers = (entry.router for entry in route.transit)
            if not labels.isdisjoint(zip(routers, labels_of(route.transit), strict=True)):
                self._draining[index] = now, serial, route
        heapq.heapify(self._draining)
        self.sweep(now)

    def entries(self, fec: Fec) -> list[Entry]:
        """All the entries that a FEC's packets meet."""
        transit = (e for name in self.ftn.chains.get(fec, ()) for e in self.transit(name))
        return [*self.ftn.entries.get(fec, ()), *transit]

    def transit(self, name: str) -> tuple[Entry, ...]:
        """An LSP's entries after its ingress, in order."""
        route = self._routes.get(name)
        return route.transit if route else ()

    def bypasses(self, name: str) -> dict[Arc, Path | None]:
        """The installed bypass of each of an LSP's arcs."""
        route = self._routes.get(name)
        return dict(zip(route.path, route.bypasses, strict=True)) if route and route.path else {}

    def is_on_bypass(self, entry: Entry) -> bool:
        """Whether it is one of a bypass's own transit entries."""
        return self._bypasses.has(entry)

    def best_bypasses(self, lsp: Lsp) -> dict[Arc, Path | None]:
        """For each arc of a protected LSP, the shortest working way round its link."""
        protect = lsp.request.protect
        return {arc: self._bypasses.shortest_bypass(arc) if protect else None for arc in lsp.path}

    def labelling(self, name: str) -> Labelling:
        route = self._routes.get(name, _Route(()))
        labels = {key[0]: labels_of(self._bypasses.entries(key)) for key in route.tunnels}
        bypasses = tuple((path, labels[path]) if path else None for path in route.bypasses)
        return Labelling(labels_of(route.transit), bypasses)

    def _drained(self, fec: Fec, now: float) -> float:
        legs = self.ftn.chains.get(fec, ())
        return now + sum(self._drain_s(self._routes[name]) for name in legs) + DRAIN_MARGIN_S

    def _drain_s(self, route: _Route) -> float:
        arcs = [*(route.path or ()), *(arc for way, _ in route.tunnels for arc in way)]
        slowdown = self._scale / self._limits.share(route.kind)
        return sum(arc.drain_s(slowdown) for arc in arcs)

    def _plan(self, order: LspOrder, undo: ExitStack) -> _Route:
        request, path = order.request, order.path
        if path is None:
            return _Route((IngressAction(request.source, (), None),))
        if order.given:
            ways = tuple(each[0] if each else None for each in order.given.bypasses)
        elif request.protect:
            ways = tuple(self.best_bypasses(Lsp(request, path)).values())
        else:
            ways = (None,) * path.hops
        route = self._routes.get(request.name)
        labels = order.given.labels if order.given else None
        if route is None or not _same_way(route, path, ways, labels):
            route = self._label(order, path, ways, undo)
        policed = self._police or request.police or request.is_reduced
        rate = request.bandwidth_bps / self._scale
        policer = Policer(order.number, rate) if policed and rate else None
        if policer == route.heads[0].policer:
            return route
        return replace(route, heads=(replace(route.heads[0], policer=policer), *route.heads[1:]))

    def _label(
        self, order: LspOrder, path: Path, ways: tuple[Path | None, ...], undo: ExitStack
    ) -> _Route:
        kind, given = order.request.traffic_class, order.given
        known = dict(filter(None, given.bypasses)) if given else {}
        bypasses: list[Bypass | None] = []
        for way in ways:
            bypasses.append(self._bypasses.join((way, kind), known.get(way)) if way else None)
            if way:
                undo.callback(self._bypasses.leave, (way, kind))
        if order.labelled:
            labels = given.labels if given else None
            head, transit = label_path(self.labels, path, kind, self.php, bypasses, labels)
            undo.callback(free_labels, self.labels, transit)
            heads: tuple[IngressAction, ...] = (head,)
        else:
            hops = zip(path, bypasses, strict=True)
            heads, transit = (
                tuple(IngressAction(arc.source, (), arc, bypass) for arc, bypass in hops),
                (),
            )
        tunnels = tuple((way, kind) for way in ways if way)
        return _Route(heads, path, transit, ways, tunnels, kind)


def _same_way(
    route: _Route,
    path: Path | None,
    bypasses: tuple[Path | None, ...],
    labels: tuple[int, ...] | None,
) -> bool:
    """Then an LSP keeps its labels, whatever becomes of its bandwidth."""
    same = route.path == path and route.bypasses == bypasses
    return same and (labels is None or labels == labels_of(route.transit))


def _entries(fec: Fec, chain: Sequence[_Route]) -> list[Entry]:
    if any(route.path is None for route in chain):
        return [Entry(chain[0].heads[0].router, fec, (), None)]
    return [head.entry(fec) for route in chain for head in route.heads]

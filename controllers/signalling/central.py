"""Central signalling: the controller chooses every label, and installs it make-before-break."""

import heapq
from collections.abc import Mapping, Sequence, Set
from dataclasses import replace
from itertools import zip_longest

from controllers.lsp import Lsp, Request, TrafficClass
from controllers.memory import Immutable, QuickToCopy, value
from controllers.signalling.backup_paths import NO_BACKUPS, BackupPlanner, Backups
from controllers.signalling.base import Signalling, SignallingContext
from controllers.signalling.bypasses import Bypasses, BypassKey
from controllers.signalling.ftn import DRAIN_MARGIN_S, AnyFec, IngressAction, LspChain
from controllers.signalling.labels import free_labels, label_path, labels_of
from controllers.signalling.orders import Labelling, LspOrder
from controllers.tables import Entry, Fec, NextHop
from controllers.topology import Arc, Path
from controllers.units import earliest


@value
class _Route(Immutable):
    """The labels and entries of an LSP on one path. An LSP that moves gets a new route.

    `actions` is for the routers that get the packets unlabelled: the ingress, or every router of a
    hop-by-hop reservation. `bypasses` has a path or None for each arc, or is empty if none has one.
    The route of a `standby` path is installed too, but for its `actions`.
    """

    actions: tuple[IngressAction, ...]
    path: Path | None = None
    transit: tuple[Entry, ...] = ()
    bypasses: tuple[Path | None, ...] = ()
    tunnels: tuple[BypassKey, ...] = ()
    kind: TrafficClass = TrafficClass.BE
    standby: "_Route | None" = None
    reserved: tuple[Arc, ...] = ()
    labelled: bool = True

    @property
    def parts(self) -> "tuple[_Route, ...]":
        return (self, self.standby) if self.standby else (self,)

    @property
    def backups(self) -> Backups:
        return Backups(self.bypasses, self.standby.path if self.standby else None, self.reserved)


class CentralSignalling(Signalling, QuickToCopy):
    protections = ("link", "node", "path", "bandwidth")

    def __init__(self, context: SignallingContext) -> None:
        super().__init__(context)
        self._bypasses = Bypasses(self.labels)
        self._routes: dict[str, _Route] = {}
        self._draining: list[tuple[float, int, _Route]] = []
        self._serial = 0

    def signal(
        self, orders: Sequence[LspOrder], chains: Mapping[AnyFec, LspChain], now: float
    ) -> None:
        """An ingress switches over only when every later hop has confirmed its entry."""
        planned: dict[str, _Route] = {}
        made: list[_Route] = []
        transit: list[Entry] = []
        changed: list[str] = []
        planner = BackupPlanner(self.context, ((order.request, order.path) for order in orders))
        try:
            for order in orders:
                name = order.request.name
                route = planned[name] = self._route(order, planner, made)
                for part in route.parts:
                    transit += part.transit
                if name in self._routes:
                    changed.append(name)
            for route in planned.values():
                for key in route.tunnels:
                    transit += self._bypasses.entries(key)

            def actions_of(name: str) -> Sequence[IngressAction]:
                return (planned.get(name) or self._routes[name]).actions

            self.ftn.install(transit, self.ftn.groups(changed, chains, actions_of), now)
        except BaseException:
            for route in reversed(made):
                self._free(route.transit, route.tunnels)
            raise
        for name in changed:
            for old in self._routes[name].parts:
                if not _find(planned[name], old.path, old.bypasses, labels_of(old.transit)):
                    self._drain(old, now)
        self._routes |= planned

    def set_up_plain(self, request: Request, path: Path, number: int, fec: Fec, now: float) -> None:
        installer, kind = self.context.installer, request.traffic_class
        is_known = fec in self.ftn.chains or (request.source, fec) in installer.entries
        if is_known or self.context.controls.police:
            super().set_up_plain(request, path, number, fec, now)
            return
        null = self.context.mpls.explicit_null
        first, transit = label_path(self.labels, path, kind, self.php, (), None, null)
        action = IngressAction(request.source, first, None, request.bandwidth_bps)
        ingress = (action.entry(fec),)
        try:
            installer.install((transit, ingress))
        except BaseException:
            free_labels(self.labels, transit)
            raise
        self.ftn.record(fec, (request.name,), ingress, now)
        self._routes[request.name] = _Route((action,), path, transit, (), (), kind)

    def withdraw(self, name: str, now: float) -> None:
        """The LSP's entries and labels stay until its last packet has had time to arrive."""
        if route := self._routes.pop(name, None):
            for part in route.parts:
                self._drain(part, now)

    def next_timer(self, now: float) -> float | None:
        own = self._draining[0][0] if self._draining else None
        return earliest((own, super().next_timer(now)))

    def advance(self, now: float) -> None:
        """Remove the entries that have drained, and free their labels."""
        super().advance(now)
        while self._draining and self._draining[0][0] <= now:
            route = self._draining[0][2]
            entries = list(route.transit)
            for key in route.tunnels:
                if self._bypasses.users[key] == 1:
                    entries += self._bypasses.entries(key)
            self.context.installer.apply(dict.fromkeys(entry.key for entry in entries))
            heapq.heappop(self._draining)
            self._free(route.transit, route.tunnels)

    def labelling(self, name: str) -> Labelling:
        route = self._routes.get(name, _Route(()))
        labels = {key[0]: labels_of(self._bypasses.entries(key)) for key in route.tunnels}
        paths = self.bypasses(name).values()
        bypasses = tuple((path, labels[path]) if path else None for path in paths)
        standby = None
        if route.standby and route.standby.path:
            standby = route.standby.path, labels_of(route.standby.transit)
        return Labelling(labels_of(route.transit), bypasses, standby, route.reserved)

    def pushed(self, name: str) -> tuple[int, ...]:
        route = self._routes.get(name)
        hop = route.actions[0].next_hop if route else None
        return hop.labels if hop else ()

    def transit(self, name: str) -> tuple[Entry, ...]:
        route = self._routes.get(name)
        return route.transit if route else ()

    def drain_s(self, name: str) -> float:
        return self._drain_s(self._routes[name])

    def bypasses(self, name: str) -> dict[Arc, Path | None]:
        route = self._routes.get(name)
        return dict(zip_longest(route.path, route.bypasses)) if route and route.path else {}

    def standby(self, name: str) -> Path | None:
        route = self._routes.get(name)
        return route.standby.path if route and route.standby else None

    def has_stale_bypasses(self, lsp: Lsp) -> bool:
        if not lsp.request.protect:
            return False
        route = self._routes[lsp.name]
        planner = BackupPlanner(self.context)
        return route.backups != planner.plan(lsp, route.labelled, route.bypasses)

    def is_on_bypass(self, entry: Entry) -> bool:
        return self._bypasses.has(entry)

    def _drain(self, route: _Route, now: float) -> None:
        if route.transit or route.tunnels:
            self._serial += 1
            due = now + self._drain_s(route) + DRAIN_MARGIN_S
            heapq.heappush(self._draining, (due, self._serial, route))

    def _drain_s(self, route: _Route) -> float:
        arcs = [*(route.path or ()), *(arc for bypass, _ in route.tunnels for arc in bypass)]
        slowdown = self.context.scale / self.context.ted.limits.share(route.kind)
        return sum(arc.drain_s(slowdown) for arc in arcs)

    def _end_draining(self, labels: Set[tuple[str, int]], now: float) -> None:
        """Remove at once the draining routes that hold any of these (router, label) pairs."""
        for index, (_, serial, route) in enumerate(self._draining):
            routers = (entry.router for entry in route.transit)
            if not labels.isdisjoint(zip(routers, labels_of(route.transit), strict=True)):
                self._draining[index] = now, serial, route
        heapq.heapify(self._draining)
        self.advance(now)

    def _route(self, order: LspOrder, planner: BackupPlanner, made: list[_Route]) -> _Route:
        """The route that an order needs. Each part that takes new labels is added to `made`."""
        request, path, given = order.request, order.path, order.labelling
        if path is None:
            return _Route((IngressAction(request.source, None),))
        constraints, old = request.constraints, self._routes.get(request.name)

        def part(path: Path, bypasses: tuple[Path | None, ...], given: Labelling | None) -> _Route:
            route = _find(old, path, bypasses, given.labels if given else None)
            if route is None:
                made.append(route := self._new_route(order, path, bypasses, given))
            return replace(route, standby=None, reserved=()) if constraints.protect else route

        before = old.backups if old and constraints.protect else NO_BACKUPS
        backups = planner.for_order(order, old.path if old else None, before)
        route = part(path, backups.bypasses, given)
        if backups.standby:
            stored = Labelling(given.standby[1]) if given and given.standby else None
            route = replace(route, standby=part(backups.standby, (), stored))
        if backups.reserved:
            route = replace(route, reserved=backups.reserved)
        first = route.actions[0]
        wanted = self.at_ingress(order, first)
        if wanted == first:
            return route
        return replace(route, actions=(wanted, *route.actions[1:]))

    def _new_route(
        self,
        order: LspOrder,
        path: Path,
        bypasses: tuple[Path | None, ...],
        given: Labelling | None,
    ) -> _Route:
        """Take all the labels that a route needs, or none."""
        kind = order.request.traffic_class
        backups: tuple[tuple[NextHop, str] | None, ...] = ()
        tunnels: tuple[BypassKey, ...] = ()
        try:
            for bypass in bypasses:
                if bypass is None:
                    backups += (None,)
                    continue
                stored = given.bypasses[len(backups)] if given else None
                way_in = self._bypasses.join((bypass, kind), stored and stored[1])
                backups += ((way_in, bypass.routers[-1]),)
                tunnels += ((bypass, kind),)
            if order.labelled:
                labels = given.labels if given else None
                null = self.context.mpls.explicit_null
                first, transit = label_path(
                    self.labels, path, kind, self.php, backups, labels, null
                )
                action = IngressAction(order.request.source, first)
                return _Route((action,), path, transit, bypasses, tunnels, kind)
        except BaseException:
            self._free((), tunnels)
            raise
        hops = zip_longest(path, (backup[0] if backup else None for backup in backups))
        actions = tuple(IngressAction(arc.source, NextHop((), arc, backup)) for arc, backup in hops)
        return _Route(actions, path, (), bypasses, tunnels, kind, labelled=False)

    def _free(self, transit: Sequence[Entry], tunnels: Sequence[BypassKey]) -> None:
        free_labels(self.labels, transit)
        for key in tunnels:
            self._bypasses.leave(key)


def _find(
    route: _Route | None,
    path: Path | None,
    bypasses: tuple[Path | None, ...],
    labels: tuple[int, ...] | None,
) -> _Route | None:
    """The route or its standby, if it can be kept. A change of bandwidth needs no other labels."""
    for part in route.parts if route else ():
        same = part.path == path and part.bypasses == bypasses
        if same and (labels is None or labels == labels_of(part.transit)):
            return part
    return None

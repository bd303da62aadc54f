"""Segment routing as a signalling: an LSP is a stack of labels at its ingress, and nothing more."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

from controllers.equal_cost import EqualCostDatabase, equal_cost_routes
from controllers.lsp import Lsp, Request, TrafficClass
from controllers.memory import Immutable, value
from controllers.signalling.base import SharedEntry, Signalling, SignallingContext, path_around
from controllers.signalling.ftn import DRAIN_MARGIN_S, AnyFec, IngressAction, LspChain
from controllers.signalling.installer import installing
from controllers.signalling.orders import Labelling, LspOrder
from controllers.signalling.sr.segments import Arcs, IgpPaths, Segment, encode
from controllers.signalling.sr.sids import loop_free_stages, repair_room, sid_entries
from controllers.signalling.sr.stacks import Bindings, Sids, StackBuilder
from controllers.signalling.sr.walks import LabelWalk, follow
from controllers.tables import HASH_BUCKETS, Entry, Fec, Key, Label, Match, NextHop, Prefix
from controllers.topology import Arc, Path
from controllers.units import earliest

_PROTECTIONS = (None, "link", "node")
"""Each includes those before it."""

_Bypass = tuple[Path, tuple[int, ...]]
"""A way round an arc, and the label on top on each of its links."""


@value
class _Route(Immutable):
    """How an order is encoded. `arcs` are its path, with the repairs that are in use.

    `repairs` are the bypasses as they were when a link of the path failed. They are kept while it
    is down, because the engine takes the LSP to be on them. If they fail too, there are no `arcs`.
    """

    order: LspOrder
    actions: tuple[IngressAction, ...]
    arcs: Arcs = ()
    repairs: tuple[_Bypass | None, ...] = ()
    bindings: tuple[str, ...] = ()
    drain_s: float = 0.0


@value
class _SidTable(Immutable):
    """The installed SIDs of one class, the bindings of their repairs, and how long those take."""

    sids: Sids
    keys: frozenset[Key] = frozenset()
    bindings: tuple[str, ...] = ()
    drain_s: float = 0.0


class SegmentRouting(Signalling):
    """A class gets its SIDs with its first LSP, and TI-LFA starts with the first that asks for it.

    Both then stay, for all LSPs, as a router's configuration does.
    """

    keeps_lsps_in_core = False
    protections = ("link", "node")

    def __init__(self, context: SignallingContext) -> None:
        super().__init__(context)
        self._bindings = Bindings(self.labels, context.installer)
        self._tables: dict[TrafficClass, _SidTable] = {}
        self._protection: str | None = None
        self._recalled_classes: list[TrafficClass] = []
        self._routes: dict[str, _Route] = {}
        self._encoded_anew: set[str] = set()
        self._now = 0.0
        if equal_cost_routes(context.ted):
            self._igp.labelled = self._along_segments

    @cached_property
    def _paths(self) -> IgpPaths:
        """The paths that the SIDs follow. A live lab restores its links before the first use."""
        return IgpPaths(self.context.ted.topology, self.context.ted.igp_costs())

    def signal(
        self, orders: Sequence[LspOrder], chains: Mapping[AnyFec, LspChain], now: float
    ) -> None:
        self._now = now
        for order in orders:
            self._provide(order.request.traffic_class, _protection_of(order.request), now)
        with self._joining() as joined:
            routes = [self._route(o, self._repairs_for(o), (self._paths,), joined) for o in orders]
            self._switch(routes, chains, now)
        self._encoded_anew.difference_update(order.request.name for order in orders)

    def withdraw(self, name: str, now: float) -> None:
        if route := self._routes.pop(name, None):
            self._bindings.leave_at(route.bindings, now + route.drain_s + DRAIN_MARGIN_S)
        self._encoded_anew.discard(name)

    def route_to(self, egress: str) -> None:
        """An IGP that gives routes also gives SIDs, so a live lab has them before its first LSP."""
        for kind in (TrafficClass.BE, *self._recalled_classes):
            self._provide(kind, None, self._now)
        super().route_to(egress)

    def links_changed(self) -> None:
        if self._tables:
            self._converge(self._now)
        super().links_changed()

    def next_timer(self, now: float) -> float | None:
        return earliest((self._bindings.next_sweep, super().next_timer(now)))

    def advance(self, now: float) -> None:
        self._now = now
        super().advance(now)
        self._bindings.sweep(now)

    # What a live lab stores. Everything else follows from the LSPs' paths.

    @property
    def memory(self) -> dict[str, Any]:
        classes = dict.fromkeys([*self._recalled_classes, *self._tables])
        routes = equal_cost_routes(self.context.ted)
        return {
            "classes": [kind.value for kind in classes],
            "protection": self._protection,
            "bindings": self._bindings.labels(),
        } | ({"midpoints": [[*ends, x] for ends, x in routes.midpoints.items()]} if routes else {})

    def recall(self, memory: Mapping[str, Any]) -> None:
        self._recalled_classes = [TrafficClass(name) for name in memory["classes"]]
        self._protection = memory["protection"]
        self._bindings.recall(memory["bindings"])
        if isinstance(ted := self.context.ted, EqualCostDatabase):
            ted.steer({(source, end): x for source, end, x in memory.get("midpoints", ())})

    # What is in place.

    def labelling(self, name: str) -> Labelling:
        route = self._routes.get(name)
        if route is None or route.order.path is None:
            return Labelling()
        path = route.order.path
        bypasses: list[_Bypass | None] = [None] * path.hops
        for index, arc in enumerate(path if _protection_of(route.order.request) else ()):
            if arc in route.arcs or not route.repairs:
                bypasses[index] = self._bypass(route, path, index)
            else:
                bypasses[index] = route.repairs[index]
        return Labelling(self._follow(route.actions[0]).top_labels, tuple(bypasses))

    def pushed(self, name: str) -> tuple[int, ...]:
        route = self._routes.get(name)
        hop = route.actions[0].next_hop if route else None
        return hop.labels if hop else ()

    def stacks(self, name: str) -> list[tuple[int, ...]]:
        route = self._routes.get(name)
        if route is None or route.order.path is None:
            return []
        return [hop.labels for hop in self._follow(route.actions[0]).hops if hop.labels]

    def entries(self, fec: Fec) -> list[Entry]:
        routes = (self._routes[name] for name in self.ftn.chains.get(fec, ()))
        met = (entry for route in routes for entry in self._follow(route.actions[0]).entries)
        return [*self.ftn.entries.get(fec, ()), *met]

    def routed_entries(self, path: Path) -> list[Entry]:
        if not (routes := equal_cost_routes(self.context.ted)):
            return []
        ingress, *others = path.routers
        ends = filter(None, [routes.midpoint(ingress, others[-1]), others[-1]])
        labels = [Label(self._tables[TrafficClass.BE].sids.node(end)) for end in ends]
        keys: list[Key] = [(router, label) for router in others for label in labels]
        return list(filter(None, map(self.tables.get, [(ingress, Prefix(others[-1])), *keys])))

    def drain_s(self, name: str) -> float:
        return self._routes[name].drain_s

    def bypasses(self, name: str) -> dict[Arc, Path | None]:
        route = self._routes.get(name)
        if route is None or route.order.path is None:
            return {}
        if not _protection_of(route.order.request):
            return dict.fromkeys(route.order.path)
        ways = (bypass and bypass[0] for bypass in self.labelling(name).bypasses)
        return dict(zip(route.order.path, ways, strict=True))

    def has_stale_bypasses(self, lsp: Lsp) -> bool:
        """None is stale. But a new order makes the engine store and report the LSP's new labels."""
        return lsp.name in self._encoded_anew

    def shared_entries(self) -> dict[Key, SharedEntry]:
        topology = self.context.ted.topology
        found: dict[Key, SharedEntry] = {}
        for table in self._tables.values():
            nodes: dict[Match, str] = {Label(table.sids.node(end)): end for end in topology.routers}
            for key in table.keys:
                if key[1] in nodes:
                    found[key] = SharedEntry("node sid", nodes[key[1]])
            for arc in topology.arcs:
                key = arc.source, Label(table.sids.adjacency(arc))
                found[key] = SharedEntry("adjacency sid", arc.target)
        for entry in self._bindings.entries(self._bindings.labels()):
            hops = self._follow(IngressAction(entry.router, entry.next_hops[0])).hops
            found[entry.key] = SharedEntry("binding sid", hops[-1].arc.target if hops else None)
        return found

    # The SIDs.

    def _class_of(self, kind: TrafficClass) -> TrafficClass:
        """The class whose SIDs an LSP uses. E-LSPs of all classes share one set."""
        return kind if self.context.mpls.diffserv == "l-lsp" else TrafficClass.BE

    def _provide(self, kind: TrafficClass, protection: str | None, now: float) -> None:
        """See that the routers have this class's SIDs, with at least this protection."""
        kind, before = self._class_of(kind), self._protection
        classes = [] if kind in self._tables else [Sids(self.context, kind)]
        if _PROTECTIONS.index(protection) > _PROTECTIONS.index(before):
            self._protection = protection
            classes += [table.sids for table in self._tables.values()]
            self._encoded_anew.update(
                name for name, route in self._routes.items() if route.order.request.protect
            )
        try:
            if classes:
                self._install_sids(classes, self._paths, now)
        except BaseException:
            self._protection = before
            raise

    def _along_segments(self, router: str, egress: str) -> tuple[NextHop, ...]:
        """Under ECMP, a route pushes the node SID of its egress, under that of any midpoint."""
        routes, sids = equal_cost_routes(self.context.ted), self._tables[TrafficClass.BE].sids
        assert routes
        first = routes.midpoint(router, egress) or egress
        rest = () if first == egress else (sids.node(egress),)
        arrived = () if rest else sids.on_arrival(egress)  # A neighbour needs no label of its own.
        return tuple(
            NextHop((*(arrived if arc.target == first else (sids.node(first),)), *rest), arc)
            for arc in self._paths.toward(first)[router][:HASH_BUCKETS]
        )

    def _converge(self, now: float) -> None:
        """Let the SIDs follow the new shortest paths, while each LSP keeps to its own.

        An LSP whose segments would change their meaning first gets segments that mean the same
        before and after. Once the SIDs have converged, it gets the fewest again.
        """
        ted = self.context.ted
        old, new = self._paths, IgpPaths(ted.topology, ted.igp_costs())
        kept, at_risk = [], []
        for name, route in self._routes.items():
            path, repairs = route.order.path, route.repairs
            if path and any(arc.link in ted.failed_links for arc in path):
                repairs = self.labelling(name).bypasses
            if arcs := self._arcs_in_use(path, repairs):
                kept.append((route.order, repairs))
                if arcs != route.arcs or encode(arcs, (old,)) != encode(arcs, (old, new)):
                    at_risk.append((route.order, repairs))
            elif path:  # It is broken, whatever its old labels come to mean. The engine moves it.
                self._routes[name] = replace(route, arcs=(), repairs=repairs)
        self._encode_anew(at_risk, (old, new), now)
        self._install_sids([table.sids for table in self._tables.values()], new, now)
        self._encode_anew(kept, (new,), now)

    def _install_sids(self, classes: Sequence[Sids], paths: IgpPaths, now: float) -> None:
        change: dict[Key, Entry | None] = {}
        tables = []
        with self._joining() as joined:
            for sids in classes:
                first, builder = len(joined), self._builder(sids, (paths,), joined)
                entries = installing(sid_entries(builder, self._protection))
                old = self._tables.get(sids.kind, _SidTable(sids))
                change |= dict.fromkeys(sorted(old.keys - entries.keys())) | entries
                bindings = tuple(joined[first:])
                tables.append((old, _SidTable(sids, frozenset(entries), bindings, builder.drain_s)))
            stages = loop_free_stages(change, classes, self._paths, paths)
            self.context.installer.apply(installing(self._bindings.entries(joined)), *stages)
        self._paths = paths
        for old, table in tables:
            if table.sids.kind not in self._tables:
                table.sids.claim(self.labels)
            self._tables[table.sids.kind] = table
            self._bindings.leave_at(old.bindings, now + old.drain_s + DRAIN_MARGIN_S)

    # The LSPs.

    @contextmanager
    def _joining(self) -> Iterator[list[str]]:
        """A list for the bindings that a change joins. They are left again if the change fails."""
        joined: list[str] = []
        try:
            yield joined
        except BaseException:
            self._bindings.leave(joined)
            raise

    def _builder(self, sids: Sids, igps: Sequence[IgpPaths], joined: list[str]) -> StackBuilder:
        shares = filter(None, map(self.context.ted.limits.share, TrafficClass))
        slowdown = self.context.scale / min(shares, default=1.0)
        max_stack = self.context.mpls.max_stack
        return StackBuilder(sids, igps, self._bindings, max_stack, slowdown, joined)

    def _repairs_for(self, order: LspOrder) -> tuple[_Bypass | None, ...]:
        """An order for a path with a failed link keeps the repair that the LSP has, or had."""
        if order.labelling:
            return order.labelling.bypasses
        route = self._routes.get(order.request.name)
        return route.repairs if route and route.order.path == order.path else ()

    def _arcs_in_use(self, path: Path | None, repairs: Sequence[_Bypass | None]) -> Arcs | None:
        if path is None:
            return None
        bypasses = {arc: way[0] for arc, way in zip(path, repairs, strict=False) if way}
        found = path_around(path, bypasses, self.context.ted.failed_links)
        return found.arcs if found else None

    def _route(
        self,
        order: LspOrder,
        repairs: tuple[_Bypass | None, ...],
        igps: Sequence[IgpPaths],
        joined: list[str],
    ) -> _Route:
        request, path = order.request, order.path
        if path is None:
            return _Route(order, (IngressAction(request.source, None),))
        arcs = self._arcs_in_use(path, repairs) or path.arcs
        table = self._tables[self._class_of(request.traffic_class)]
        first, builder = len(joined), self._builder(table.sids, igps, joined)
        protection = _protection_of(request)
        room = builder.max_stack - (repair_room(builder.max_stack) if protection else 0)
        if order.labelled:
            hops = [builder.next_hop(arcs, room, True, protection)]
        else:
            hops = list(_hop_by_hop(builder, path, repairs, room, protection))
        actions = [IngressAction(hop.arc.source, hop) for hop in hops if hop.arc]
        actions[0] = self.at_ingress(order, actions[0])
        drain_s = sum(arc.drain_s(builder.slowdown) for arc in arcs)
        drain_s += max(builder.drain_s, table.drain_s) if protection else 0
        repairs = repairs if arcs != path.arcs else ()
        return _Route(order, tuple(actions), arcs, repairs, tuple(joined[first:]), drain_s)

    def _encode_anew(
        self,
        lsps: Iterable[tuple[LspOrder, tuple[_Bypass | None, ...]]],
        igps: Sequence[IgpPaths],
        now: float,
    ) -> None:
        with self._joining() as joined:
            routes = [self._route(order, repairs, igps, joined) for order, repairs in lsps]
            self._encoded_anew.update(
                route.order.request.name
                for route in routes
                if route.order.request.protect
                or route.actions != self._routes[route.order.request.name].actions
            )
            self._switch(routes, {}, now, together=True)

    def _switch(
        self,
        routes: Sequence[_Route],
        chains: Mapping[AnyFec, LspChain],
        now: float,
        together: bool = False,
    ) -> None:
        """Install the routes' bindings, and then move their FECs and those in `chains` to them."""
        planned = {route.order.request.name: route for route in routes}

        def actions_of(name: str) -> Sequence[IngressAction]:
            return (planned.get(name) or self._routes[name]).actions

        groups = self.ftn.groups([n for n in planned if n in self._routes], chains, actions_of)
        if together:
            groups = [[mapping for group in groups for mapping in group]]
        bindings = self._bindings.entries(name for route in routes for name in route.bindings)
        self.ftn.install(bindings, groups, now)
        for route in routes:
            if old := self._routes.get(name := route.order.request.name):
                self._bindings.leave_at(old.bindings, now + old.drain_s + DRAIN_MARGIN_S)
            self._routes[name] = route

    def _bypass(self, route: _Route, path: Path, index: int) -> _Bypass | None:
        """Where the installed entries send an LSP's packets if one of its links fails."""
        arc = path.arcs[index]
        start = 0 if route.order.labelled else [a.router for a in route.actions].index(arc.source)
        walk = self._follow(route.actions[start], arc.link)
        before = route.arcs[: route.arcs.index(arc)] if route.order.labelled else ()
        if not walk.hops or any(each.link == arc.link for each in before):
            return None  # A repair that is in use may need this link too.
        del walk.hops[: len(before)]
        merge = path.routers.index(walk.hops[-1].arc.target)
        while merge > index + 1 and walk.hops[-1].arc == path.arcs[merge - 1]:
            walk.hops.pop()
            merge -= 1
        return Path(tuple(hop.arc for hop in walk.hops)), walk.top_labels

    def _follow(self, action: IngressAction, failed_link: int | None = None) -> LabelWalk:
        return follow(self.context.installer.entries, action, failed_link)


def _hop_by_hop(
    builder: StackBuilder,
    path: Path,
    repairs: Sequence[_Bypass | None],
    room: int,
    protection: str | None,
) -> Iterator[NextHop]:
    """A next hop for each router of a reservation that needs labels only for its repairs."""
    for index, arc in enumerate(path):
        if builder.igps[-1].costs[arc.index] is None and repairs and (repair := repairs[index]):
            yield builder.next_hop(repair[0].arcs, room, False)
        else:
            ahead = path.arcs[index : index + (2 if protection == "node" else 1)]
            segments = [Segment((each,), False) for each in ahead]
            yield NextHop((), arc, builder.backup(segments, protection, False))


def _protection_of(request: Request) -> str | None:
    """An LSP that asks for a standby path gets the nearest thing to it: node protection."""
    if not request.protect:
        return None
    return "link" if request.constraints.protection == "link" else "node"

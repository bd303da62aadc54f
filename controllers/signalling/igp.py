"""Shortest-path routes, as a converged OSPF would hold them."""

from collections.abc import Callable, Iterable

from controllers import routing
from controllers.equal_cost import equal_cost_routes
from controllers.signalling.installer import Installer
from controllers.tables import Entry, Key, NextHop, Prefix
from controllers.ted import TeDatabase
from controllers.topology import Arc


class Igp:
    """Only the egresses that need routes get them, so that IP cannot hide a broken LSP."""

    def __init__(self, ted: TeDatabase, installer: Installer) -> None:
        self._topology = ted.topology
        self._ted = ted
        self._installer = installer
        self._egresses: list[str] = []
        self.labelled: Callable[[str, str], tuple[NextHop, ...]] | None = None
        """Gives a router's next hops to an egress, if the routes are to push labels."""

    def route_to(self, egress: str) -> None:
        """Give every router a route to this egress, from now on."""
        if egress not in self._egresses:
            self._install([egress])
            self._egresses.append(egress)

    def converge(self) -> None:
        """Bring the routes into line with the links that now work."""
        self._install(self._egresses)

    def _install(self, egresses: Iterable[str]) -> None:
        change: dict[Key, Entry | None] = {}
        for egress in egresses:
            prefix, toward = Prefix(egress), self._next_hops(egress)
            for router in self._topology.routers:
                hops = tuple([NextHop((), arc) for arc in toward.get(router, ())])
                if hops and self.labelled:
                    hops = self.labelled(router, egress)
                change[router, prefix] = Entry(router, prefix, hops) if hops else None
        self._installer.apply(change)

    def _next_hops(self, egress: str) -> dict[str, list[Arc]]:
        if routes := equal_cost_routes(self._ted):
            arcs = self._topology.arcs
            return {name: [arcs[i] for i in own] for name, own in routes.next_hops(egress).items()}
        toward = routing.next_hops(self._topology, egress, self._ted.igp_costs())
        return {router: [arc] for router, arc in toward.items()}

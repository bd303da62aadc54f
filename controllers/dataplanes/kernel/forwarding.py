"""One router's routes and neighbours: set, repaired, read back and mended."""

import errno
from collections import defaultdict
from collections.abc import Sequence
from ipaddress import IPv4Network
from socket import AF_INET
from typing import Any

from pyroute2 import NetlinkError

from controllers.addressing import Addressing
from controllers.dataplanes.kernel import routes
from controllers.dataplanes.kernel.routes import NextHop, Route
from controllers.dataplanes.readback import Difference, Target, compare, match_for, target_of
from controllers.errors import DataplaneError
from controllers.tables import Entry, Label, Match, Prefix
from controllers.topology import Arc, Topology

_PERMANENT = 0x80


class Forwarding:
    """`down` has the router's arcs that are down. One call must end before the next begins."""

    def __init__(self, name: str, topology: Topology, netlink: Any) -> None:
        self.down: set[Arc] = set()
        self._name = name
        self._topology = topology
        self._addresses = Addressing(topology)
        self._netlink = netlink
        self._entries: dict[Match, Entry] = {}
        self._neighbours: set[NextHop] = set()
        self._base = [Route("0.0.0.0/0")]  # Silence, as from a switch, and no ICMP.
        self._host = [self._hop(None)] if topology.routers[name].edge else []
        for host in self._host:
            network = self._addresses.network(Prefix(name))
            self._base.append(Route(network, (), host.address, host.ifindex))

    async def lay_base(self) -> None:
        for host in self._host:
            await self._meet(host)
        for route in self._base:
            await self._netlink.route("replace", **routes.arguments(route))

    def forget_neighbours(self) -> None:
        self._neighbours.clear()

    async def install(self, entry: Entry) -> None:
        self._entries[entry.match] = entry
        await self._write(entry)

    async def remove(self, match: Match) -> None:
        self._entries.pop(match, None)
        await self._delete(routes.selector(target_of(match, self._addresses)))

    async def repair(self, arc: Arc) -> None:
        """The arc has gone down, or has come up."""
        self.down ^= {arc}
        # Linux forgets the neighbours of an interface that goes down.
        self._neighbours.discard(self._hop(arc))
        affected = [entry for entry in self._entries.values() if arc in _ways_out(entry)]
        for entry in sorted(affected, key=lambda entry: entry.bypass is None):
            try:
                await self._write(entry)
            except NetlinkError as error:
                # A second link has failed, and its event is next in line.
                if error.code != errno.ENETDOWN:
                    raise

    async def verify(self) -> None:
        wanted, found = set(self._wanted().values()), {route for route, _ in await self._read()}
        for verb, odd in (("lacks", wanted - found), ("has an unexpected", found - wanted)):
            if texts := sorted(map(str, odd)):
                raise DataplaneError(f"the kernel of router {self._name} {verb} route {texts[0]}")

    async def reconcile(self, entries: Sequence[Entry]) -> tuple[list[Difference], bool]:
        """Return what was mended, and whether there was no route beyond the base."""
        self._entries = {entry.match: entry for entry in entries}
        differences = await self._mend_neighbours()
        wanted, listed = self._wanted(), await self._read()
        found: dict[Target, list[Route]] = defaultdict(list)
        for route, _ in listed:
            found[route.destination].append(route)
        faults = compare({target: [route] for target, route in wanted.items()}, found)
        for target, fault in faults.items():
            differences.append((self._describe(target), fault))
            if target in wanted and wanted[target] not in found.get(target, ()):
                await self._netlink.route("replace", **routes.arguments(wanted[target]))
        if faults:  # Replacing has done away with some wrong routes. Those left go by name.
            for route, message in await self._read():
                if wanted.get(route.destination) == route:
                    del wanted[route.destination]
                else:
                    await self._delete(routes.removal(route, message))
        return differences, all(route in self._base for route, _ in listed)

    async def _mend_neighbours(self) -> list[Difference]:
        """Those that the router may have stay, even when no entry needs them."""
        names = {self._hop(arc): arc.target for arc in self._topology.arcs_from[self._name]}
        names |= dict.fromkeys(self._host, f"h-{self._name}")
        known = {(hop.ifindex, hop.address): hop for hop in names}
        found = {
            NextHop(line["ifindex"], line.get_attr("NDA_DST"), line.get_attr("NDA_LLADDR"))
            async for line in await self._netlink.neigh("dump", family=AF_INET)
            if line["state"] & _PERMANENT
        }
        self._neighbours = found & names.keys()
        differences: list[Difference] = []
        for hop in sorted(found - names.keys(), key=str):
            if right := known.get((hop.ifindex, hop.address)):
                differences.append((f"neighbour {names[right]}", "altered"))
                await self._meet(right)
            else:
                differences.append((f"neighbour {hop.address}", "unexpected"))
                await self._netlink.neigh("del", ifindex=hop.ifindex, dst=hop.address)
        arcs = dict.fromkeys(arc for entry in self._entries.values() for arc in _ways_out(entry))
        for hop in [*self._host, *(self._hop(arc) for arc in arcs if arc not in self.down)]:
            if hop not in self._neighbours:
                await self._meet(hop)
                differences.append((f"neighbour {names[hop]}", "missing"))
        return differences

    def _wanted(self) -> dict[Target, Route]:
        made = map(self._route, self._entries.values())
        return {route.destination: route for route in (*self._base, *made) if route}

    def _route(self, entry: Entry) -> Route | None:
        return routes.route_for(entry, self.down, self._addresses, bool(self._host))

    async def _read(self) -> list[tuple[Route, Any]]:
        return [
            (route, message)
            for family in (AF_INET, routes.AF_MPLS)
            async for message in await self._netlink.route("dump", family=family)
            if (route := routes.from_message(message))
        ]

    def _describe(self, target: Target) -> str:
        if isinstance(target, int):
            return str(Label(target))
        if any(route.destination == target for route in self._base):
            return "a base rule"
        return str(match_for(IPv4Network(target), self._topology) or f"a route to {target}")

    async def _write(self, entry: Entry) -> None:
        for arc in _ways_out(entry):
            if arc not in self.down:
                await self._meet(self._hop(arc))
        if route := self._route(entry):
            await self._netlink.route("replace", **routes.arguments(route))
        else:
            await self._delete(routes.selector(target_of(entry.match, self._addresses)))

    async def _delete(self, selector: dict[str, Any]) -> None:
        try:
            await self._netlink.route("del", **selector)
        except NetlinkError as error:
            if error.code != errno.ESRCH:
                raise

    async def _meet(self, hop: NextHop) -> None:
        """Enter a neighbour for good, so that no ARP crosses the links."""
        if hop not in self._neighbours:
            await self._netlink.neigh(
                "replace", ifindex=hop.ifindex, dst=hop.address, lladdr=hop.mac, state="permanent"
            )
            self._neighbours.add(hop)

    def _hop(self, arc: Arc | None) -> NextHop:
        return routes.next_hop(self._name, arc, self._addresses)


def _ways_out(entry: Entry) -> list[Arc]:
    return [arc for arc in (entry.arc, entry.bypass and entry.bypass.arc) if arc]

"""One router's netlink sockets: they set its routes, and repair them when a link changes."""

import asyncio
import errno
import os
from collections.abc import Sequence
from socket import AF_INET

from pyroute2 import AsyncIPRoute, NetlinkError

from controllers import addressing
from controllers.dataplanes.kernel import routes
from controllers.dataplanes.kernel.routes import Destination, NextHop, Route
from controllers.dataplanes.links import LinkReports
from controllers.errors import DataplaneError
from controllers.tables import Entry, Match, Prefix
from controllers.topology import Arc, Topology

_RTMGRP_LINK = 1
_UP_AND_RUNNING = 0x1 | 0x40 | 0x10000  # IFF_UP, IFF_RUNNING and IFF_LOWER_UP


class KernelRouter:
    """Must be made inside the router's network namespace, on the thread that will use it."""

    def __init__(self, name: str, topology: Topology, links: LinkReports) -> None:
        self._name = name
        self._links = links
        self._addresses = addressing.Addressing(topology)
        self._has_host = topology.routers[name].edge
        self._arcs = {addressing.ifindex(arc): arc for arc in topology.arcs_from[name]}
        self._base: list[Route] = []
        self._entries: dict[Match, Entry] = {}
        self._down: set[Arc] = set()
        self._neighbours: set[NextHop] = set()
        self._turn = asyncio.Lock()
        self._requests, self._events = AsyncIPRoute(), AsyncIPRoute()
        for client in (self._requests, self._events):
            client.socket  # noqa: B018  # pyroute2 opens it on first use, wherever that is.

    async def connect(self) -> None:
        await self._events.bind(_RTMGRP_LINK)
        self._base.append(Route("0.0.0.0/0"))  # Silence, as from a switch, and no ICMP.
        if self._has_host:
            host = routes.next_hop(self._name, None, self._addresses)
            await self._meet(host)
            network = self._addresses.network(Prefix(self._name))
            self._base.append(Route(network, (), host.address, host.ifindex))
        for route in self._base:
            await self._requests.route("replace", **routes.arguments(route))

    async def apply(self, install: Sequence[Entry], remove: Sequence[Match]) -> None:
        async with self._turn:
            subject = ""
            try:
                for match in remove:
                    subject = f"removal of {match}"
                    self._entries.pop(match, None)
                    await self._delete(routes.destination(match, self._addresses))
                for entry in install:
                    subject = str(entry)
                    self._entries[entry.match] = entry
                    await self._write(entry)
            except NetlinkError as error:
                raise DataplaneError(
                    f"the kernel of router {self._name} refused [{subject}]: "
                    f"{os.strerror(error.code)}"
                ) from None

    async def verify(self) -> None:
        """Read the routes back, and compare them with the entries."""
        async with self._turn:
            found = set()
            for family in (AF_INET, routes.AF_MPLS):
                async for message in await self._requests.route("dump", family=family):
                    found.add(routes.from_message(message))
            wanted = {*self._base, *map(self._route_for, self._entries.values())}
        for verb, odd in (("lacks", wanted - found), ("has an unexpected", found - wanted)):
            if texts := sorted(str(route) for route in odd if route):
                raise DataplaneError(f"the kernel of router {self._name} {verb} route {texts[0]}")

    async def watch(self) -> None:
        """Local repair: act on the router's own link events, without asking the engine."""
        while True:
            async for message in self._events.get():
                arc = self._arcs.get(message["index"])
                up = message["flags"] & _UP_AND_RUNNING == _UP_AND_RUNNING
                if arc and up == (arc in self._down):
                    async with self._turn:
                        await self._repair(arc)
                    self._links.report(arc, up)

    async def _repair(self, arc: Arc) -> None:
        self._down ^= {arc}
        # Linux forgets the neighbours of an interface that goes down.
        self._neighbours.discard(routes.next_hop(self._name, arc, self._addresses))
        affected = [entry for entry in self._entries.values() if arc in _ways_out(entry)]
        for entry in sorted(affected, key=lambda entry: entry.bypass is None):
            try:
                await self._write(entry)
            except NetlinkError as error:
                # A second link has failed, and its event is next in line.
                if error.code != errno.ENETDOWN:
                    raise

    async def _write(self, entry: Entry) -> None:
        for arc in _ways_out(entry):
            if arc not in self._down:
                await self._meet(routes.next_hop(self._name, arc, self._addresses))
        if route := self._route_for(entry):
            await self._requests.route("replace", **routes.arguments(route))
        else:
            await self._delete(routes.destination(entry.match, self._addresses))

    async def _delete(self, target: Destination) -> None:
        try:
            await self._requests.route("del", **routes.selector(target))
        except NetlinkError as error:
            if error.code != errno.ESRCH:
                raise

    async def _meet(self, hop: NextHop) -> None:
        """Enter a neighbour for good, so that no ARP crosses the links."""
        if hop not in self._neighbours:
            await self._requests.neigh(
                "replace", ifindex=hop.ifindex, dst=hop.address, lladdr=hop.mac, state="permanent"
            )
            self._neighbours.add(hop)

    def _route_for(self, entry: Entry) -> Route | None:
        return routes.route_for(entry, self._down, self._addresses)


def _ways_out(entry: Entry) -> list[Arc]:
    return [arc for arc in (entry.arc, entry.bypass and entry.bypass.arc) if arc]

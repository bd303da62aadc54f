"""One router's netlink sockets: one sets its tables, and the other hears of its links."""

import asyncio
import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from pyroute2 import AsyncIPRoute, NetlinkError

from controllers import addressing
from controllers.dataplanes.base import LinkReports
from controllers.dataplanes.kernel.forwarding import Forwarding
from controllers.dataplanes.kernel.ingress import Ingress
from controllers.dataplanes.readback import sentences
from controllers.errors import DataplaneError
from controllers.tables import Entry, Match
from controllers.topology import Topology

_RTMGRP_LINK = 1
_UP_AND_RUNNING = 0x1 | 0x40 | 0x10000  # IFF_UP, IFF_RUNNING and IFF_LOWER_UP
_LOOPBACK = 1


class KernelRouter:
    """Must be made inside the router's network namespace, on the thread that will use it.

    A router has no daemon whose return could be seen, so each restart gives `lo` a new alias.
    """

    def __init__(self, name: str, topology: Topology, links: LinkReports, counting: bool) -> None:
        self._name = name
        self._links = links
        self._arcs = {addressing.ifindex(arc): arc for arc in topology.arcs_from[name]}
        self._alias: str | None = None
        self._restarted = threading.Event()
        self._turn = asyncio.Lock()  # For the routes alone: local repair never waits for tc.
        self._requests, self._events = AsyncIPRoute(), AsyncIPRoute()
        for client in (self._requests, self._events):
            client.socket  # noqa: B018  # pyroute2 opens it on first use, wherever that is.
        self._forwarding = Forwarding(name, topology, self._requests)
        self._ingress = Ingress(name, topology, self._requests, counting)

    async def connect(self) -> None:
        await self._events.bind(_RTMGRP_LINK)
        for index in (_LOOPBACK, *self._arcs):
            (message,) = await self._requests.link("get", index=index)
            if index == _LOOPBACK:
                self._alias = message.get_attr("IFLA_IFALIAS")
            await self._hear(message)
        with self._asking_for("its base rules"):
            await self._forwarding.lay_base()

    async def apply(self, install: Sequence[Entry], remove: Sequence[Match]) -> None:
        for match in remove:
            with self._asking_for(f"removal of {match}"):
                async with self._turn:
                    await self._forwarding.remove(match)
                await self._ingress.remove(match)
        for entry in install:
            with self._asking_for(entry):
                await self._ingress.install(entry)
                async with self._turn:
                    await self._forwarding.install(entry)

    async def verify(self) -> None:
        """Read the routes back, and compare them with the entries."""
        async with self._turn:
            await self._forwarding.verify()

    async def reconcile(self, entries: Sequence[Entry]) -> list[str]:
        with self._asking_for("the repair of its tables"):
            of_filters, no_filters = await self._ingress.reconcile(entries)
            async with self._turn:
                of_routes, no_routes = await self._forwarding.reconcile(entries)
        # An entry that was missing or unexpected as a whole gets one sentence.
        whole = {(f"the filter for {thing}", fault) for thing, fault in of_routes}
        differences = of_routes + [each for each in of_filters if each not in whole]
        return sentences(self._name, differences, no_routes and no_filters)

    def take_restart(self) -> bool:
        """Any thread may ask."""
        if restarted := self._restarted.is_set():
            self._restarted.clear()
        return restarted

    async def watch(self) -> None:
        """Local repair: act on the router's own link events, without asking the engine."""
        while True:
            async for message in self._events.get():
                await self._hear(message)

    async def _hear(self, message: Any) -> None:
        arc = self._arcs.get(message["index"])
        up = message["flags"] & _UP_AND_RUNNING == _UP_AND_RUNNING
        if arc and up == (arc in self._forwarding.down):
            async with self._turn:
                await self._forwarding.repair(arc)
            self._links.report(arc, up)
        elif message["index"] == _LOOPBACK and message.get_attr("IFLA_IFALIAS") != self._alias:
            self._alias = message.get_attr("IFLA_IFALIAS")
            self._forwarding.forget_neighbours()
            self._restarted.set()

    @contextmanager
    def _asking_for(self, subject: object) -> Iterator[None]:
        try:
            yield
        except NetlinkError as error:
            raise DataplaneError(
                f"the kernel of router {self._name} refused [{subject}]: {os.strerror(error.code)}"
            ) from None

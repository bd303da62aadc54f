"""The netlink connections to the routers. One thread and one event loop serve them all."""

import asyncio
import os
import threading
from collections.abc import Callable, Coroutine, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, TypeVar

from pyroute2 import AsyncIPRoute, NetlinkError

from controllers import addressing
from controllers.dataplanes.base import LinkReports, by_router
from controllers.dataplanes.kernel.filters import FilterTable
from controllers.dataplanes.kernel.routes import RouteTable
from controllers.dataplanes.readback import repair_notes
from controllers.errors import DataplaneError
from controllers.tables import Entry, Key, Match
from controllers.topology import Topology

_RTMGRP_LINK = 1
_UP_AND_RUNNING = 0x1 | 0x40 | 0x10000  # IFF_UP, IFF_RUNNING and IFF_LOWER_UP
_LOOPBACK = 1

T = TypeVar("T")


class KernelRouter:
    """One router's netlink sockets: one changes its tables, and the other gets its link events.

    Create it inside the router's network namespace, on the thread that will use it. A router has no
    daemon whose restart could be seen, so each restart gives `lo` a new alias as a sign.
    """

    def __init__(self, name: str, topology: Topology, links: LinkReports, counting: bool) -> None:
        self._name = name
        self._links = links
        self._arcs = {addressing.ifindex(arc): arc for arc in topology.arcs_from[name]}
        self._alias: str | None = None
        self._restarted = threading.Event()
        # Only for routes, so that local repair never waits for tc.
        self._routes_lock = asyncio.Lock()
        self._requests, self._events = AsyncIPRoute(), AsyncIPRoute()
        for client in (self._requests, self._events):
            # Open it now, in this namespace: pyroute2 opens it on first use.
            client.socket  # noqa: B018
        self._routes = RouteTable(name, topology, self._requests)
        self._filters = FilterTable(name, topology, self._requests, counting)

    async def connect(self) -> None:
        await self._events.bind(_RTMGRP_LINK)
        for index in (_LOOPBACK, *self._arcs):
            (message,) = await self._requests.link("get", index=index)
            if index == _LOOPBACK:
                self._alias = message.get_attr("IFLA_IFALIAS")
            await self._on_link_message(message)
        with self._explaining_errors("its base rules"):
            await self._routes.install_base()

    async def apply(self, install: Sequence[Entry], remove: Sequence[Match]) -> None:
        for match in remove:
            with self._explaining_errors(f"removal of {match}"):
                async with self._routes_lock:
                    await self._routes.remove(match)
                await self._filters.remove(match)
        for entry in install:
            with self._explaining_errors(entry):
                await self._filters.install(entry)
                async with self._routes_lock:
                    await self._routes.install(entry)

    async def verify(self) -> None:
        """Read the routes back, and compare them with the entries."""
        async with self._routes_lock:
            await self._routes.verify()

    async def reconcile(self, entries: Sequence[Entry]) -> list[str]:
        with self._explaining_errors("the repair of its tables"):
            of_filters, no_filters = await self._filters.reconcile(entries)
            async with self._routes_lock:
                of_routes, no_routes = await self._routes.reconcile(entries)
        # Report a whole entry that was missing or unexpected once, and not its filter too.
        whole = {(f"the filter for {thing}", fault) for thing, fault in of_routes}
        differences = of_routes + [each for each in of_filters if each not in whole]
        return repair_notes(self._name, differences, no_routes and no_filters)

    def take_restart(self) -> bool:
        """Whether the router has restarted since the last call. Any thread may call this."""
        if restarted := self._restarted.is_set():
            self._restarted.clear()
        return restarted

    async def watch(self) -> None:
        """Local repair: act on the router's own link events, without asking the engine."""
        while True:
            async for message in self._events.get():
                await self._on_link_message(message)

    async def _on_link_message(self, message: Any) -> None:
        arc = self._arcs.get(message["index"])
        up = message["flags"] & _UP_AND_RUNNING == _UP_AND_RUNNING
        if arc and up == (arc in self._routes.down):
            async with self._routes_lock:
                await self._routes.repair(arc)
            self._links.report(arc, up)
        elif message["index"] == _LOOPBACK and message.get_attr("IFLA_IFALIAS") != self._alias:
            self._alias = message.get_attr("IFLA_IFALIAS")
            self._routes.forget_neighbours()
            self._restarted.set()

    @contextmanager
    def _explaining_errors(self, subject: object) -> Iterator[None]:
        try:
            yield
        except NetlinkError as error:
            raise DataplaneError(
                f"the kernel of router {self._name} refused [{subject}]: {os.strerror(error.code)}"
            ) from None


class KernelDataplane:
    """`inside(router)` puts the calling thread in that router's network namespace.

    With `counting`, each label and FEC has a tc filter that counts its packets.
    """

    def __init__(
        self,
        topology: Topology,
        inside: Callable[[str], AbstractContextManager[None]],
        counting: bool,
    ) -> None:
        self.links = LinkReports(topology)
        self._topology = topology
        self._inside = inside
        self._counting = counting
        self._routers: dict[str, KernelRouter] = {}
        self._watchers: dict[str, asyncio.Task[None]] = {}
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    def connect(self) -> None:
        self._run(map(self._connect, self._topology.routers))

    def apply(self, install: Sequence[Entry], remove: Sequence[Key]) -> None:
        changes = by_router(install, remove)
        self._run(self._routers[router].apply(*change) for router, change in changes.items())

    def verify(self) -> None:
        for name, watcher in self._watchers.items():
            if watcher.done():
                raise DataplaneError(f"local repair on {name} stopped: {watcher.exception()!r}")
        self._run(router.verify() for router in self._routers.values())

    def reconcile(self, entries: Sequence[Entry]) -> list[str]:
        parts = by_router(entries)
        repairs = (router.reconcile(parts[name][0]) for name, router in self._routers.items())
        return [note for notes in self._run(repairs) for note in notes]

    def take_restarted(self) -> frozenset[str]:
        return frozenset(name for name, router in self._routers.items() if router.take_restart())

    async def _connect(self, name: str) -> None:
        with self._inside(name):
            router = KernelRouter(name, self._topology, self.links, self._counting)
        self._routers[name] = router
        await router.connect()
        self._watchers[name] = asyncio.create_task(router.watch())

    def _run(self, coroutines: Iterable[Coroutine[Any, Any, T]]) -> list[T]:
        """Run all the coroutines to their end, and then raise the first failure, if any."""

        async def together() -> list[T | BaseException]:
            return await asyncio.gather(*coroutines, return_exceptions=True)

        results = []
        for outcome in asyncio.run_coroutine_threadsafe(together(), self._loop).result():
            if isinstance(outcome, BaseException):
                raise outcome
            results.append(outcome)
        return results

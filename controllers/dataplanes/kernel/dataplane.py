"""The dataplane itself: one thread and one event loop serve all the routers' sockets."""

import asyncio
import threading
from collections.abc import Callable, Coroutine, Iterable, Sequence
from contextlib import AbstractContextManager
from typing import Any, TypeVar

from controllers.dataplanes.base import LinkReports, by_router
from controllers.dataplanes.kernel.router import KernelRouter
from controllers.errors import DataplaneError
from controllers.tables import Entry, Key
from controllers.topology import Topology

T = TypeVar("T")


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
        said = self._run(router.reconcile(parts[name][0]) for name, router in self._routers.items())
        return [sentence for sentences in said for sentence in sentences]

    def take_restarted(self) -> frozenset[str]:
        return frozenset(name for name, router in self._routers.items() if router.take_restart())

    async def _connect(self, name: str) -> None:
        with self._inside(name):
            router = KernelRouter(name, self._topology, self.links, self._counting)
        self._routers[name] = router
        await router.connect()
        self._watchers[name] = asyncio.create_task(router.watch())

    def _run(self, works: Iterable[Coroutine[Any, Any, T]]) -> list[T]:
        """Finish all of the works, even if one fails, and then raise the first failure."""

        async def together() -> list[T | BaseException]:
            return await asyncio.gather(*works, return_exceptions=True)

        results = []
        for outcome in asyncio.run_coroutine_threadsafe(together(), self._loop).result():
            if isinstance(outcome, BaseException):
                raise outcome
            results.append(outcome)
        return results

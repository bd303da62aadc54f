"""The dataplane itself: one thread and one event loop serve all the routers' sockets."""

import asyncio
import threading
from collections import defaultdict
from collections.abc import Callable, Coroutine, Iterable, Sequence
from contextlib import AbstractContextManager
from typing import Any

from controllers.dataplanes.kernel.router import KernelRouter
from controllers.dataplanes.links import LinkReports
from controllers.errors import DataplaneError
from controllers.tables import Entry, Key, Match
from controllers.topology import Topology

_Work = Coroutine[Any, Any, None]


class KernelDataplane:
    """`inside(router)` puts the calling thread in that router's network namespace."""

    def __init__(
        self, topology: Topology, inside: Callable[[str], AbstractContextManager[None]]
    ) -> None:
        self.links = LinkReports(topology)
        self._topology = topology
        self._inside = inside
        self._routers: dict[str, KernelRouter] = {}
        self._watchers: dict[str, asyncio.Task[None]] = {}
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    def connect(self) -> None:
        self._run(map(self._connect, self._topology.routers))

    def apply(self, install: Sequence[Entry], remove: Sequence[Key]) -> None:
        changes: dict[str, tuple[list[Entry], list[Match]]] = defaultdict(lambda: ([], []))
        for entry in install:
            changes[entry.router][0].append(entry)
        for router, match in remove:
            changes[router][1].append(match)
        self._run(self._routers[router].apply(*change) for router, change in changes.items())

    def verify(self) -> None:
        for name, watcher in self._watchers.items():
            if watcher.done():
                raise DataplaneError(f"local repair on {name} stopped: {watcher.exception()!r}")
        self._run(router.verify() for router in self._routers.values())

    async def _connect(self, name: str) -> None:
        with self._inside(name):
            router = self._routers[name] = KernelRouter(name, self._topology, self.links)
        await router.connect()
        self._watchers[name] = asyncio.create_task(router.watch())

    def _run(self, works: Iterable[_Work]) -> None:
        """Finish all of the works, even if one fails, and then raise the first failure."""

        async def together() -> list[BaseException | None]:
            return await asyncio.gather(*works, return_exceptions=True)

        for failure in asyncio.run_coroutine_threadsafe(together(), self._loop).result():
            if failure:
                raise failure

"""A live lab's routers as its controller has them: their tables, their links and their restarts."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence

from controllers.dataplanes.base import PATIENCE_S
from controllers.errors import DataplaneError, LabError
from controllers.tables import Entry, Key
from testbed.backend import UpdateQueue
from testbed.emulated.network.mininet_network import LabNetwork
from testbed.emulated.southbound import Southbound

_RETRY_S = 1.0


class Control:
    """With `outlives`, the southbound process goes on while there is no controller."""

    def __init__(
        self, network: LabNetwork, southbound: Southbound, bulletin: UpdateQueue, outlives: bool
    ) -> None:
        self._network = network
        self._southbound = southbound
        self._bulletin = bulletin
        self._outlives = outlives
        self._wanted = False
        self._life = threading.Condition()
        self._links = threading.RLock()
        self._returned = threading.Condition()
        self._returns: Counter[str] = Counter()

    def attach(self) -> None:
        with self._life:
            if not self._southbound.alive:
                self._southbound.start()
            self._wanted = True
            self._life.notify()
        self._read_links()

    def detach(self) -> None:
        if self._outlives:
            return
        with self._life:
            self._wanted = False
            self._southbound.stop()
        with self._returned:
            self._returned.notify_all()

    def apply(self, install: Sequence[Entry], remove: Sequence[Key]) -> None:
        self._southbound.call("apply", install, remove)

    def reconcile(self, entries: Sequence[Entry]) -> list[str]:
        return list(self._southbound.call("reconcile", entries))

    def set_failed_links(self, links: frozenset[int]) -> None:
        with self._links:
            self._network.set_failed_links(links)
            self._southbound.call("await_links", links)
            self._read_links()

    def restart(self, router: str, restart: Callable[[str], None]) -> None:
        """Call `restart`, and wait until the router is back."""
        before = self._returns[router]
        restart(router)
        with self._returned:
            self._returned.wait_for(
                lambda: self._returns[router] > before or not self._wanted, PATIENCE_S
            )
        if self._returns[router] == before:
            raise DataplaneError(f"router {router} has not come back to the controller")

    def follow(self, log: Callable[[str], None]) -> None:
        """Post what the routers report, for ever, and replace a southbound process that dies."""
        while True:
            try:
                with self._life:
                    self._life.wait_for(lambda: self._wanted)
                    if not self._southbound.alive:
                        log("starting the southbound process again")
                        self._southbound.start()
                        self._post(frozenset(self._network.routers))  # It knows no tables.
                self._post(self._southbound.call("await_change"))
            except LabError as error:
                with self._life:
                    if not self._wanted:
                        continue
                log(str(error))
                time.sleep(_RETRY_S)

    def _post(self, restarted: frozenset[str]) -> None:
        self._bulletin.post(restarted=restarted)
        with self._returned:
            self._returns.update(restarted)
            self._returned.notify_all()
        self._read_links()

    def _read_links(self) -> None:
        with self._links:  # So that no older state is posted after a newer one.
            self._bulletin.post(failed_links=self._southbound.call("failed_links"))

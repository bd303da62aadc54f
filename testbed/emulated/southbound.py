"""The controller's side of the routers, in a process that can die and be replaced."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection, Pipe
from multiprocessing.reduction import recv_handle, send_handle
from typing import Any

from controllers.dataplanes.base import LiveDataplane
from controllers.errors import DataplaneError
from controllers.tables import Entry, Key
from testbed.sandbox.calls import Caller, CallServer, Channel

_LOOK_EVERY_S = 0.05


class Southbound:
    """Make it while this process has one thread.

    It forks a nursery, which stays as this process is now, with all imported, and forks the rest.
    """

    def __init__(self, connect: Callable[[], LiveDataplane]) -> None:
        self._caller: Caller | None = None
        self._reader: threading.Thread | None = None
        self._nursery, theirs = Pipe()
        with theirs:
            self._nursery_pid = _fork(lambda: _nurse(theirs, connect), close=self._nursery)

    @property
    def alive(self) -> bool:
        return self._reader is not None and self._reader.is_alive()

    def start(self) -> None:
        """Replace the process with one that has reached the routers. One thread at a time."""
        self.stop()
        ours, theirs = Pipe()
        with theirs:
            send_handle(self._nursery, theirs.fileno(), self._nursery_pid)
        wire = Channel(ours)
        caller = Caller(wire.send)
        self._reader = threading.Thread(target=_read, args=[wire, caller], daemon=True)
        self._reader.start()
        try:
            caller.call("connect")
        except BaseException:
            self.stop()
            raise
        self._caller = caller

    def stop(self) -> None:
        if self._reader:
            self._caller = None
            self._nursery.send(None)
            self._reader.join()
            self._reader = None

    def call(self, method: str, *arguments: object) -> Any:
        """Call a method of `_Session`."""
        if (caller := self._caller) is None:
            raise _lost()
        return caller.call(method, *arguments)


class _Session:
    def __init__(self, connect: Callable[[], LiveDataplane]) -> None:
        self._connect = connect
        self._writing = threading.Lock()
        self._told: frozenset[int] = frozenset()

    def connect(self) -> None:
        self._dataplane = self._connect()

    def apply(self, install: Sequence[Entry], remove: Sequence[Key]) -> None:
        with self._writing:
            self._dataplane.apply(install, remove)

    def reconcile(self, entries: Sequence[Entry]) -> list[str]:
        with self._writing:
            return self._dataplane.reconcile(entries)

    def failed_links(self) -> frozenset[int]:
        self._told = frozenset(self._dataplane.links.failed_links())
        return self._told

    def await_links(self, failed: frozenset[int]) -> None:
        self._dataplane.links.wait_for(failed)

    def await_change(self) -> frozenset[str]:
        """Wait until `failed_links` has a new answer, or routers have restarted, and name those."""
        while not (restarted := self._dataplane.take_restarted()) and not self._links_changed():
            time.sleep(_LOOK_EVERY_S)
        return frozenset(restarted)

    def _links_changed(self) -> bool:
        return self._dataplane.links.failed_links() != self._told


def _lost() -> DataplaneError:
    return DataplaneError("the process that programs the routers has ended")


def _read(wire: Channel, caller: Caller) -> None:
    try:
        wire.read(caller.take)
    finally:
        caller.hang_up(_lost)
        wire.close()


def _fork(work: Callable[[], None], close: Connection) -> int:
    if pid := os.fork():
        return pid
    try:
        close.close()
        work()
    finally:
        os._exit(0)


def _nurse(orders: Connection, connect: Callable[[], LiveDataplane]) -> None:
    sys.stdout = sys.stderr = sys.__stderr__  # Two processes cannot share the job's line.

    def serve() -> None:
        wire = Channel(connection)
        wire.read(CallServer(_Session(connect), wire.send).take)

    while True:
        with Connection(recv_handle(orders)) as connection:
            child = _fork(serve, close=orders)
        orders.recv()
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)

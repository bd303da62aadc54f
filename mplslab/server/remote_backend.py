"""A backend in another process.

The controller calls the lab daemon, and the lab daemon calls the job in its sandbox.
"""

import contextlib
import socket
import threading
from collections.abc import Callable, Generator, Mapping, Sequence
from multiprocessing.connection import Connection
from pathlib import Path

from controllers.dataplanes.readback import RouterTable
from controllers.errors import LabError, SetupError
from controllers.signalling.agents.orders import Order, Report
from controllers.signalling.agents.transport import Counts, Cursor
from controllers.tables import Entry, Fec, Key
from mplslab.server.sockets import dial
from testbed.backend import (
    CommandExit,
    CommandOutput,
    ProbeResult,
    ServedBackend,
    Shell,
    TrafficReport,
    Tunnel,
    Updates,
)
from testbed.sandbox.calls import Caller, Channel
from testbed.streams import Stream


class RemoteBackend:
    """A `LiveBackend` that passes each call on. It copies collections, so that they pickle."""

    def __init__(self, caller: Caller[ServedBackend]) -> None:
        self._caller = caller

    def apply(self, install: Sequence[Entry], remove: Sequence[Key]) -> None:
        self._caller.call(ServedBackend.apply, list(install), list(remove))

    def notes(self) -> list[str]:
        return self._caller.call(ServedBackend.notes)

    def reconcile(self, entries: Sequence[Entry]) -> list[str]:
        return self._caller.call(ServedBackend.reconcile, list(entries))

    def publish(self, tunnels: Mapping[str, Tunnel | None], everything: bool = False) -> None:
        self._caller.call(ServedBackend.publish, dict(tunnels), everything)

    def set_failed_links(self, links: frozenset[int]) -> None:
        self._caller.call(ServedBackend.set_failed_links, frozenset(links))

    def restart_router(self, router: str) -> None:
        self._caller.call(ServedBackend.restart_router, router)

    def updates(self, wait_s: float) -> Updates:
        return self._caller.call(ServedBackend.updates, wait_s)

    def start_traffic(self, name: str, stream: Stream, fec: Fec, seconds: float) -> None:
        self._caller.call(ServedBackend.start_traffic, name, stream, fec, seconds)

    def stop_traffic(self, name: str) -> None:
        self._caller.call(ServedBackend.stop_traffic, name)

    def traffic(self) -> list[TrafficReport]:
        return self._caller.call(ServedBackend.traffic)

    def order_agent(self, router: str, order: Order) -> None:
        self._caller.call(ServedBackend.order_agent, router, order)

    def agent_reports(self, cursor: Cursor, wait_s: float) -> tuple[Cursor, list[Report]]:
        return self._caller.call(ServedBackend.agent_reports, cursor, wait_s)

    def agent_counts(self) -> Counts:
        return self._caller.call(ServedBackend.agent_counts)

    def execute(
        self, router: str, on_host: bool, command: Sequence[str], stdin: bytes, limit_s: float
    ) -> Generator[CommandOutput | CommandExit, None, None]:
        return self._caller.iterate(
            ServedBackend.execute, router, on_host, list(command), stdin, limit_s
        )

    def open_shell(
        self, key: str, shell: Shell
    ) -> Generator[CommandOutput | CommandExit, None, None]:
        return self._caller.iterate(ServedBackend.open_shell, key, shell)

    def type_in_shell(self, key: str, data: bytes, size: tuple[int, int] | None) -> int:
        return self._caller.call(ServedBackend.type_in_shell, key, data, size)

    def tables(self, routers: Sequence[str]) -> list[RouterTable]:
        return self._caller.call(ServedBackend.tables, list(routers))

    def probe(self, ingress: str, fec: Fec, dscp: int, settled: bool = False) -> ProbeResult:
        return self._caller.call(ServedBackend.probe, ingress, fec, dscp, settled)


class SandboxBackend(RemoteBackend):
    """The emulated backend as the lab daemon sees it. `notes` are about its host."""

    def __init__(self, caller: Caller[ServedBackend], notes: list[str]) -> None:
        super().__init__(caller)
        self._notes = notes

    def notes(self) -> list[str]:
        return self._notes

    def attach(self) -> None:
        self._caller.call(ServedBackend.attach)

    def detach(self) -> None:
        self._caller.call(ServedBackend.detach)


class ConnectedBackend(RemoteBackend):
    """The controller's connection. Once the lab daemon has ended, every call raises `gone()`."""

    def __init__(self, address: Path, gone: Callable[[], LabError]) -> None:
        try:
            self._socket = dial(address)
        except PermissionError:
            raise SetupError(f"{address} is another user's: run the command with sudo") from None
        except OSError:
            raise gone() from None
        connection = Connection(self._socket.dup().detach())
        try:
            if refusal := connection.recv():
                raise refusal
        except BaseException as error:
            connection.close()
            self._socket.close()
            if isinstance(error, EOFError | OSError):
                raise gone() from None
            raise
        channel = Channel(connection)
        super().__init__(Caller(channel.send))
        self._reader = threading.Thread(target=self._read, args=[channel, gone], daemon=True)
        self._reader.start()

    def close(self) -> None:
        """Make way for another controller. Calls that still wait raise `LabError`."""
        self._caller.hang_up(lambda: LabError("the connection to the lab's network is closed"))
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._reader.join()
        self._socket.close()

    def _read(self, channel: Channel, gone: Callable[[], LabError]) -> None:
        try:
            channel.read(self._caller.take)
        finally:
            self._caller.hang_up(gone)
            channel.close()

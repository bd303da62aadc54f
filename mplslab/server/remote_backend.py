"""A backend in another process.

The controller calls the lab daemon, and the lab daemon calls the job in its sandbox.
"""

import contextlib
import socket
import threading
from collections.abc import Callable, Generator, Sequence
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Concatenate, ParamSpec, TypeVar

from controllers.errors import LabError, SetupError
from mplslab.server.sockets import dial
from testbed.backend import CommandExit, CommandOutput, ServedBackend, Shell
from testbed.sandbox.calls import Caller, Channel, Relay

P = ParamSpec("P")
R = TypeVar("R")


def _remote(
    method: Callable[Concatenate[ServedBackend, P], R],
) -> Callable[Concatenate["RemoteBackend", P], R]:
    """A method that calls `method` in the other process. Its arguments must be picklable."""

    def call(self: "RemoteBackend", /, *arguments: P.args, **keywords: P.kwargs) -> R:
        return self.caller.call(method, *arguments, **keywords)

    return call


class RemoteBackend(Relay[ServedBackend]):
    """A `LiveBackend` that passes each call on."""

    notes = _remote(ServedBackend.notes)
    apply = _remote(ServedBackend.apply)
    reconcile = _remote(ServedBackend.reconcile)
    publish = _remote(ServedBackend.publish)
    set_metrics = _remote(ServedBackend.set_metrics)
    set_failed_links = _remote(ServedBackend.set_failed_links)
    restart_router = _remote(ServedBackend.restart_router)
    entry_readings = _remote(ServedBackend.entry_readings)
    updates = _remote(ServedBackend.updates)
    start_traffic = _remote(ServedBackend.start_traffic)
    stop_traffic = _remote(ServedBackend.stop_traffic)
    traffic = _remote(ServedBackend.traffic)
    order_agent = _remote(ServedBackend.order_agent)
    agent_reports = _remote(ServedBackend.agent_reports)
    agent_counts = _remote(ServedBackend.agent_counts)
    type_in_shell = _remote(ServedBackend.type_in_shell)
    tables = _remote(ServedBackend.tables)
    probe = _remote(ServedBackend.probe)
    routes = _remote(ServedBackend.routes)
    set_costs = _remote(ServedBackend.set_costs)
    neighbours = _remote(ServedBackend.neighbours)
    start_application = _remote(ServedBackend.start_application)
    application = _remote(ServedBackend.application)

    def execute(
        self, router: str, on_host: bool, command: Sequence[str], stdin: bytes, limit_s: float
    ) -> Generator[CommandOutput | CommandExit, None, None]:
        return self.caller.iterate(ServedBackend.execute, router, on_host, command, stdin, limit_s)

    def open_shell(
        self, key: str, shell: Shell
    ) -> Generator[CommandOutput | CommandExit, None, None]:
        return self.caller.iterate(ServedBackend.open_shell, key, shell)


class SandboxBackend(RemoteBackend):
    """The emulated backend as the lab daemon sees it."""

    attach = _remote(ServedBackend.attach)
    detach = _remote(ServedBackend.detach)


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
        self.caller.hang_up(lambda: LabError("the connection to the lab's network is closed"))
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._reader.join()
        self._socket.close()

    def _read(self, channel: Channel, gone: Callable[[], LabError]) -> None:
        try:
            channel.read(self.caller.take)
        finally:
            self.caller.hang_up(gone)
            channel.close()

"""Connect os-ken to a switch's Unix socket, and again whenever the connection breaks.

The controller connects to each switch. If the switch connected instead, it would wait a second or
more whenever it found no controller.
"""

import contextlib
import socket
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

_RECONNECT_S = 0.05

NewDatapath = Callable[[socket.socket], Any]


class UnixSocket(socket.socket):
    datapath: Any = None

    def setsockopt(self, *_: Any) -> None:
        """os-ken sets TCP_NODELAY on every connection, which a Unix socket refuses."""

    def close(self) -> None:
        """Wake os-ken's sending thread, since only then does os-ken report the disconnection."""
        super().close()
        if self.datapath:
            self.datapath.send(b"", close_socket=True)


def dial(address: Path) -> UnixSocket | None:
    try:
        connection = UnixSocket(socket.AF_UNIX)
    except PermissionError:  # A confined process has only the connections that it made before.
        return None
    if connection.connect_ex(str(address)):
        connection.close()
        return None
    return connection


def stay_connected(address: Path, first: UnixSocket | None, new_datapath: NewDatapath) -> None:
    """Serve the `first` connection, if there is one, and each later one, in a new thread."""
    threading.Thread(target=_serve, args=[address, first, new_datapath], daemon=True).start()


def _serve(address: Path, connection: UnixSocket | None, new_datapath: NewDatapath) -> None:
    while True:
        if connection:
            connection.datapath = new_datapath(connection)
            with contextlib.closing(connection.datapath) as datapath:
                datapath.serve()
        time.sleep(_RECONNECT_S)
        connection = dial(address)

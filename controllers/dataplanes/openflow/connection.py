"""The controller's connection to one switch.

The controller calls the switch. A switch that called would wait a second or more whenever it
found no controller.
"""

import contextlib
import socket
import threading
import time
from pathlib import Path
from typing import Any

from os_ken.controller.controller import Datapath

_REDIAL_S = 0.05


class _UnixSocket(socket.socket):
    datapath: Any = None

    def setsockopt(self, *_: Any) -> None:
        """os-ken sets TCP_NODELAY on every connection, which a Unix socket refuses."""

    def close(self) -> None:
        """os-ken tells nobody that a switch has left until its sending thread has been woken."""
        super().close()
        if self.datapath:
            self.datapath.send(b"", close_socket=True)


def keep_calling(router: str, address: Path) -> bool:
    """Hold a connection, whose `address` is the router's name, and call again when it breaks.

    Return whether the first call was answered.
    """
    first = _call(address)
    threading.Thread(target=_serve, args=[router, address, first], daemon=True).start()
    return first is not None


def _call(address: Path) -> _UnixSocket | None:
    connection = _UnixSocket(socket.AF_UNIX)
    if connection.connect_ex(str(address)):
        connection.close()
        return None
    return connection


def _serve(router: str, address: Path, connection: _UnixSocket | None) -> None:
    while True:
        if connection:
            connection.datapath = Datapath(connection, router)
            with contextlib.closing(connection.datapath) as datapath:
                datapath.serve()
        time.sleep(_REDIAL_S)
        connection = _call(address)

"""The keeper's socket, which lets in one controller at a time."""

import contextlib
import socket
import threading
from multiprocessing.connection import Connection
from typing import Protocol

from controllers.errors import LabError
from experiments.live.detached import log
from experiments.live.rig import Rig
from testbed.live.calls import Answerer, Wire

_NOTICE_S = 1.0
"""How long a controller that is dying may take to hang up."""


class KeptRig(Rig, Protocol):
    def attach(self) -> None:
        """A controller has come."""

    def detach(self) -> None:
        """It has gone. Its calls must return soon, and take no news that is its successor's."""


class Door:
    def __init__(self, server: socket.socket, rig: KeptRig) -> None:
        self._server = server
        self._rig = rig
        self._connected = threading.Lock()
        self._latest: Wire | None = None
        self._served = threading.Lock()
        """Held for longer, so that no call of a dead controller lands after its successor's."""
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        while True:
            wire = Wire(Connection(self._server.accept()[0].detach()))
            threading.Thread(target=self._admit, args=[wire], daemon=True).start()

    def _admit(self, wire: Wire) -> None:
        with contextlib.closing(wire):
            while not self._connected.acquire(timeout=_NOTICE_S):
                if self._latest and not self._latest.has_hung_up():
                    wire.send(LabError("the lab has a controller already"))
                    return
            self._latest = wire
            with self._served:
                answerer = Answerer(self._rig, wire.send)
                try:
                    self._rig.attach()
                    log.info("a controller has connected")
                    wire.send(None)
                    wire.read(answerer.take)
                    log.info("the controller has gone")
                except LabError as error:
                    log.error("a controller could not connect: %s", error)
                    wire.send(error)
                finally:
                    self._connected.release()
                    with contextlib.suppress(LabError):
                        self._rig.detach()
                    answerer.finish()

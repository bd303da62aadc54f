"""JOINED: The keeper's socket, which lets in one controller at a time.

The keeper's own process: it brings the network up, and serves it until one of them ends.
"""

import contextlib
import socket
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Protocol

from controllers.errors import LabError
from mplslab.server import lab_daemon
from mplslab.server.daemon_main import Startup, log
from mplslab.server.remote_backend import SandboxBackend
from mplslab.server.sockets import listen
from testbed import backend
from testbed.backend import BackendConfig, LiveBackend
from testbed.launch.footprint import Footprint
from testbed.sandbox import machine
from testbed.sandbox.calls import Caller, CallServer, Channel, Reply
from testbed.sandbox.messages import Progress

_NOTICE_S = 1.0
"""How long a controller that is dying may take to hang up."""


class ServedBackend(LiveBackend, Protocol):
    def attach(self) -> None:
        """A controller has come."""

    def detach(self) -> None:
        """It has gone. Its calls must return soon, and take no news that is its successor's."""


class ControllerListener:
    def __init__(self, server: socket.socket, backend: ServedBackend) -> None:
        self._server = server
        self._backend = backend
        self._connected = threading.Lock()
        self._latest: Channel | None = None
        self._served = threading.Lock()
        """Held for longer, so that no call of a dead controller lands after its successor's."""
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        while True:
            wire = Channel(Connection(self._server.accept()[0].detach()))
            threading.Thread(target=self._admit, args=[wire], daemon=True).start()

    def _admit(self, wire: Channel) -> None:
        with contextlib.closing(wire):
            while not self._connected.acquire(timeout=_NOTICE_S):
                if self._latest and not self._latest.has_hung_up():
                    wire.send(LabError("the lab has a controller already"))
                    return
            self._latest = wire
            with self._served:
                answerer = CallServer(self._backend, wire.send)
                try:
                    self._backend.attach()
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
                        self._backend.detach()
                    answerer.finish()


def keep(startup: Startup, folder: Path, config: BackendConfig) -> None:
    backend.check_config(config)
    address = lab_daemon.daemon(folder).file("sock")

    def serve(backend: ServedBackend) -> None:
        ControllerListener(listen(address), backend)
        startup.ready()

    try:
        if config.dataplane == "sim":
            _keep_simulated(config, serve)
        else:
            _keep_emulated(config, serve, startup.stage)
    finally:
        address.unlink(missing_ok=True)


def _keep_simulated(config: BackendConfig, serve: Callable[[ServedBackend], None]) -> None:
    from testbed.simulated.backend import SimulatedBackend

    serve(SimulatedBackend(config))
    while True:
        time.sleep(1)  # A signal that goes to another thread is acted on when this wakes.


def _keep_emulated(
    config: BackendConfig, serve: Callable[[ServedBackend], None], stage: Callable[[str], None]
) -> None:
    machine.require_programs(config.dataplane)
    machine.require_snmp()
    from testbed.emulated.backend import live  # Linux only, unlike the simulator.
    from testbed.emulated.routers import base
    from testbed.launch.host import live_memory_for, open_host

    stage("checking this machine")
    with open_host(
        config.dataplane,
        vm=config.vm,
        virtual_time=False,
        memory_mb=live_memory_for(config.topology),
        stage=stage,
        note=log.info,
        footprint=Footprint(
            config.topology,
            config.dataplane,
            snmp=True,
            agents=bool(config.agents),
            live=True,
        ),
    ) as host:
        caller = Caller(host.sandbox.tell)

        def on_message(message: Reply | Progress | None) -> None:
            if isinstance(message, Reply):
                caller.take(message)
            elif message:
                stage(message.stage)
            else:
                serve(SandboxBackend(caller, host.notes()))

        start = base.starter(config.dataplane)
        stage("loading the lab")
        host.sandbox.call(live, config, start, host.features.netem, listener=on_message)

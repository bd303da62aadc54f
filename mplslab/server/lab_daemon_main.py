"""The lab daemon's process: it builds the network, and serves it to one controller at a time."""

import contextlib
import socket
import threading
import time
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path

from controllers.dataplanes.kinds import dataplane_kind
from controllers.errors import LabError
from mplslab.server.daemon import Startup, log
from mplslab.server.remote_backend import SandboxBackend
from mplslab.server.sockets import listen
from testbed.backend import BackendConfig, ServedBackend, check_config
from testbed.launch.footprint import Footprint
from testbed.sandbox import machine
from testbed.sandbox.calls import Caller, CallServer, Channel, Reply
from testbed.sandbox.messages import Progress

_NOTICE_S = 1.0
"""How long a controller that is dying may take to hang up."""

_Note = Callable[[str], None]


class ControllerListener:
    """Accepts connections on the lab daemon's socket, and serves one controller at a time."""

    def __init__(
        self, server: socket.socket, backend: ServedBackend, note: _Note = log.info
    ) -> None:
        self._server = server
        self._note = note
        self._backend = backend
        self._connected = threading.Lock()
        self._latest: Channel | None = None
        self._served = threading.Lock()
        """Held until a controller's last call has ended, so none lands after the next's calls."""
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        while True:
            channel = Channel(Connection(self._server.accept()[0].detach()))
            threading.Thread(target=self._admit, args=[channel], daemon=True).start()

    def _admit(self, channel: Channel) -> None:
        with contextlib.closing(channel):
            while not self._connected.acquire(timeout=_NOTICE_S):
                if self._latest and not self._latest.has_hung_up():
                    channel.send(LabError("the lab has a controller already"))
                    return
            self._latest = channel
            with self._served:
                server = CallServer(self._backend, channel.send)
                try:
                    self._backend.attach()
                    self._note("a controller has connected")
                    channel.send(None)
                    channel.read(server.take)
                    self._note("the controller has gone")
                except LabError as error:
                    self._note(f"a controller could not connect: {error}")
                    channel.send(error)
                finally:
                    self._connected.release()
                    with contextlib.suppress(LabError):
                        self._backend.detach()
                    server.finish()


def _listen(address: Path, backend: ServedBackend, note: _Note = log.info) -> None:
    ControllerListener(listen(address), backend, note)


def serve_network(startup: Startup, address: Path, config: BackendConfig) -> None:
    check_config(config)

    def serve(backend: ServedBackend | None) -> None:
        """With no `backend`, the sandbox is listening already."""
        if backend:
            _listen(address, backend)
        startup.ready()

    try:
        if dataplane_kind(config.dataplane).simulated:
            _serve_simulated(config, serve)
        else:
            _serve_emulated(config, address, serve, startup.stage)
    finally:
        address.unlink(missing_ok=True)


def _serve_simulated(config: BackendConfig, serve: Callable[[ServedBackend], None]) -> None:
    from testbed.simulated.live import SimulatedLiveBackend

    serve(SimulatedLiveBackend(config))
    while True:
        time.sleep(1)  # A signal that goes to another thread is acted on when this wakes.


def _serve_emulated(
    config: BackendConfig,
    address: Path,
    serve: Callable[[ServedBackend | None], None],
    stage: Callable[[str], None],
) -> None:
    machine.require_programs(config.dataplane)
    machine.require_snmp()
    from testbed.emulated.live import serve_lab  # Linux only, unlike the simulator.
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
            frr=config.frr,
        ),
    ) as host:
        caller = Caller[ServedBackend](host.sandbox.tell)

        def on_message(message: Reply | Progress | None) -> None:
            if isinstance(message, Reply):
                caller.take(message)
            elif message:
                stage(message.stage)
            else:
                serve(SandboxBackend(caller) if host.in_vm else None)

        platform = host.platform()
        stage("loading the lab")
        # Only a guest needs this process as a relay, which would slow each call.
        direct = None if host.in_vm else partial(_listen, address)
        host.sandbox.call(serve_lab, config, platform, host.notes(), direct, listener=on_message)

"""The controller's process: it serves the API on a Unix socket, and on loopback if asked."""

import os
import signal
import socket
import threading
from contextlib import ExitStack

import uvicorn

from controllers.errors import SetupError
from mplslab.server import lab_daemon, sockets
from mplslab.server.api.application import application
from mplslab.server.api.context import Served
from mplslab.server.controller import Controller
from mplslab.server.daemon_main import Startup
from mplslab.server.home import Home
from mplslab.server.store import Store


def serve(startup: Startup, home: Home, new_network: bool) -> None:
    with ExitStack() as stack:
        store = Store(home.state)
        port = store.settings().port
        listeners = [sockets.listen(home.socket), *([_on_loopback(port)] if port else [])]
        stack.callback(home.socket.unlink, missing_ok=True)
        startup.stage("installing the tables" if new_network else "reading the tables back")
        controller = Controller(store, lab_daemon.connect(home.folder), new_network)
        stack.callback(controller.close)

        def end() -> None:
            home.lab_daemon.stop()
            os.kill(os.getpid(), signal.SIGTERM)

        app = application(home.token_file.read_text().strip())
        app.state.served = Served(controller, home, end)
        config = uvicorn.Config(app, log_config=None, access_log=False, lifespan="off", ws="none")
        config.load()
        threading.Thread(target=uvicorn.Server(config).run, args=[listeners], daemon=True).start()
        startup.ready()
        controller.watch()


def _on_loopback(port: int) -> socket.socket:
    try:
        return sockets.listen_tcp("127.0.0.1", port)
    except OSError as error:
        raise SetupError(f"cannot listen on port {port}: {os.strerror(error.errno or 0)}") from None

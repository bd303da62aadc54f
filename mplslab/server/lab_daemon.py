"""Find, start and connect to the lab daemon, which owns a live lab's network.

It outlives the lab's controllers. Its files and messages call it "keeper".
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from controllers.errors import LabError
from mplslab.server.daemon import Daemon, Startup

if TYPE_CHECKING:
    from mplslab.server.remote_backend import ConnectedBackend
    from testbed.backend import BackendConfig


class LabDaemonGone(LabError):  # noqa: N818
    """The lab daemon has ended, and the network with it."""


def daemon(folder: Path) -> Daemon:
    return Daemon(folder, "keeper")


def start(folder: Path, config: "BackendConfig", stage: Callable[[str], None]) -> None:
    """Return when the network is up. After an error or Ctrl-C, nothing is left running."""
    lab_daemon = daemon(folder)
    lab_daemon.launch(partial(_main, lab_daemon.file("sock"), config), stage)


def connect(folder: Path) -> "ConnectedBackend":
    """Become the lab's one controller, until `close` or the end of this process."""
    from mplslab.server.remote_backend import ConnectedBackend

    lab_daemon = daemon(folder)

    def gone() -> LabDaemonGone:
        lab_daemon.await_end()  # Its sandbox hangs up before the daemon can log the reason.
        log = lab_daemon.file("log")
        return LabDaemonGone(f"the lab's network is not running; {log} says how it ended")

    return ConnectedBackend(lab_daemon.file("sock"), gone)


def _main(address: Path, config: "BackendConfig", startup: Startup) -> None:
    from mplslab.server.lab_daemon_main import serve_network  # Only the daemon needs its imports.

    serve_network(startup, address, config)

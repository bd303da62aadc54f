"""The keeper: the daemon that owns a live lab's network, and outlives its controllers."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from controllers.errors import LabError
from mplslab.server.daemon import Daemon

if TYPE_CHECKING:
    from mplslab.server.remote_backend import ConnectedBackend
    from testbed.backend import BackendConfig


class LabDaemonGone(LabError):  # noqa: N818
    """The keeper has ended, and the network with it."""


def daemon(folder: Path) -> Daemon:
    return Daemon(folder, "keeper")


def start(folder: Path, config: "BackendConfig", stage: Callable[[str], None]) -> None:
    """Return when the network is up. After an error or Ctrl-C, nothing is left running."""
    daemon(folder).launch(
        "mplslab.server.lab_daemon_main:keep", folder.absolute(), config, stage=stage
    )


def running(folder: Path) -> int | None:
    return daemon(folder).pid()


def stop(folder: Path) -> None:
    """Return when the keeper and everything in the lab have gone."""
    daemon(folder).stop()


def connect(folder: Path) -> "ConnectedBackend":
    """Become the lab's one controller, until `close` or the end of this process."""
    from mplslab.server.remote_backend import ConnectedBackend

    keeper = daemon(folder)
    gone = f"the lab's network is not running; {keeper.file('log')} says how it ended"
    return ConnectedBackend(keeper.file("sock"), lambda: LabDaemonGone(gone))

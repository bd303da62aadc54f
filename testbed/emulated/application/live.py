"""The application of a live lab. It goes on without the lab's controller, and can be replaced."""

import threading
import time
from dataclasses import replace
from pathlib import Path

from controllers.dataplanes.base import ROUTER_TIMEOUT_S
from controllers.errors import InputError, PolicyError
from testbed.backend import ApplicationState, BackendConfig, Notice
from testbed.emulated.application.process import ApplicationProcess
from testbed.live_state import UpdateQueue

_PATIENCE_S = 10.0
"""How long a command waits for an application that has loaded. It may go on after that."""


class LiveApplication:
    """A `UserApplication`."""

    def __init__(self, config: BackendConfig, updates: UpdateQueue) -> None:
        self._topology = config.topology
        self._in_vm = config.vm
        self._updates = updates
        self._starting = threading.Lock()
        self._starts = 0
        self._process: ApplicationProcess | None = None

    def start_application(self, file: str) -> None:
        if self._in_vm and self._process:  # The guest caches the host's files, and sees no edit.
            Path("/proc/sys/vm/drop_caches").write_text("3")
        if not Path(file).is_file():
            raise InputError(f"cannot find the application {file}")
        with self._starting:
            if self._process:
                self._process.stop()
            self._starts += 1
            self._post("started", file)
            self._process = process = ApplicationProcess(self._topology, Path(file), self._post)
            try:
                self._settle(process)
            except PolicyError as error:
                raise InputError(str(error)) from None

    def await_switches(self) -> None:
        """Give the application time to program a switch that has restarted."""
        with self._starting:
            if self._process and not self._process.ended:
                try:
                    self._settle(self._process)
                except PolicyError:  # `application` reports it.
                    return

    def application(self, after: int | None = None) -> ApplicationState:
        if self._process is None:
            return ApplicationState("it has not been started")
        return replace(self._process.state(after), starts=self._starts)

    def _settle(self, process: ApplicationProcess) -> None:
        began = loading = time.monotonic()

        def keep_waiting() -> bool:
            nonlocal loading
            now = time.monotonic()
            loading = loading if process.loaded else now
            return now < min(loading + _PATIENCE_S, began + 2 * ROUTER_TIMEOUT_S)

        if process.settle(keep_waiting) is None:
            waited = f"{time.monotonic() - began:.0f} s"
            process.add_error(f"{process.busy_at()}: the application was still busy after {waited}")

    def _post(self, what: str, why: str) -> None:
        self._updates.post(notices=[Notice(None, f"application {what}", why)])

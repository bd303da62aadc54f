"""Users' commands on a live lab's routers and hosts."""

import errno
import threading
from collections.abc import Generator, Sequence

from controllers.errors import InputError
from experiments.live import checks
from experiments.live.rig import Exit, Output
from testbed.live.command import Command
from testbed.live.surroundings import Surroundings
from testbed.network import LabNetwork

MOST_COMMANDS = 64
_NOT_FOUND, _CANNOT_RUN = 127, 126


class Execution:
    def __init__(self, network: LabNetwork, surroundings: Surroundings) -> None:
        self._network = network
        self._surroundings = surroundings
        self._room = threading.Semaphore(MOST_COMMANDS)

    def execute(
        self, router: str, on_host: bool, command: Sequence[str], stdin: bytes, limit_s: float
    ) -> Generator[Output | Exit, None, None]:
        checks.check_node(self._network.topology, router, on_host)
        checks.check_seconds(limit_s, "a command's time limit")
        if not command or not command[0]:
            raise InputError("there is no command to run")
        if any("\0" in word for word in command):
            raise InputError("a command cannot contain a null character")
        if not self._room.acquire(blocking=False):
            raise InputError(f"a lab runs up to {MOST_COMMANDS} commands at once; end one first")
        try:
            yield from self._run(router, on_host, command, stdin, limit_s)
        finally:
            self._room.release()

    def _run(
        self, router: str, on_host: bool, command: Sequence[str], stdin: bytes, limit_s: float
    ) -> Generator[Output | Exit, None, None]:
        try:
            running = Command(
                (self._network.hosts if on_host else self._network.routers)[router],
                command,
                stdin=stdin,
                limit_s=limit_s,
                environment=self._surroundings.environment(router),
                directory=self._surroundings.directory,
            )
        except OSError as error:
            missing = error.errno == errno.ENOENT and error.filename == command[0]
            why = "command not found" if missing else error.strerror
            yield Output("stderr", f"{command[0]}: {why}\n".encode(errors="replace"))
            yield Exit(_NOT_FOUND if missing else _CANNOT_RUN)
            return
        try:
            for channel, data in running.output():
                yield Output(channel, data)
        finally:
            status = running.close()
        yield Exit(status, running.timed_out)

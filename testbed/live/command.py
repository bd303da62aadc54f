"""A user's command on a node, in a process group of its own and under a time limit."""

import contextlib
import os
import select
import signal
import subprocess
import threading
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal

from testbed.live.children import await_end, shell_status
from testbed.nodes import LabNode

Channel = Literal["stdout", "stderr"]

_QUIET_S = 0.5
_LAST_WORDS_S = 1.0
"""How long a command that is told to end has to print its summary."""

_MORE_THAN_A_PIPE = 1 << 20


class Command:
    """Output that nobody reads waits in the pipes, and then holds the command up."""

    def __init__(
        self,
        node: LabNode,
        arguments: Sequence[str],
        *,
        stdin: bytes,
        limit_s: float,
        environment: Mapping[str, str],
        directory: Path,
    ) -> None:
        self.timed_out = False
        self._ending = threading.Lock()
        with node.inside(), os.fdopen(os.memfd_create("stdin"), "r+b") as given:
            given.write(stdin)
            given.seek(0)
            self._process = subprocess.Popen(
                arguments,
                stdin=given,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env=environment,
                cwd=directory,
                start_new_session=True,
            )
        self._timer = threading.Timer(limit_s, self._end, [True])
        self._timer.start()

    def output(self) -> Iterator[tuple[Channel, bytes]]:
        """Until the command ends. When it is quiet, empty output comes twice a second."""
        assert self._process.stdout and self._process.stderr
        pipes: dict[int, Channel] = {
            self._process.stdout.fileno(): "stdout",
            self._process.stderr.fileno(): "stderr",
        }
        readable = select.poll()
        for pipe in pipes:
            readable.register(pipe, select.POLLIN)
        while True:
            ended = await_end(self._process.pid, 0 if pipes else _QUIET_S)
            ready = readable.poll(0 if ended or not pipes else 1000 * _QUIET_S)
            for pipe, _ in ready:
                if data := os.read(pipe, _MORE_THAN_A_PIPE):
                    yield pipes[pipe], data
                else:
                    readable.unregister(pipe)
                    del pipes[pipe]
            if ended:  # What it left in the background may hold the pipes open for ever.
                return
            if not ready:
                yield "stdout", b""

    def close(self) -> int:
        """End what is left of the process group, and return the status as a shell gives it."""
        self._timer.cancel()
        self._end()
        with self._ending, self._process:
            return shell_status(self._process.wait())

    def _end(self, timed_out: bool = False) -> None:
        with self._ending:
            if self._process.returncode is not None:
                return
            if not await_end(self._process.pid, 0):
                self.timed_out = timed_out
                self._signal(signal.SIGINT)  # As Ctrl-C does, so that ping prints its summary.
                await_end(self._process.pid, _LAST_WORDS_S)
            self._signal(signal.SIGKILL)

    def _signal(self, number: int) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self._process.pid, number)

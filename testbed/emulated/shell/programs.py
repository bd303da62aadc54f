"""JOINED: The end of a user's program.

A user's command on a node, in a process group of its own and under a time limit.

A user's shell on a node, in a session of its own, on a pseudo-terminal.
"""

import contextlib
import fcntl
import os
import select
import signal
import struct
import subprocess
import termios
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal

from testbed.emulated.network.nodes import LabNode


def await_end(pid: int, wait_s: float) -> bool:
    """Say whether it has ended. It is not reaped, so its id as a group or session stays its own."""
    deadline = time.monotonic() + wait_s
    while not os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
        if time.monotonic() >= deadline:
            return False
        time.sleep(0.01)
    return True


def shell_status(returncode: int) -> int:
    """For a program that a signal has ended, a shell gives 128 and the signal's number."""
    return 128 - returncode if returncode < 0 else returncode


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


_MOST_BYTES = 1 << 16
_STATE, _SESSION = 0, 3

# A lab that was started in the background ignores some signals, and so would all that it runs.
_LAUNCHER = ["setsid", "--ctty", "env", "--default-signal"]


class Terminal:
    """One thread reads `output` and then closes it. Any other may `type` and `resize`."""

    def __init__(
        self,
        node: LabNode,
        arguments: Sequence[str],
        *,
        size: tuple[int, int],
        environment: Mapping[str, str],
        directory: Path,
    ) -> None:
        self._turn = threading.Lock()
        self._open = True
        self._master, slave = os.openpty()
        try:
            os.set_blocking(self._master, False)
            self.resize(*size)
            with node.inside():
                self._process = subprocess.Popen(
                    [*_LAUNCHER, *arguments],
                    stdin=slave,
                    stdout=slave,
                    stderr=slave,
                    env=environment,
                    cwd=directory,
                )
        except BaseException:
            os.close(self._master)
            raise
        finally:
            os.close(slave)

    def output(self) -> Iterator[bytes]:
        """Until the program ends. When it is quiet, empty output comes twice a second."""
        readable = select.poll()
        readable.register(self._master, select.POLLIN)
        while not await_end(self._process.pid, 0):
            readable.poll(1000 * _QUIET_S)
            data = self._read()
            if data is None:
                await_end(self._process.pid, _QUIET_S)
            yield data or b""
        # Within bounds, for what it left in the background may print for ever.
        last = bytearray()
        while len(last) < _MOST_BYTES and (data := self._read()):
            last += data
        yield bytes(last)

    def type(self, data: bytes) -> int:
        """Return how much of it the terminal had room for."""
        with self._turn:
            try:
                return os.write(self._master, data) if self._open else len(data)
            except BlockingIOError:
                return 0
            except OSError:  # Nobody is left to read it.
                return len(data)

    def resize(self, rows: int, columns: int) -> None:
        with self._turn:
            if self._open:
                fcntl.ioctl(
                    self._master, termios.TIOCSWINSZ, struct.pack("4H", rows, columns, 0, 0)
                )

    def close(self) -> int:
        """Hang up, end all of the session's jobs, and return the status as a shell gives it."""
        with self._turn:
            self._open = False
            os.close(self._master)
        await_end(self._process.pid, _LAST_WORDS_S)
        os.kill(self._process.pid, signal.SIGKILL)
        while members := list(self._members()):
            for pid in members:
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            time.sleep(0.01)
        return shell_status(self._process.wait())

    def _read(self) -> bytes | None:
        """None once no program has the terminal open."""
        try:
            return os.read(self._master, _MOST_BYTES)
        except BlockingIOError:
            return b""
        except OSError:
            return None

    def _members(self) -> Iterator[int]:
        for folder in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                facts = (folder / "stat").read_bytes().rpartition(b")")[2].split()
                if int(facts[_SESSION]) == self._process.pid and facts[_STATE] != b"Z":
                    yield int(folder.name)

"""Run a user's program on a node: as a command with pipes, or on a pseudo-terminal."""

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

from testbed.backend import CommandOutput
from testbed.emulated.network.nodes import LabNode

_QUIET_S = 0.5
_GRACE_S = 1.0
"""How long a program that is told to end has to print its summary."""

_PIPE_READ_BYTES = 1 << 20

_MAX_READ_BYTES = 1 << 16
_STATE, _SESSION = 0, 3

# A lab that was started in the background ignores some signals, and so would all that it runs.
_LAUNCHER = ["setsid", "--ctty", "env", "--default-signal"]


def wait_for_exit(pid: int, wait_s: float) -> bool:
    """Whether the process has ended in time. It is not reaped, so its id cannot be reused."""
    deadline = time.monotonic() + wait_s
    while not os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
        if time.monotonic() >= deadline:
            return False
        time.sleep(0.01)
    return True


def shell_status(returncode: int) -> int:
    """For a program that a signal ended, a shell gives 128 plus the signal's number."""
    return 128 - returncode if returncode < 0 else returncode


class RunningCommand:
    """A command in its own process group, with a time limit. It blocks if nobody reads it."""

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

    def output(self) -> Iterator[CommandOutput]:
        """Yield output until the command ends. While it is quiet, yield b"" twice a second."""
        assert self._process.stdout and self._process.stderr
        pipes: dict[int, Literal["stdout", "stderr"]] = {
            self._process.stdout.fileno(): "stdout",
            self._process.stderr.fileno(): "stderr",
        }
        readable = select.poll()
        for pipe in pipes:
            readable.register(pipe, select.POLLIN)
        while True:
            ended = wait_for_exit(self._process.pid, 0 if pipes else _QUIET_S)
            ready = readable.poll(0 if ended or not pipes else 1000 * _QUIET_S)
            for pipe, _ in ready:
                if data := os.read(pipe, _PIPE_READ_BYTES):
                    yield CommandOutput(pipes[pipe], data)
                else:
                    readable.unregister(pipe)
                    del pipes[pipe]
            if ended:  # Its background jobs may hold the pipes open for ever.
                return
            if not ready:
                yield CommandOutput("stdout", b"")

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
            if not wait_for_exit(self._process.pid, 0):
                self.timed_out = timed_out
                self._signal(signal.SIGINT)  # As Ctrl-C does, so that ping prints its summary.
                wait_for_exit(self._process.pid, _GRACE_S)
            self._signal(signal.SIGKILL)

    def _signal(self, number: int) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self._process.pid, number)


class Terminal:
    """A program in its own session, on a pseudo-terminal.

    One thread reads `output` and then calls `close`. Any thread may `type` and `resize`.
    """

    def __init__(
        self,
        node: LabNode,
        arguments: Sequence[str],
        *,
        size: tuple[int, int],
        environment: Mapping[str, str],
        directory: Path,
    ) -> None:
        self._lock = threading.Lock()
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
        """Yield output until the program ends. While it is quiet, yield b"" twice a second."""
        readable = select.poll()
        readable.register(self._master, select.POLLIN)
        while not wait_for_exit(self._process.pid, 0):
            readable.poll(1000 * _QUIET_S)
            data = self._read()
            if data is None:
                wait_for_exit(self._process.pid, _QUIET_S)
            yield data or b""
        # Limit the last read, since a background job may print for ever.
        last = bytearray()
        while len(last) < _MAX_READ_BYTES and (data := self._read()):
            last += data
        yield bytes(last)

    def type(self, data: bytes) -> int:
        """Send keystrokes, and return how many bytes the terminal accepted."""
        with self._lock:
            try:
                return os.write(self._master, data) if self._open else len(data)
            except BlockingIOError:
                return 0
            except OSError:  # Nobody is left to read it.
                return len(data)

    def resize(self, rows: int, columns: int) -> None:
        with self._lock:
            if self._open:
                fcntl.ioctl(
                    self._master, termios.TIOCSWINSZ, struct.pack("4H", rows, columns, 0, 0)
                )

    def close(self) -> int:
        """Hang up, end all of the session's jobs, and return the status as a shell gives it."""
        with self._lock:
            self._open = False
            os.close(self._master)
        wait_for_exit(self._process.pid, _GRACE_S)
        os.kill(self._process.pid, signal.SIGKILL)
        while members := list(self._session_members()):
            for pid in members:
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            time.sleep(0.01)
        return shell_status(self._process.wait())

    def _read(self) -> bytes | None:
        """None once no program has the terminal open."""
        try:
            return os.read(self._master, _MAX_READ_BYTES)
        except BlockingIOError:
            return b""
        except OSError:
            return None

    def _session_members(self) -> Iterator[int]:
        for folder in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                facts = (folder / "stat").read_bytes().rpartition(b")")[2].split()
                if int(facts[_SESSION]) == self._process.pid and facts[_STATE] != b"Z":
                    yield int(folder.name)

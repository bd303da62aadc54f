"""A `Sandbox` whose worker runs in a QEMU guest."""

import contextlib
import math
import os
import re
import signal
import socket
import struct
import subprocess
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from multiprocessing.connection import Connection, Pipe
from typing import IO, Any, TypeVar

from controllers.errors import InputError, LabError
from testbed.sandbox import linux
from testbed.sandbox.client import Sandbox, SandboxLost
from testbed.sandbox.messages import Ping, Send
from testbed.vm import boot, host, qemu
from testbed.vm.image import Announce, Image, prepare

T = TypeVar("T")

_TAIL_BYTES = 65536
_TAIL_LINES = 30
_STACK_OR_REGISTERS = re.compile(
    r"\[ *[\d.]+\] +(\? )?([\w.]+\+0x\w+/0x\w+|</?[A-Z]+>|(Code|R[A-Z0-9]{2}|x\d+ ?): )"
)

DEFAULT_MEMORY_MB = 2048
"""An Open vSwitch takes about 12 MB; the rest is for traffic, captures and cached files."""
_MIN_MEMORY_MB = 256
_MS_RDONLY = 0x1
_MS_REMOUNT = 0x20


def _console_tail(log: int) -> str:
    """The last lines of an open log, without the stack dump that would hide a panic's cause."""
    data = os.pread(log, _TAIL_BYTES, max(0, os.fstat(log).st_size - _TAIL_BYTES))
    lines = [
        line
        for line in data.decode(errors="replace").splitlines()
        if line.strip() and not _STACK_OR_REGISTERS.match(line)
    ]
    if not lines:
        return "Its console log is empty."
    return "\n  ".join(["The end of its console log:", *lines[-_TAIL_LINES:]])


class Guest(Sandbox):
    """A worker that runs as root on a stock kernel, and sees this machine's files read-only.

    Leaving the `with` block ends the guest, and so does the death of this process. The guest
    has no files on the host: its initramfs and its console log are anonymous memory.
    """

    boot_limit_s = 180.0
    """How long the guest may take until its worker first answers."""

    _qemu: "subprocess.Popen[bytes]"
    _has_run_jobs: bool

    def __init__(
        self,
        *,
        virtual_time: bool = False,
        memory_mb: int = DEFAULT_MEMORY_MB,
        announce: Announce = lambda stage: None,
    ) -> None:
        if memory_mb < _MIN_MEMORY_MB:
            raise InputError(f"the lab VM needs at least {_MIN_MEMORY_MB} MB, not {memory_mb}")
        self.virtual_time = virtual_time
        self.memory_mb = memory_mb
        self._announce = announce

    @property
    def pid(self) -> int:
        """QEMU's process."""
        return self._qemu.pid

    def call(
        self,
        function: Callable[..., T],
        *arguments: object,
        listener: Callable[[Any], None] = lambda message: None,
    ) -> T:
        if self.virtual_time:
            self._qemu.send_signal(signal.SIGCONT)
        try:
            if self._has_run_jobs:
                super().call(_forget_host_files)
            self._has_run_jobs = True
            return super().call(function, *arguments, listener=listener)
        finally:
            self._pause()

    def _start(self, stack: ExitStack) -> Connection:
        host.require_packages()
        self._image = prepare(self._announce)
        self._announce("booting the lab VM")
        self._has_run_jobs = False
        self._console = stack.enter_context(_memory_file("console"))
        ours, theirs = Pipe()
        stack.callback(ours.close)
        _limit_transfers(ours, self.silence_limit_s)
        with theirs:
            # QEMU dies with the thread that starts it, and the caller's thread may end too early.
            parent = stack.enter_context(ThreadPoolExecutor(1, "lab-vm"))
            self._qemu = parent.submit(self._launch, self._image, theirs.fileno()).result()
        stack.callback(self._kill)
        boot.compile_bytecode()
        self._await_worker(ours)
        self._pause()
        return ours

    def _launch(self, image: Image, stream: int) -> "subprocess.Popen[bytes]":
        with _memory_file("initramfs") as initramfs:
            initramfs.write(image.initramfs.read_bytes() + boot.archive(self.virtual_time))
            initramfs.flush()
            command = qemu.command(
                image.kernel,
                initramfs.fileno(),
                stream,
                memory_mb=self.memory_mb,
                virtual_time=self.virtual_time,
            )
            return subprocess.Popen(
                host.tied_to_this_thread(command),
                stdin=subprocess.DEVNULL,
                stdout=self._console,
                stderr=self._console,
                pass_fds=[initramfs.fileno(), stream],
                start_new_session=True,  # Ctrl-C reaches the caller alone, which then ends it.
            )

    def _await_worker(self, stream: Connection) -> None:
        deadline = time.monotonic() + self.boot_limit_s

        def await_data() -> None:
            if not stream.poll(max(0.0, deadline - time.monotonic())):
                raise self._lost_error(f"did not boot within {self.boot_limit_s:g} s")

        try:
            await_data()
            os.read(stream.fileno(), 1)  # Init's sign that it has opened the stream.
            stream.send(Ping())
            await_data()
            stream.recv()
        except (EOFError, OSError):
            raise self._lost_error(f"failed to boot from {self._image.folder}") from None

    def _pause(self) -> None:
        """Pause a guest in virtual time, or it would use a whole core to skip idle time."""
        if self.virtual_time:
            self._qemu.send_signal(signal.SIGSTOP)

    def _kill(self) -> None:
        self._qemu.kill()  # The guest holds nothing worth a shutdown.
        self._qemu.wait()

    def _lost_error(self, how: str) -> LabError:
        # The stream can close a moment before the console has the reason.
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._qemu.wait(timeout=2)
        status = self._qemu.returncode
        if status is None and how == "died":  # A transfer ran into its time limit.
            how = "has stopped answering"
        elif status:
            how += f" (QEMU ended {f'by signal {-status}' if status < 0 else f'with {status}'})"
        self._kill()
        return SandboxLost(f"the lab VM {how}. {_console_tail(self._console.fileno())}")


def _limit_transfers(stream: Connection, seconds: float) -> None:
    """Make reads and writes fail, not block for ever, if the guest hangs inside a long message."""
    limit = struct.pack("ll", math.ceil(seconds), 0)
    with socket.socket(fileno=os.dup(stream.fileno())) as end:
        end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, limit)
        end.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, limit)


def _memory_file(name: str) -> IO[bytes]:
    return os.fdopen(os.memfd_create(f"mplslab-{name}"), "r+b")


def _forget_host_files(send: Send) -> None:
    """Make the guest look names up afresh, so that it sees what the host has changed.

    A remount drops the cached names but keeps the contents of files that are still the same.
    """
    linux.mount("none", "/tmp", _MS_REMOUNT)  # First, since its overlay caches names from /.
    linux.mount("none", "/", _MS_REMOUNT | _MS_RDONLY)

"""The process behind a `Sandbox`: it runs each job in fresh namespaces, one job at a time.

A job is the first process of its own PID, network and mount namespaces. No packet can leave
them, and when the job ends for any reason the kernel removes every process, interface and mount
in them. The worker itself only imports and forks, so a later job starts without importing again.
"""

import contextlib
import io
import os
import pickle
import select
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any, NoReturn

from controllers.errors import LabError, SetupError
from testbed.sandbox import linux
from testbed.sandbox.messages import JobEnded, JobInput, JobRequest, Ping, Printed, Raised, Returned

SCRATCH = Path("/run/mplslab")
"""Each job sees its own empty tmpfs here."""


class JobChannel:
    """A job's connection to its caller. `channel(message)` sends, and any thread may do that."""

    def __init__(self, out: Connection, inbox: int) -> None:
        self._out = out
        self._inbox = os.fdopen(inbox, "rb")
        self._lock = threading.Lock()

    def __call__(self, message: object) -> None:
        with self._lock:
            self._out.send(message)

    def receive(self) -> Any:
        """Wait for the next message from `Sandbox.tell`."""
        return pickle.load(self._inbox)


def serve(descriptor: int) -> None:
    """Run jobs from the stream on `descriptor` until its other end closes."""
    caller = Connection(descriptor)
    os.set_inheritable(descriptor, False)
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            message = caller.recv()
            # Input that comes now was for a job that has ended.
            if not isinstance(message, JobInput):
                caller.send(message if isinstance(message, Ping) else _run(message, caller))


def fork_from_reaper() -> None:
    """Fork, and return only in the child. This single-threaded process stays to reap orphans.

    The kernel gives a sandbox's orphans to its first process. With a separate reaper, the child can
    wait for its own children without losing their exit statuses.
    """
    if (child := os.fork()) == 0:
        return
    while (ended := os.wait())[0] != child:
        pass
    if (status := os.waitstatus_to_exitcode(ended[1])) < 0:
        raise LabError(f"the lab's main process ended by signal {-status}")
    os._exit(status)


def _run(job: JobRequest, caller: Connection) -> JobEnded:
    sys.path[:] = job.search_path
    with contextlib.suppress(OSError):  # A guest does not see all of the host's folders.
        os.chdir(job.directory)
    reader, writer = Pipe(duplex=False)
    inbox, input_fd = os.pipe()
    try:
        function, arguments = pickle.loads(job.call)
        pid = linux.fork_as_init()
    except Exception as error:
        os.close(inbox)
        os.close(input_fd)
        caller.send(Raised(_cannot_start(error)))
        return JobEnded(1, 0.0)
    if pid == 0:
        caller.close()
        reader.close()
        os.close(input_fd)
        _run_job_and_exit(function, arguments, JobChannel(writer, inbox))
    writer.close()
    os.close(inbox)
    try:
        last_message = _relay(reader, input_fd, caller)
    finally:
        os.kill(pid, signal.SIGKILL)
        _, status = os.waitpid(pid, 0)  # Returns once the whole namespace is empty.
        reader.close()
        os.close(input_fd)
    return JobEnded(os.waitstatus_to_exitcode(status), time.monotonic() - last_message)


def _relay(job: Connection, input_fd: int, caller: Connection) -> float:
    """Pass messages both ways until the job ends, and return the time of the job's last message."""
    last_message = time.monotonic()
    # Never block on the job, or the caller's exit would go unseen.
    os.set_blocking(input_fd, False)
    unsent = bytearray()
    while True:
        sources, writable, _ = select.select([job, caller], [input_fd] if unsent else [], [])
        if writable:
            try:
                del unsent[: os.write(input_fd, unsent)]
            except BrokenPipeError:
                unsent.clear()
        for source in sources:
            if source is caller:
                message = caller.recv()  # At the end of the stream, this raises.
                if isinstance(message, JobInput):
                    unsent += message.message
                else:
                    caller.send(message)
                continue
            try:
                data = job.recv_bytes()
            except (EOFError, OSError):
                return last_message
            last_message = time.monotonic()
            caller.send_bytes(data)


def _run_job_and_exit(
    function: Callable[..., Any], arguments: tuple[Any, ...], send: JobChannel
) -> NoReturn:
    try:
        linux.die_with_parent()
        send(Printed(""))  # Fails if the worker died before the line above took effect.
        sys.stdout = sys.stderr = _ForwardedOutput(send)
        _isolate()
        send(Returned(function(send, *arguments)))
    except LabError as error:
        send(Raised(error))
    except BaseException:
        send(Raised(LabError(f"the lab failed unexpectedly:\n{traceback.format_exc()}")))
    finally:
        os._exit(0)


def _isolate() -> None:
    try:
        linux.unshare(linux.CLONE_NEWNET | linux.CLONE_NEWNS)
        linux.mount("none", "/", linux.MS_REC | linux.MS_PRIVATE)
        linux.mount("proc", "/proc")
        linux.mount("sysfs", "/sys")
        SCRATCH.mkdir(exist_ok=True)
        linux.mount("tmpfs", str(SCRATCH), options="mode=0700")
    except OSError as error:
        raise _cannot_start(error) from None


def _cannot_start(error: Exception) -> LabError:
    if isinstance(error, PermissionError):
        return SetupError(
            f"this machine does not let the lab make namespaces ({error.strerror}). "
            "A container needs --privileged; --vm and --dataplane sim need no such rights."
        )
    return LabError(f"the lab could not start: {error!r}")


class _ForwardedOutput(io.TextIOBase):
    """Standard output that reaches the caller, even from a guest machine."""

    def __init__(self, send: Callable[[object], None]) -> None:
        self._send = send

    def write(self, text: str) -> int:
        self._send(Printed(text))
        return len(text)

"""The process behind a `Sandbox`: it runs each job in fresh namespaces, one job at a time.

A job is the first process of its own PID, network and mount namespaces. No packet can leave
them, and when the job ends for any reason the kernel removes every process, interface and mount
in them. The worker itself only imports and forks, so a later job starts without importing again.
"""

import contextlib
import io
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection, Pipe, wait
from pathlib import Path
from typing import Any, NoReturn

from controllers.errors import LabError, SetupError
from testbed import linux
from testbed.messages import Gone, Job, Ping, Printed, Raised, Returned

SCRATCH = Path("/run/mplslab")
"""Each job sees its own empty tmpfs here."""


def serve(descriptor: int) -> None:
    """Run jobs from the stream on `descriptor` until its other end closes."""
    caller = Connection(descriptor)
    os.set_inheritable(descriptor, False)
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            message = caller.recv()
            caller.send(message if isinstance(message, Ping) else _run(message, caller))


def _run(job: Job, caller: Connection) -> Gone:
    sys.path[:] = job.search_path
    with contextlib.suppress(OSError):  # A guest does not see all of the host's folders.
        os.chdir(job.directory)
    reader, writer = Pipe(duplex=False)
    try:
        function, arguments = pickle.loads(job.call)
        pid = linux.fork_as_init()
    except Exception as error:
        caller.send(Raised(_cannot_start(error)))
        return Gone(1, 0.0)
    if pid == 0:
        caller.close()
        reader.close()
        _be_job(function, arguments, writer)
    writer.close()
    try:
        last_message = _relay(reader, caller)
    finally:
        os.kill(pid, signal.SIGKILL)
        _, status = os.waitpid(pid, 0)  # Returns once the whole namespace is empty.
        reader.close()
    return Gone(os.waitstatus_to_exitcode(status), time.monotonic() - last_message)


def _relay(job: Connection, caller: Connection) -> float:
    """Pass the job's messages on until it ends, and return the time of the last."""
    last_message = time.monotonic()
    while True:
        for source in wait([job, caller]):
            if source is caller:
                caller.send(caller.recv())  # A ping, or the end of the stream, which raises.
                continue
            try:
                data = job.recv_bytes()
            except (EOFError, OSError):
                return last_message
            last_message = time.monotonic()
            caller.send_bytes(data)


def _be_job(function: Callable[..., Any], arguments: tuple[Any, ...], out: Connection) -> NoReturn:
    lock = threading.Lock()

    def send(message: object) -> None:
        with lock:
            out.send(message)

    try:
        linux.die_with_parent()
        send(Printed(""))  # Fails if the worker died before the line above took effect.
        sys.stdout = sys.stderr = _Forwarded(send)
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


class _Forwarded(io.TextIOBase):
    """Standard output that reaches the caller, even from a guest machine."""

    def __init__(self, send: Callable[[object], None]) -> None:
        self._send = send

    def write(self, text: str) -> int:
        self._send(Printed(text))
        return len(text)

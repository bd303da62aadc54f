"""Run a function in a private sandbox, and get its progress, files and result back."""

import os
import pickle
import select
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any, TypeVar

from controllers.errors import LabError, SetupError
from testbed.sandbox.commands import program_path, python_command, search_path
from testbed.sandbox.messages import JobEnded, JobInput, JobRequest, Ping, Printed, Raised, Returned

T = TypeVar("T")
S = TypeVar("S", bound="Sandbox")

_PING_EVERY_S = 2.0


class SandboxLost(LabError):  # noqa: N818
    """The worker has gone, so no further job can run."""


def worker_command(descriptor: int) -> list[str]:
    """The command that serves jobs on an open, two-way file descriptor."""
    return python_command(f"from testbed.sandbox.worker import serve; serve({descriptor})")


class Sandbox:
    """A worker process on this machine. Leaving the `with` block ends it and all that it started.

    The worker also ends if this process dies, because it then reads the end of its stream.
    """

    silence_limit_s = 120.0
    """How long the worker may leave pings unanswered before it counts as lost."""

    teardown_s: float | None = None
    """How long the last job's processes took to disappear."""

    def __enter__(self: S) -> S:
        self._sending = threading.RLock()
        with ExitStack() as stack:
            self._worker = self._start(stack)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def call(
        self,
        function: Callable[..., T],
        *arguments: object,
        listener: Callable[[Any], None] = lambda message: None,
    ) -> T:
        """Return `function(send, *arguments)`, run in fresh namespaces.

        `send` is a `worker.JobChannel`, and `listener` gets each message that the function sends on
        it. The function must be importable, and its arguments and result must be picklable.
        """
        self._send(JobRequest(str(Path.cwd()), search_path(), pickle.dumps((function, arguments))))
        outcome: Returned | Raised | None = None
        while not isinstance(message := self._receive(), JobEnded):
            if isinstance(message, Returned | Raised):
                outcome = message
            elif isinstance(message, Printed):
                sys.stderr.write(message.text)
            elif not isinstance(message, Ping):
                listener(message)
        self.teardown_s = message.teardown_s
        if outcome is None:
            how = f"by signal {-message.status}" if message.status < 0 else "without a result"
            raise LabError(f"the lab's main process ended {how}")
        if isinstance(outcome, Raised):
            raise outcome.error
        value: T = outcome.value
        return value

    def tell(self, message: object) -> None:
        """Send a message to the running job, which gets it from `JobChannel.receive`.

        Any thread may call this. A message that cannot be delivered is dropped, and `call` reports
        what happened to the job.
        """
        job_input = JobInput(pickle.dumps(message))
        with self._sending, suppress(OSError):
            self._worker.send(job_input)

    def _start(self, stack: ExitStack) -> Connection:
        """Start the worker, put its clean-up on `stack`, and return the stream to it."""
        if os.geteuid() != 0:
            raise SetupError(
                "real packets need root: run the command with sudo, "
                "or add --dataplane sim for a simulated estimate"
            )
        ours, theirs = Pipe()
        with theirs:
            process = subprocess.Popen(
                worker_command(theirs.fileno()),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                env={**os.environ, "PATH": program_path(), "LC_ALL": "C.UTF-8"},
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # Ctrl-C reaches the caller alone, which then ends it.
            )
        stack.callback(_reap, process)
        stack.callback(ours.close)
        return ours

    def _lost_error(self, how: str) -> LabError:
        """The error for a worker that has died or stopped answering."""
        return SandboxLost(f"the sandbox {how}")

    def _send(self, message: JobRequest | Ping) -> None:
        try:
            with self._sending:
                self._worker.send(message)
        except OSError:
            raise self._lost_error("died") from None

    def _ping(self) -> None:
        """Never block here, since the worker may be waiting for this thread to read."""
        if self._sending.acquire(blocking=False):
            try:
                writable = select.poll()
                writable.register(self._worker, select.POLLOUT)
                if writable.poll(0):
                    self._send(Ping())
            finally:
                self._sending.release()

    def _receive(self) -> object:
        deadline = time.monotonic() + self.silence_limit_s
        try:
            readable = select.poll()  # The connection's own `poll` is several times slower.
            readable.register(self._worker, select.POLLIN)
            while not readable.poll(1000 * _PING_EVERY_S):
                if time.monotonic() > deadline:
                    raise self._lost_error(f"has not answered for {self.silence_limit_s:g} s")
                self._ping()
            return self._worker.recv()
        except (EOFError, OSError):
            raise self._lost_error("died") from None


def _reap(process: "subprocess.Popen[bytes]") -> None:
    try:
        process.wait(timeout=10)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()

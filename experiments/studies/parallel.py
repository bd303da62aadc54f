"""Spread independent jobs over the cores. No worker outlives its caller, however that ends.

The standard pools can hang when a worker dies: `Pool` waits for its job for ever, and in Python
3.11.2 so does `ProcessPoolExecutor` if a large job is on its way. Nor can they start in a daemonic
process, as a Dask worker is, or choose the seed of their workers' hashes.
"""

import itertools
import os
import random
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import (
    AbstractContextManager,
    ExitStack,
    closing,
    contextmanager,
    nullcontext,
    suppress,
)
from dataclasses import dataclass
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any, TypeVar

from controllers.errors import LabError
from controllers.loading.spec import PolicySpec, is_file
from experiments.disk import scratch_folder
from testbed.sandbox.commands import python_command

J = TypeVar("J")
R = TypeVar("R")

_WAKE_EVERY_S = 0.25
"""A signal that goes to another thread, such as NumPy's, is acted on only when this one wakes."""


@dataclass(frozen=True)
class Died:
    """Takes the place of the result of a job whose process died."""

    how: str


class Worker:
    """A process that does one job at a time. Its hash seed is fixed, so sets keep their order."""

    def __init__(self) -> None:
        self.connection, worker_end = Pipe()
        watched, self._lifeline = Pipe(duplex=False)
        self._scratch = scratch_folder("mplslab-")  # A job that is killed cannot tidy up.
        descriptors = worker_end.fileno(), watched.fileno()
        settings = {"PYTHONHASHSEED": "0", "PYTHONUNBUFFERED": "1", "TMPDIR": self._scratch.name}
        code = f"import {__name__} as module; module._serve{descriptors}"
        with worker_end, watched, _interrupts_held():
            self._process = subprocess.Popen(
                python_command(code),
                stdin=subprocess.DEVNULL,
                stdout=2,  # What a user's policy prints is not the result.
                env={**os.environ, **settings},
                pass_fds=descriptors,
            )

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def start(self, work: Callable[[J], object], job: J) -> None:
        with suppress(OSError):  # If the process has died, `result` reports that.
            self.connection.send((work, job))

    def result(self) -> Any:
        """What the job returned, or `Died`. If the job raised a `LabError`, so does this."""
        try:
            result = self.connection.recv()
        except (EOFError, OSError):
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(5)
            self.close()
            status = self._process.returncode
            return Died(f"by signal {-status}" if status < 0 else f"with status {status}")
        if isinstance(result, LabError):
            raise result
        return result

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self.connection.close()
        self._lifeline.close()
        self._scratch.cleanup()


def cores() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def as_finished(
    work: Callable[[J], R], jobs: Iterable[J], workers: int | None
) -> Generator[tuple[int, R | Died], None, None]:
    """Yield each job's position and result. Closing the generator ends all the workers.

    A worker that dies is replaced.
    """
    waiting = enumerate(jobs)
    idle: list[Worker] = []
    busy: dict[Worker, int] = {}
    with ExitStack() as stack:
        while True:
            taken = list(itertools.islice(waiting, (workers or cores()) - len(busy)))
            idle = [worker for worker in idle if worker.alive]
            while len(idle) < len(taken):
                idle.append(stack.enter_context(closing(Worker())))
            for index, job in taken:
                busy[worker := idle.pop()] = index
                worker.start(work, job)
            if not busy:
                return
            ready = wait([worker.connection for worker in busy], _WAKE_EVERY_S)
            for worker in [each for each in busy if each.connection in ready]:
                idle.append(worker)
                yield busy.pop(worker), worker.result()


def repeatable(policy: PolicySpec, seed: int) -> AbstractContextManager[None]:
    """Make a policy file's run the same in any process, even if it uses global random numbers."""
    schemes = policy.options.get("routing")
    policies = [policy, *(schemes if isinstance(schemes, list | tuple) else ())]
    from_file = any(isinstance(each, PolicySpec) and is_file(each.source) for each in policies)
    return seeded_globals(seed) if from_file else nullcontext()


@contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Seed the global generators of Python and NumPy, and put their state back afterwards."""
    import numpy

    python_state, numpy_state = random.getstate(), numpy.random.get_state()
    random.seed(seed)
    numpy.random.seed(seed % 2**32)
    try:
        yield
    finally:
        random.setstate(python_state)
        numpy.random.set_state(numpy_state)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Block Ctrl-C while a worker starts, since only its caller should act on it."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(connection: int, lifeline: int) -> None:
    # The programs that a job starts would inherit a signal that is blocked or ignored.
    signal.signal(signal.SIGINT, lambda number, frame: None)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
    os.set_inheritable(connection, False)
    scratch = os.environ["TMPDIR"]
    threading.Thread(target=_die_with_caller, args=[lifeline, scratch], daemon=True).start()
    caller = Connection(connection)
    with suppress(EOFError, ConnectionError):
        while True:
            try:
                work, job = caller.recv()
                caller.send(work(job))
            except LabError as error:
                caller.send(error)
    _exit(scratch)


def _die_with_caller(lifeline: int, scratch: str) -> None:
    os.read(lifeline, 1)
    _exit(scratch)


def _exit(scratch: str) -> None:
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(1)

"""Spread independent jobs over the cores. No worker outlives its caller, however that ends.

The standard pools can hang when a worker dies: `Pool` waits for its job for ever, and in Python
3.11.2 so does `ProcessPoolExecutor` if a large job is on its way. Nor can they start in a daemonic
process, as a Dask worker is, or choose the seed of their workers' hashes.
"""

import itertools
import os
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any, TypeVar

from controllers.errors import LabError
from experiments.disk import scratch_folder
from testbed.sandbox.commands import python_command

J = TypeVar("J")
R = TypeVar("R")

DIED = "a simulation's process died; if memory ran out, try fewer at once with --jobs"

_WAKE_EVERY_S = 0.25
"""A signal that goes to another thread, such as NumPy's, is acted on only when this one wakes."""


@dataclass(frozen=True)
class Died:
    """Stands for the result of a job that took its process with it."""

    how: str


class Worker:
    """A process that does one job at a time. Its sets have the same order as any other's."""

    def __init__(self) -> None:
        self.line, theirs = Pipe()
        watched, self._lifeline = Pipe(duplex=False)
        self._scratch = scratch_folder("mplslab-")  # A job that is killed cannot tidy up.
        descriptors = theirs.fileno(), watched.fileno()
        settings = {"PYTHONHASHSEED": "0", "PYTHONUNBUFFERED": "1", "TMPDIR": self._scratch.name}
        code = f"import {__name__} as module; module._serve{descriptors}"
        with theirs, watched, _interrupts_held():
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
        with suppress(OSError):  # `result` says what became of it.
            self.line.send((work, job))

    def result(self) -> Any:
        """What the job returned, or `Died`. A `LabError` of the job's is raised here."""
        try:
            result = self.line.recv()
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
        self.line.close()
        self._lifeline.close()
        self._scratch.cleanup()


def cores() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def spread(
    work: Callable[[J], R], jobs: Sequence[J], workers: int | None, done: Callable[[float], None]
) -> list[R]:
    """The results, in the order of the jobs. `done` is told what share has finished."""
    done(0.0)
    results: dict[int, R] = {}
    with closing(here_or_spread(work, jobs, min(workers or cores(), len(jobs)))) as finished:
        for index, result in finished:
            if isinstance(result, Died):
                raise LabError(DIED)
            results[index] = result
            done(len(results) / len(jobs))
    return [results[index] for index in range(len(jobs))]


def here_or_spread(
    work: Callable[[J], R], jobs: Iterable[J], workers: int
) -> Generator[tuple[int, R | Died], None, None]:
    """As `as_finished`, but a lone worker's jobs are done in this process, which starts sooner."""
    if workers > 1:
        return as_finished(work, jobs, workers)
    return ((index, work(job)) for index, job in enumerate(jobs))


def as_finished(
    work: Callable[[J], R], jobs: Iterable[J], workers: int | None
) -> Generator[tuple[int, R | Died], None, None]:
    """Each job's position and result. A worker that dies is replaced. Close it to end them all."""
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
            ready = wait([worker.line for worker in busy], _WAKE_EVERY_S)
            for worker in [each for each in busy if each.line in ready]:
                idle.append(worker)
                yield busy.pop(worker), worker.result()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A worker that starts meanwhile never sees Ctrl-C, which is its caller's to act on."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(line: int, lifeline: int) -> None:
    # The programs that a job starts would inherit a signal that is blocked or ignored.
    signal.signal(signal.SIGINT, lambda number, frame: None)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
    os.set_inheritable(line, False)
    scratch = os.environ["TMPDIR"]
    threading.Thread(target=_die_with_caller, args=[lifeline, scratch], daemon=True).start()
    caller = Connection(line)
    with suppress(EOFError, ConnectionError):
        while True:
            try:
                work, job = caller.recv()
                caller.send(work(job))
            except LabError as error:
                caller.send(error)
    _leave(scratch)


def _die_with_caller(lifeline: int, scratch: str) -> None:
    os.read(lifeline, 1)
    _leave(scratch)


def _leave(scratch: str) -> None:
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(1)

"""Spread independent jobs over the cores. No worker outlives its caller, however that ends.

The standard pools can hang when a worker dies: `Pool` waits for its job for ever, and in Python
3.11.2 so does `ProcessPoolExecutor` if a large job is on its way.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from controllers.errors import LabError

J = TypeVar("J")
R = TypeVar("R")


def cores() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def spread(
    work: Callable[[J], R], jobs: Sequence[J], workers: int | None, done: Callable[[float], None]
) -> list[R]:
    """The results, in the order of the jobs. `done` is told what share has finished."""
    done(0.0)
    workers = min(workers or cores(), len(jobs))
    results: dict[int, R] = {}
    with ExitStack() as stack:
        if workers > 1:
            finished = _hand_out(jobs, [_start(work, stack) for _ in range(workers)])
        else:
            finished = enumerate(map(work, jobs))
        for index, result in finished:
            results[index] = result
            done(len(results) / len(jobs))
    return [results[index] for index in range(len(jobs))]


def _start(work: Callable[[J], R], stack: ExitStack) -> Connection:
    context = multiprocessing.get_context("spawn")  # A fork would copy the progress bar's locks.
    ours, theirs = context.Pipe()
    stack.enter_context(ours)
    worker = context.Process(target=_serve, args=(work, theirs))
    with theirs, _interrupts_held():
        worker.start()
        stack.callback(worker.join)
        stack.callback(worker.kill)
    return ours


def _hand_out(jobs: Sequence[J], idle: list[Connection]) -> Iterator[tuple[int, Any]]:
    waiting = deque(enumerate(jobs))
    busy: dict[Connection, int] = {}
    try:
        while waiting or busy:
            while waiting and idle:
                worker = idle.pop()
                busy[worker], job = waiting.popleft()
                worker.send(job)
            ready = wait(list(busy))
            for worker in [each for each in busy if each in ready]:
                if isinstance(result := worker.recv(), LabError):
                    raise result
                idle.append(worker)
                yield busy.pop(worker), result
    except (EOFError, OSError):
        raise LabError(
            "a simulation's process died; if memory ran out, try fewer at once with --jobs"
        ) from None


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A worker that starts meanwhile never sees Ctrl-C, which is its caller's to act on."""
    resource_tracker.ensure_running()  # Starting it would let the signal through again.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(work: Callable[[J], R], caller: Connection) -> None:
    sys.stdout = sys.stderr  # What a user's policy prints is not the result.
    threading.Thread(target=_die_with_caller, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        while True:
            try:
                caller.send(work(caller.recv()))
            except LabError as error:
                caller.send(error)


def _die_with_caller() -> None:
    if caller := multiprocessing.parent_process():
        caller.join()
        os._exit(1)

"""Spread independent jobs over the cores. No worker outlives its caller, however that ends."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import TypeVar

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
    if workers <= 1:
        results = []
        for job in jobs:
            results.append(work(job))
            done(len(results) / len(jobs))
        return results
    context = multiprocessing.get_context("spawn")  # A fork would copy the progress bar's locks.
    lifeline, held = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, context, _begin, (lifeline,))
    try:
        with _interrupts_held():
            futures = [pool.submit(work, job) for job in jobs]
        for count, future in enumerate(as_completed(futures), start=1):
            future.result()
            done(count / len(jobs))
        pool.shutdown()
        return [future.result() for future in futures]
    except BrokenProcessPool:
        raise LabError(
            "a simulation's process died; if memory ran out, try fewer at once with --jobs"
        ) from None
    finally:
        held.close()
        pool.shutdown()
        lifeline.close()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Workers that start meanwhile never see Ctrl-C, which is their caller's to act on."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _begin(lifeline: Connection) -> None:
    def watch() -> None:
        with suppress(EOFError):
            lifeline.recv()
        os._exit(1)

    sys.stdout = sys.stderr  # What a user's policy prints is not the result.
    threading.Thread(target=watch, daemon=True).start()

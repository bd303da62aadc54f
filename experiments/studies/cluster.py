"""Run jobs on a Dask cluster. The workers need mplslab, and the scheduler does not."""

import asyncio
import itertools
import logging
import pickle
import platform
import queue
import sys
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

import distributed
from distributed.comm.addressing import get_address_host_port

from controllers.errors import InputError, LabError, SetupError
from controllers.units import count
from experiments.build import build, described
from experiments.studies.job_bundle import JobPacker, run_bundle
from experiments.studies.parallel import Died

J = TypeVar("J")
R = TypeVar("R")

ANSWER_S = 10.0
FIRST_WORKER_S = 10.0

RETURN_S = 60.0
"""How long a cluster may be without workers, or silent, once jobs are under way."""

_LOST = (OSError, asyncio.TimeoutError, CancelledError, asyncio.CancelledError)


def as_finished(
    work: Callable[[J], R],
    jobs: Iterable[J],
    most: int | None,
    address: str,
    note: Callable[[str], None],
) -> Generator[tuple[int, R | Died], None, None]:
    """Run up to `most` jobs at once. If a worker dies, Dask gives its jobs to another."""
    try:
        with _connected(address) as client:
            yield from _Cluster(client, address, note).run(work, jobs, most)
    except _LOST:
        raise LabError(f"lost the scheduler at {address}, or one of its workers") from None


class _Cluster:
    def __init__(self, client: Any, address: str, note: Callable[[str], None]) -> None:
        self._client = client
        self._address = address
        self._note = note
        self._entry = _entry()

    def run(
        self, work: Callable[[J], R], jobs: Iterable[J], most: int | None
    ) -> Iterator[tuple[int, Any]]:
        threads = self._threads(FIRST_WORKER_S)
        self._check_workers()
        self._note(f"The cluster has {count(threads, 'thread')}.")
        packer, waiting = JobPacker(), enumerate(jobs)
        running: dict[Any, int] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        counted_at = time.monotonic()
        while True:
            free_slots = max(0, (most or 2 * threads) - len(running))
            for index, job in itertools.islice(waiting, free_slots):
                pickled = pickle.dumps((run_bundle, packer.pack(work, job)))
                future = self._client.submit(self._entry, build(), pickled, pure=False)
                running[future] = index
                future.add_done_callback(finished.put)
            if not running:
                return
            try:
                future = finished.get(timeout=1)
                result = self._result(future)
            except queue.Empty:
                pass
            except asyncio.TimeoutError:  # The result died with its worker, and is made again.
                future.add_done_callback(finished.put)
            else:
                yield running.pop(future), result
            if time.monotonic() - counted_at > 1:
                threads, counted_at = self._threads(RETURN_S), time.monotonic()

    def _threads(self, patience_s: float) -> int:
        deadline = time.monotonic() + patience_s
        for attempt in itertools.count():
            if self._client.status != "running":
                raise OSError
            if threads := sum(self._client.nthreads(callback_timeout=RETURN_S).values()):
                break
            if time.monotonic() > deadline:
                raise LabError(
                    f"the scheduler at {self._address} has had no workers for {patience_s:g} s; "
                    f"start one with `dask worker {self._address}`"
                )
            if not attempt:
                self._note("Waiting for a worker.")
            time.sleep(0.2)
        return int(threads)

    def _check_workers(self) -> None:
        """Check Python's version first, since another version cannot even unpickle `_entry`."""
        ask = partial(self._client.run, on_error="ignore", callback_timeout=RETURN_S)
        own = self._client.run_on_scheduler(platform.python_version, callback_timeout=RETURN_S)
        ours = "{}.{}".format(*sys.version_info)
        for name, python in {self._address: own, **ask(platform.python_version)}.items():
            if not python.startswith(f"{ours}."):
                raise SetupError(f"{name} has Python {python}, and this machine has {ours}")
        for worker, (_, fault, _) in sorted(ask(self._entry, build(), None).items()):
            self._unpickled(worker, fault, None)

    def _result(self, future: Any) -> Any:
        try:
            return self._unpickled(*future.result(timeout=ANSWER_S))
        except distributed.KilledWorker:
            return Died("with each of the Dask workers that tried it")

    def _unpickled(self, worker: str, fault: str | None, pickled: bytes | None) -> Any:
        if fault:
            raise SetupError(
                f"the worker {worker} {fault}, and this machine has {described()}; "
                "install the same there, and restart the worker"
            )
        if isinstance(result := pickled and pickle.loads(pickled), LabError):
            raise type(result)(f"on the worker {worker}: {result}")
        return result


def _entry() -> Callable[[str, bytes | None], tuple[str, str | None, bytes | None]]:
    """Dask pickles a nested function with its code, so it runs even where mplslab is missing."""

    def mplslab(wanted: str, pickled: bytes | None) -> tuple[str, str | None, bytes | None]:
        import distributed

        try:
            worker = distributed.get_worker().address
        except ValueError:  # Outside a task, the caller knows which worker it asked.
            worker = ""
        try:
            from experiments import build
            from experiments.studies import cluster_worker
        except ImportError as error:
            return worker, f"has no mplslab that can take the work ({error})", None
        if build.build() != wanted:
            return worker, f"has mplslab {build.described()}", None
        return worker, None, pickled and cluster_worker.run_job(pickled)

    return mplslab


def _check_scheduler(address: str) -> None:
    """Dask's client waits for ever on a port that takes the connection and then says nothing."""
    try:
        if not 0 < get_address_host_port(address)[1] < 1 << 16:
            raise ValueError
    except (ValueError, NotImplementedError):
        raise InputError(f"--scheduler {address}: an address is like tcp://HOST:8786") from None

    async def identity() -> Any:
        dask: Any = distributed
        keys = dask.Security().get_connection_args("client")
        async with dask.rpc(address, timeout=ANSWER_S, connection_args=keys) as peer:
            return (await peer.identity())["type"]

    nobody = f"no Dask scheduler answered at {address}"
    try:
        kind = asyncio.run(asyncio.wait_for(identity(), ANSWER_S))
    except _LOST:
        raise SetupError(f"{nobody}; is it running, and is that its own port?") from None
    except Exception as error:  # Another program's answer can cause any error.
        raise SetupError(f"{nobody}: {error}") from None
    if kind != "Scheduler":
        raise SetupError(f"{nobody}, but a {kind.lower()} did")


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    logger = logging.getLogger("distributed")  # Its tracebacks would hide our error message.
    level = logger.level
    quiet = [logger, logging.getLogger("distributed.client")]
    for each in quiet:
        each.setLevel(logging.CRITICAL + 1)
    try:
        _check_scheduler(address)
        connect: Any = distributed.Client
        client = connect(address, timeout=ANSWER_S, set_as_default=False)
        try:
            yield client
        finally:
            with suppress(*_LOST):
                client.close(timeout=2)
    finally:
        for each in quiet:
            each.setLevel(level)

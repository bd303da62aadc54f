"""What a Dask worker does with a job: it passes the job to a `parallel.Worker` process.

The job then has the same hash seed as on the user's machine, shares no modules with the Dask
worker's other threads, and cannot crash the Dask worker.
"""

import pickle
import threading
from contextlib import suppress
from typing import Any

import distributed

from controllers.errors import LabError
from experiments.studies.parallel import Worker

_KEEP_IDLE_S = 5.0
_idle: dict[Worker, threading.Timer] = {}


def run_job(pickled: bytes) -> bytes | None:
    """Takes a pickled function and job. Returns the pickled result, or None if cancelled."""
    dask_worker: Any = distributed.get_worker()
    task = dask_worker.state.tasks[dask_worker.get_current_task()]
    worker = _take()
    worker.start(*pickle.loads(pickled))
    while not worker.connection.poll(0.5):
        if task.state == "cancelled":  # Dask cannot stop a thread whose caller has gone.
            worker.close()
            return None
    try:
        result = worker.result()
    except LabError as error:
        result = error
    _idle[worker] = timer = threading.Timer(_KEEP_IDLE_S, _retire, [worker])
    timer.daemon = True
    timer.start()
    return pickle.dumps(result)


def _take() -> Worker:
    with suppress(KeyError):
        while True:
            worker, timer = _idle.popitem()
            timer.cancel()
            if worker.alive:
                return worker
            worker.close()
    return Worker()


def _retire(worker: Worker) -> None:
    if _idle.pop(worker, None):
        worker.close()

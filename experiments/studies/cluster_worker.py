"""What a Dask worker does with a job: it hands it to a process like those of `parallel`.

So the job has the same hashes as at home, shares no modules with the worker's other threads, and
cannot take the worker down.
"""

import pickle
import threading
from contextlib import suppress
from typing import Any

import distributed

from controllers.errors import LabError
from experiments.studies.parallel import Worker

_KEPT_S = 5.0
_idle: dict[Worker, threading.Timer] = {}


def do(sealed: bytes) -> bytes | None:
    """From a pickled function and its job to the pickled result, or None if it is not wanted."""
    dask_worker: Any = distributed.get_worker()
    task = dask_worker.state.tasks[dask_worker.get_current_task()]
    worker = _take()
    worker.start(*pickle.loads(sealed))
    while not worker.line.poll(0.5):
        if task.state == "cancelled":  # Dask cannot stop a thread whose caller has gone.
            worker.close()
            return None
    try:
        result = worker.result()
    except LabError as error:
        result = error
    _idle[worker] = timer = threading.Timer(_KEPT_S, _retire, [worker])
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

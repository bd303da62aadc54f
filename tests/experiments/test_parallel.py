"""The caller of parallel jobs, while it waits for them."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from experiments.studies.parallel import as_finished


def test_a_signal_that_goes_to_another_thread_is_acted_on_while_jobs_run(tmp_path):
    """Ctrl-C may do so, in a process that was stopped and has a library's threads."""
    os.mkfifo(fifo := tmp_path / "fifo")
    heard = threading.Event()

    def keep_the_job_waiting():
        with fifo.open("w"):
            signal.pthread_kill(threading.get_ident(), signal.SIGUSR1)
            return heard.wait(60)

    earlier = signal.signal(signal.SIGUSR1, lambda *_: heard.set())
    try:
        with ThreadPoolExecutor() as pool:
            in_time = pool.submit(keep_the_job_waiting)
            assert list(as_finished(Path.read_text, [fifo], 1)) == [(0, "")]
        assert in_time.result()
    finally:
        signal.signal(signal.SIGUSR1, earlier)

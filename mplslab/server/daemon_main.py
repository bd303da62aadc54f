"""The inside of a `Daemon`: it takes the lock, runs its function, and ends when it is told to."""

import contextlib
import fcntl
import logging
import os
import signal
import threading
import time
from importlib import import_module
from multiprocessing.connection import Connection
from typing import NoReturn

from controllers.errors import LabError, Terminated
from mplslab.server.daemon import PATIENCE_S, AlreadyRunning, Daemon

_ENDINGS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
_CHECK_EVERY_S = 2.0

log = logging.getLogger("mplslab")


class Startup:
    """A daemon's line to the process that launches it.

    SIGTERM raises `SystemExit` in the main thread, and `logging` writes to the daemon's log.
    """

    def __init__(self, line: Connection) -> None:
        self._line = line
        self._ready = False

    def stage(self, text: str) -> None:
        log.info("%s", text)
        self._tell(text)

    def ready(self) -> None:
        """Let the launcher return. The daemon then leaves the launcher's working directory."""
        log.info("ready, as process %d", os.getpid())
        os.chdir("/")
        self._tell(None)
        self._ready = True

    def fail(self, error: LabError) -> None:
        self._tell(error)

    def _tell(self, message: str | LabError | None) -> None:
        if not self._ready:
            with contextlib.suppress(OSError):  # `_watch` sees to a launcher that has gone.
                self._line.send(message)


def main(descriptor: int) -> NoReturn:
    os.set_inheritable(descriptor, False)
    line = Connection(descriptor)
    startup = Startup(line)
    logging.basicConfig(format="%(asctime)s %(message)s")
    log.setLevel(logging.INFO)
    status = 1
    try:
        for number in _ENDINGS:
            signal.signal(number, _end)
        signal.pthread_sigmask(signal.SIG_SETMASK, [])
        line.send(os.getpid())
        daemon, target = line.recv()
        arguments = line.recv()
        pid_file = _claim(daemon)
        threading.Thread(target=_watch, args=[line, pid_file], daemon=True).start()
        module, _, function = target.partition(":")
        getattr(import_module(module), function)(startup, *arguments)
        status = 0
    except SystemExit:
        log.info("stopped")
        status = 0
    except LabError as error:
        log.error("ended: %s", error)
        startup.fail(error)
    except BaseException as error:
        log.exception("failed unexpectedly")
        startup.fail(LabError(f"the lab failed unexpectedly: {error!r}"))
    finally:
        os._exit(status)


def _end(*_: object) -> NoReturn:
    for number in _ENDINGS:
        signal.signal(number, lambda *_: None)  # A second signal must not cut the clean-up short.
    raise Terminated


def _claim(daemon: Daemon) -> int:
    """Hold the daemon's locks until this process ends, and return its open pid file.

    There are two, because to look for a daemon is to take its lock for a moment. Rivals compete
    for one that nobody looks at. The other is taken only once the pid has been written.
    """
    lock = os.open(daemon.file("lock"), os.O_RDWR | os.O_CREAT, 0o600)
    deadline = time.monotonic() + PATIENCE_S
    while True:
        with contextlib.suppress(BlockingIOError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            break
        if daemon.pid() or time.monotonic() > deadline:
            raise AlreadyRunning(f"the lab in {daemon.folder} has a {daemon.name} already")
        time.sleep(0.01)
    pid_file = os.open(daemon.file("pid"), os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o644)
    try:
        os.write(pid_file, f"{os.getpid()}\n".encode())
    except OSError as error:
        raise LabError(f"cannot write {daemon.file('pid')}: {error.strerror}") from None
    fcntl.flock(pid_file, fcntl.LOCK_EX)
    return pid_file


def _watch(line: Connection, pid_file: int) -> None:
    """End the daemon if its launcher goes before it is ready, or if nobody can find it any more."""
    try:
        line.recv()
    except (EOFError, OSError):
        log.info("the command that was starting it has gone")
    else:
        line.close()
        while os.fstat(pid_file).st_nlink:
            time.sleep(_CHECK_EVERY_S)
        log.info("its pid file has been deleted")
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(PATIENCE_S)
    os._exit(1)

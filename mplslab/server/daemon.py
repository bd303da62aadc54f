"""A background process of a live lab: launch it, find it by the lock that it holds, and stop it.

`Daemon` is for the outside. `main` and `Startup` run inside the daemon.
"""

import contextlib
import fcntl
import logging
import os
import signal
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from controllers.errors import LabError, SetupError, Terminated

if TYPE_CHECKING:
    from multiprocessing.connection import Connection


_PROCESSES = Path("/proc")
_AFTER_KILL_S, _AFTER_KILL_PER_PROCESS_S = 10.0, 0.05
"""A large lab gets more time, because the kernel closes its packet sockets one by one."""
PATIENCE_S = 10.0
"""How long a daemon may take to end before it is killed."""
_END_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
_CHECK_EVERY_S = 2.0

log = logging.getLogger("mplslab")


class AlreadyRunning(LabError):  # noqa: N818
    pass


class Startup:
    """A daemon's connection to the process that launches it.

    SIGTERM raises `SystemExit` in the main thread, and `logging` writes to the daemon's log.
    """

    def __init__(self, line: "Connection") -> None:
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
            with contextlib.suppress(OSError):  # `_end_if_orphaned` handles a dead launcher.
                self._line.send(message)


@dataclass(frozen=True)
class Daemon:
    """The one process called `name` in `folder`, where it has NAME.lock, NAME.pid and NAME.log."""

    folder: Path
    name: str

    def file(self, suffix: str) -> Path:
        return self.folder.absolute() / f"{self.name}.{suffix}"

    def launch(
        self, work: Callable[[Startup], object], stage: Callable[[str], None] = lambda text: None
    ) -> None:
        """Run `work(startup)` in a new daemon. `work` must be picklable.

        Return when it calls `startup.ready()`. A `LabError` before that is raised here. After an
        error, Ctrl-C or the death of this process, nothing of the daemon is left.
        """
        with self._spawn() as line:
            pid = None
            try:
                pid = line.recv()
                line.send((Daemon(self.folder.absolute(), self.name), work))
                while isinstance(message := line.recv(), str):
                    stage(message)
                if message is not None:
                    raise message
            except BaseException as error:
                if pid is not None:
                    _end_family(pid, lambda: _is_open(line), PATIENCE_S)
                if isinstance(error, EOFError | ConnectionError):
                    log = self.file("log")
                    raise LabError(
                        f"the lab's {self.name} ended as it started; see {log}"
                    ) from None
                raise
            with contextlib.suppress(OSError):  # Its work may be done already.
                line.send(None)

    def pid(self) -> int | None:
        """The daemon's process, from the moment that it begins to start up."""
        try:
            with self.file("pid").open() as file:
                while True:
                    try:
                        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                    except BlockingIOError:
                        if text := os.pread(file.fileno(), 32, 0):  # Empty between two daemons.
                            return int(text)
                    else:
                        return None
        except (FileNotFoundError, NotADirectoryError):
            return None
        except PermissionError:
            raise self._not_ours() from None

    def stop(self, patience_s: float = PATIENCE_S) -> None:
        """Return when the daemon, if there is one, and all that it started have gone."""
        if (pid := self.pid()) is None:
            return
        try:
            gone = _end_family(pid, lambda: self.pid() == pid, patience_s)
        except PermissionError:
            raise self._not_ours() from None
        if not gone:
            raise LabError(f"the lab's {self.name} (process {pid}) does not end, even when killed")

    def await_end(self) -> None:
        """Give a daemon that is ending by itself the time to do so."""
        _wait(lambda: {pid} if (pid := self.pid()) else set(), PATIENCE_S)

    def _not_ours(self) -> SetupError:
        return SetupError(f"the lab in {self.folder} is another user's: run the command with sudo")

    def _spawn(self) -> "Connection":
        import subprocess
        from multiprocessing.connection import Pipe

        from testbed.sandbox.commands import search_path

        try:
            log = os.open(self.file("log"), os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)
        except OSError as error:
            raise SetupError(f"cannot write {self.file('log')}: {error.strerror}") from None
        ours, theirs = Pipe()
        # The fork leaves no child for the caller to reap, and none that could gain a terminal.
        code = (
            f"import os, sys; os.fork() and os._exit(0); sys.path[:] = {search_path()!r}; "
            f"from mplslab.server.daemon import main; main({theirs.fileno()})"
        )
        try:
            with theirs:
                subprocess.run(
                    [sys.executable, "-u", "-c", code],
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    pass_fds=[theirs.fileno()],
                    start_new_session=True,
                    check=False,
                )
        except BaseException:
            ours.close()
            raise
        finally:
            os.close(log)
        return ours


def _is_open(line: "Connection") -> bool:
    """Until it is ready, a daemon keeps its end of the connection open while it lives."""
    try:
        while line.poll():
            if not os.read(line.fileno(), 65536):
                return False
    except OSError:
        return False
    return True


def main(descriptor: int) -> NoReturn:
    from multiprocessing.connection import Connection

    os.set_inheritable(descriptor, False)
    line = Connection(descriptor)
    startup = Startup(line)
    logging.basicConfig(format="%(asctime)s %(message)s")
    log.setLevel(logging.INFO)
    status = 1
    try:
        for number in _END_SIGNALS:
            signal.signal(number, _on_signal)
        signal.pthread_sigmask(signal.SIG_SETMASK, [])
        line.send(os.getpid())
        daemon, work = line.recv()
        pid_file = _claim(daemon)
        threading.Thread(target=_end_if_orphaned, args=[line, pid_file], daemon=True).start()
        work(startup)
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


def _on_signal(*_: object) -> NoReturn:
    for number in _END_SIGNALS:
        signal.signal(number, lambda *_: None)  # A second signal must not cut the clean-up short.
    raise Terminated


def _claim(daemon: Daemon) -> int:
    """Hold the daemon's locks until this process ends, and return its open pid file.

    There are two locks, because `Daemon.pid` takes the pid file's lock for a moment. Daemons that
    start together compete for NAME.lock instead. NAME.pid is locked once the pid is written.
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


def _end_if_orphaned(line: "Connection", pid_file: int) -> None:
    """End the daemon if its launcher dies before it is ready, or if its pid file is deleted."""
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


def _end_family(pid: int, alive: Callable[[], bool], patience_s: float) -> bool:
    """Send SIGTERM, and SIGKILL after `patience_s`. Return whether all descendants have ended too.

    `alive` says whether `pid` is still the same process. Without /proc it is the only check.
    """
    family = _family(pid)
    after_kill_s = _AFTER_KILL_S + _AFTER_KILL_PER_PROCESS_S * len(family)

    def left() -> set[int]:
        for member, started in list(family.items()):
            if _parent_and_start(member)[1] != started:
                del family[member]
        return {*family, pid} if alive() else set(family)

    if alive():
        _signal({pid}, signal.SIGTERM)
        _signal({pid}, signal.SIGCONT)
    if _wait(left, patience_s):
        return True
    _signal(left(), signal.SIGKILL)
    return _wait(left, after_kill_s)


def _signal(pids: set[int], number: int) -> None:
    for pid in pids:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, number)


def _wait(left: Callable[[], set[int]], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while left():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.02)
    return True


def _family(pid: int) -> dict[int, str]:
    """The process and its descendants, each with its start time, since process ids are reused."""
    children: dict[int, list[int]] = defaultdict(list)
    starts = {}
    for entry in _PROCESSES.glob("[0-9]*"):
        parent, started = _parent_and_start(member := int(entry.name))
        if started:
            children[parent].append(member)
            starts[member] = started
    members = [pid] if pid in starts else []
    for member in members:
        members += children[member]
    return {member: starts[member] for member in members}


def _parent_and_start(pid: int) -> tuple[int, str | None]:
    """A process's parent and start time. The time is None once its last thread has ended."""
    try:
        fields = (_PROCESSES / str(pid) / "stat").read_bytes().rpartition(b")")[2].split()
    except OSError:
        return 0, None
    if not fields or (fields[0] in b"ZX" and int(fields[17]) <= 1):
        return 0, None
    return int(fields[1]), fields[19].decode()

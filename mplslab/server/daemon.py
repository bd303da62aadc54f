"""JOINED: End a process, and wait for all that it started.

A process in the background: launch it, find it by the lock that it holds, and stop it.
"""

import contextlib
import fcntl
import os
import signal
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from controllers.errors import LabError, SetupError

if TYPE_CHECKING:
    from multiprocessing.connection import Connection


_PROCESSES = Path("/proc")
_AFTER_KILL_S = 10.0


def end(pid: int, alive: Callable[[], bool], patience_s: float) -> bool:
    """Ask the process to end, and kill it if it has not in time. Return whether all is gone.

    `alive` says whether `pid` is still the process that is meant. Without /proc it is all there is.
    """
    family = _family(pid)

    def left() -> set[int]:
        found = {member for member, born in family.items() if _facts(member)[1] == born}
        return found | {pid} if alive() else found

    if alive():
        _signal({pid}, signal.SIGTERM)
        _signal({pid}, signal.SIGCONT)
    if _wait(left, patience_s):
        return True
    _signal(left(), signal.SIGKILL)
    return _wait(left, _AFTER_KILL_S)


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
    """The process and its descendants, each with its time of birth, since ids are used again."""
    children: dict[int, list[int]] = defaultdict(list)
    births = {}
    for entry in _PROCESSES.glob("[0-9]*"):
        parent, born = _facts(member := int(entry.name))
        if born:
            children[parent].append(member)
            births[member] = born
    members = [pid] if pid in births else []
    for member in members:
        members += children[member]
    return {member: births[member] for member in members}


def _facts(pid: int) -> tuple[int, str | None]:
    """A process's parent and time of birth, which is None once its last thread has ended."""
    try:
        fields = (_PROCESSES / str(pid) / "stat").read_bytes().rpartition(b")")[2].split()
    except OSError:
        return 0, None
    if not fields or (fields[0] in b"ZX" and int(fields[17]) <= 1):
        return 0, None
    return int(fields[1]), fields[19].decode()


PATIENCE_S = 10.0
"""How long a daemon may take to end before it is killed."""


class AlreadyRunning(LabError):  # noqa: N818
    pass


@dataclass(frozen=True)
class Daemon:
    """The one process called `name` in `folder`, where it has NAME.lock, NAME.pid and NAME.log."""

    folder: Path
    name: str

    def file(self, suffix: str) -> Path:
        return self.folder.absolute() / f"{self.name}.{suffix}"

    def launch(
        self, target: str, *arguments: object, stage: Callable[[str], None] = lambda text: None
    ) -> None:
        """Run `target`, a "module:function", as `function(startup, *arguments)` in a new daemon.

        Return when it calls `startup.ready()`; see `detached.Startup`. A `LabError` before that is
        raised here. After an error, Ctrl-C or the death of this process, nothing of it is left.
        """
        pass

        with self._spawn() as line:
            pid = None
            try:
                pid = line.recv()
                line.send((Daemon(self.folder.absolute(), self.name), target))
                line.send(arguments)
                while isinstance(message := line.recv(), str):
                    stage(message)
                if message is not None:
                    raise message
            except BaseException as error:
                if pid is not None:
                    end(pid, lambda: _is_open(line), PATIENCE_S)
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
        pass

        if (pid := self.pid()) is None:
            return
        try:
            gone = end(pid, lambda: self.pid() == pid, patience_s)
        except PermissionError:
            raise self._not_ours() from None
        if not gone:
            raise LabError(f"the lab's {self.name} (process {pid}) does not end, even when killed")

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
            f"from mplslab.server.daemon_main import main; main({theirs.fileno()})"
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
    """A daemon that has not been let go keeps its end of the line for as long as it lives."""
    try:
        while line.poll():
            if not os.read(line.fileno(), 65536):
                return False
    except OSError:
        return False
    return True

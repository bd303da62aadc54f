"""End a process, and wait for all that it started."""

import contextlib
import os
import signal
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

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

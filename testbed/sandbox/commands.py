"""Run system programs. One that fails raises, with the command and what it said."""

import shlex
import subprocess
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from controllers.dataplanes.base import PATIENCE_S
from controllers.errors import LabError


class CommandError(LabError):
    pass


def run(command: Sequence[str], text: str = "") -> str:
    """Run a command, without a shell, with `text` as its input. Return its output."""
    try:
        done = subprocess.run(command, input=text, capture_output=True, text=True, check=False)
    except OSError as error:
        raise CommandError(f"cannot run {command[0]}: {error.strerror}") from None
    if done.returncode:
        said = (done.stderr or done.stdout).strip()
        raise CommandError(f"`{shlex.join(command)}` ended with status {done.returncode}: {said}")
    return done.stdout


def batch(program: str, lines: Iterable[str]) -> None:
    """Give `ip` or `tc` many commands in one process."""
    lines = list(lines)
    if not lines:
        return
    try:
        run([program, "-batch", "-"], "\n".join(lines) + "\n")
    except CommandError as error:
        message, _, number = str(error).rpartition("Command failed -:")
        if not number.isdigit():
            raise
        raise CommandError(f"{message}in: {program} {lines[int(number) - 1]}") from None


def is_ending(process: "subprocess.Popen[bytes]") -> bool:
    """A process gives up its program first, and has a status only when its devices have gone.

    That takes a lock that the whole machine shares, so it can be long after the last packet.
    """
    return process.poll() is not None or not runs_a_program(process.pid)


def runs_a_program(pid: int) -> bool:
    try:
        Path(f"/proc/{pid}/exe").readlink()
    except (FileNotFoundError, ProcessLookupError):
        return False
    return True


def wait_until(ready: Callable[[], bool], what: str) -> None:
    deadline = time.monotonic() + PATIENCE_S
    pause = 0.002
    while not ready():
        if time.monotonic() > deadline:
            raise LabError(f"gave up after {PATIENCE_S:g} s of waiting for {what}")
        time.sleep(pause)
        pause = min(0.05, pause * 1.5)

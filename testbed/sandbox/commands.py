"""Find and run programs. A program that fails raises an error with its command and output."""

import os
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from controllers.dataplanes.base import ROUTER_TIMEOUT_S
from controllers.errors import LabError

SYSTEM_PATH = "/usr/local/sbin:/usr/sbin:/sbin"


class CommandError(LabError):
    pass


def search_path() -> list[str]:
    """This process's module path, in a form that holds in any working directory."""
    return [str(Path(entry).absolute()) if Path(entry).exists() else entry for entry in sys.path]


def program_path() -> str:
    """PATH with the system's own directories, which an ordinary user's PATH lacks."""
    return f"{os.environ.get('PATH', os.defpath)}:{SYSTEM_PATH}"


def find_program(name: str) -> str | None:
    return shutil.which(name, path=program_path())


def python_command(code: str, site: bool = True) -> list[str]:
    """The command that runs code with this process's module path. It is faster without `site`."""
    # An editable install is found by a hook that `site` sets up, so without it name the folder.
    path = search_path() if site else [str(Path(__file__).parents[2]), *search_path()]
    options = ["-c"] if site else ["-S", "-c"]
    return [sys.executable, *options, f"import sys; sys.path[:] = {path!r}; {code}"]


def environment(variables: Mapping[str, str] | None) -> dict[str, str] | None:
    """The `env` for `subprocess` that adds these variables to those of this process."""
    return {**os.environ, **variables} if variables else None


def run(command: Sequence[str], text: str = "", variables: Mapping[str, str] | None = None) -> str:
    """Run a command, without a shell, with `text` as its input. Return its output."""
    env = environment(variables)
    try:
        done = subprocess.run(
            command, input=text, env=env, capture_output=True, text=True, check=False
        )
    except OSError as error:
        raise CommandError(f"cannot run {command[0]}: {error.strerror}") from None
    if done.returncode:
        output = (done.stderr or done.stdout).strip()
        raise CommandError(f"`{shlex.join(command)}` ended with status {done.returncode}: {output}")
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
    """Whether a process has ended, or has begun to exit.

    An exiting process loses its program first, but has an exit status only once its network devices
    are gone. That takes a lock that the whole machine shares, so it can be long after the last
    packet.
    """
    return process.poll() is not None or not runs_a_program(process.pid)


def runs_a_program(pid: int) -> bool:
    try:
        Path(f"/proc/{pid}/exe").readlink()
    except (FileNotFoundError, ProcessLookupError):
        return False
    return True


def await_daemon(
    process: "subprocess.Popen[bytes]", ready: Callable[[], bool], what: str, log: Path
) -> None:
    """Wait until a daemon is ready. If it ends first, raise an error with its log."""
    wait_until(lambda: ready() or process.poll() is not None, what)
    if process.poll() is not None:
        raise LabError(f"{what} ended as it started: {log.read_text(errors='replace').strip()}")


def wait_until(ready: Callable[[], bool], what: str) -> None:
    deadline = time.monotonic() + ROUTER_TIMEOUT_S
    pause = 0.002
    while not ready():
        if time.monotonic() > deadline:
            raise LabError(f"gave up after {ROUTER_TIMEOUT_S:g} s of waiting for {what}")
        time.sleep(pause)
        pause = min(0.05, pause * 1.5)

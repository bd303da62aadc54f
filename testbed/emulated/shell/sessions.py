"""Check, count and start the commands and shells that users run on a live lab's nodes."""

import errno
import threading
from collections.abc import Generator, Sequence

from controllers.errors import InputError
from testbed import backend
from testbed.backend import CommandExit, CommandOutput, Shell
from testbed.emulated.network.mininet_network import LabNetwork
from testbed.emulated.shell.environment import ShellEnvironment
from testbed.emulated.shell.programs import RunningCommand, Terminal

MAX_COMMANDS = 64
_NOT_FOUND, _CANNOT_RUN = 127, 126

MAX_SHELLS = 16


class CommandRunner:
    def __init__(self, network: LabNetwork, environment: ShellEnvironment) -> None:
        self._network = network
        self._environment = environment
        self._slots = threading.Semaphore(MAX_COMMANDS)

    def execute(
        self, router: str, on_host: bool, command: Sequence[str], stdin: bytes, limit_s: float
    ) -> Generator[CommandOutput | CommandExit, None, None]:
        backend.check_node(self._network.topology, router, on_host)
        backend.check_seconds(limit_s, "a command's time limit")
        if not command or not command[0]:
            raise InputError("there is no command to run")
        if any("\0" in word for word in command):
            raise InputError("a command cannot contain a null character")
        if not self._slots.acquire(blocking=False):
            raise InputError(f"a lab runs up to {MAX_COMMANDS} commands at once; end one first")
        try:
            yield from self._run(router, on_host, command, stdin, limit_s)
        finally:
            self._slots.release()

    def _run(
        self, router: str, on_host: bool, command: Sequence[str], stdin: bytes, limit_s: float
    ) -> Generator[CommandOutput | CommandExit, None, None]:
        try:
            running = RunningCommand(
                (self._network.hosts if on_host else self._network.routers)[router],
                command,
                stdin=stdin,
                limit_s=limit_s,
                environment=self._environment.variables(router),
                directory=self._environment.directory,
            )
        except OSError as error:
            missing = error.errno == errno.ENOENT and error.filename == command[0]
            why = "command not found" if missing else error.strerror
            yield CommandOutput("stderr", f"{command[0]}: {why}\n".encode(errors="replace"))
            yield CommandExit(_NOT_FOUND if missing else _CANNOT_RUN)
            return
        try:
            for channel, data in running.output():
                yield CommandOutput(channel, data)
        finally:
            status = running.close()
        yield CommandExit(status, running.timed_out)


class Shells:
    def __init__(self, network: LabNetwork, environment: ShellEnvironment) -> None:
        self._network = network
        self._environment = environment
        self._slots = threading.Semaphore(MAX_SHELLS)
        self._terminals: dict[str, Terminal] = {}

    def open(self, key: str, shell: Shell) -> Generator[CommandOutput | CommandExit, None, None]:
        backend.check_node(self._network.topology, shell.router, shell.on_host)
        if "\0" in (shell.line or "") + shell.term:
            raise InputError("a command cannot contain a null character")
        if not self._slots.acquire(blocking=False):
            raise InputError(f"a lab has up to {MAX_SHELLS} shells at once; leave one first")
        try:
            terminal = self._terminals[key] = self._start(shell)
            try:
                yield CommandOutput("stdout", b"")
                for data in terminal.output():
                    yield CommandOutput("stdout", data)
            finally:
                del self._terminals[key]
                status = terminal.close()
        finally:
            self._slots.release()
        yield CommandExit(status)

    def type(self, key: str, data: bytes, size: tuple[int, int] | None) -> int:
        if (terminal := self._terminals.get(key)) is None:
            raise InputError("there is no such shell; it may have ended")
        if size:
            terminal.resize(*size)
        return terminal.type(data)

    def _start(self, shell: Shell) -> Terminal:
        directory = self._environment.directory
        own = {
            "TERM": shell.term,
            "NODE": f"h-{shell.router}" if shell.on_host else shell.router,
            "PS1": r"${NODE}\$ ",  # Use a variable, whose value bash does not expand again.
            "HISTFILE": str(directory / ".bash_history"),
        }
        inherited = self._environment.variables(shell.router)
        for name in ("COLUMNS", "LINES", "PROMPT_COMMAND", "TMUX"):  # From the terminal of `up`.
            inherited.pop(name, None)
        return Terminal(
            (self._network.hosts if shell.on_host else self._network.routers)[shell.router],
            ["bash", "--norc", *(["-i"] if shell.line is None else ["-c", "--", shell.line])],
            size=shell.size,
            environment=inherited | own,
            directory=directory,
        )

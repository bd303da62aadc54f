"""Users' terminals on a live lab's routers and hosts."""

import threading
from collections.abc import Generator

from controllers.errors import InputError
from experiments.live import checks
from experiments.live.rig import Exit, Output, Shell
from testbed.live.surroundings import Surroundings
from testbed.live.terminal import Terminal
from testbed.network import LabNetwork

MOST_SHELLS = 16


class Shells:
    def __init__(self, network: LabNetwork, surroundings: Surroundings) -> None:
        self._network = network
        self._surroundings = surroundings
        self._room = threading.Semaphore(MOST_SHELLS)
        self._terminals: dict[str, Terminal] = {}

    def open(self, key: str, shell: Shell) -> Generator[Output | Exit, None, None]:
        checks.check_node(self._network.topology, shell.router, shell.on_host)
        if "\0" in (shell.line or "") + shell.term:
            raise InputError("a command cannot contain a null character")
        if not self._room.acquire(blocking=False):
            raise InputError(f"a lab has up to {MOST_SHELLS} shells at once; leave one first")
        try:
            terminal = self._terminals[key] = self._start(shell)
            try:
                yield Output("stdout", b"")
                for data in terminal.output():
                    yield Output("stdout", data)
            finally:
                del self._terminals[key]
                status = terminal.close()
        finally:
            self._room.release()
        yield Exit(status)

    def type(self, key: str, data: bytes, size: tuple[int, int] | None) -> int:
        if (terminal := self._terminals.get(key)) is None:
            raise InputError("there is no such shell; it may have ended")
        if size:
            terminal.resize(*size)
        return terminal.type(data)

    def _start(self, shell: Shell) -> Terminal:
        directory = self._surroundings.directory
        own = {
            "TERM": shell.term,
            "NODE": f"h-{shell.router}" if shell.on_host else shell.router,
            "PS1": r"${NODE}\$ ",  # By way of a variable, whose value bash does not expand again.
            "HISTFILE": str(directory / ".bash_history"),
        }
        inherited = self._surroundings.environment(shell.router)
        for name in ("COLUMNS", "LINES", "PROMPT_COMMAND", "TMUX"):  # Of the terminal of `up`.
            inherited.pop(name, None)
        return Terminal(
            (self._network.hosts if shell.on_host else self._network.routers)[shell.router],
            ["bash", "--norc", *(["-i"] if shell.line is None else ["-c", "--", shell.line])],
            size=shell.size,
            environment=inherited | own,
            directory=directory,
        )

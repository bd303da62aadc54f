"""Read lines from a terminal or a script, and run each one."""

import os
import re
import shlex
import shutil
import sys
import textwrap
import threading
import traceback
from collections.abc import Iterator
from contextlib import suppress

from controllers.errors import InputError, LabError, unknown
from experiments.scenario.reading.names import tidy_name
from mplslab.cli.console import nodes
from mplslab.cli.terminal import shell
from mplslab.cli.terminal.help import CommandsByTopic
from mplslab.lab import Lab
from mplslab.server.api import client
from mplslab.server.directory import DEFAULT_NAME, LabDirectory
from testbed.backend import LONGEST_S

_INTERRUPTED, _TERMINATED = 130, 143
_EXIT_WORDS = ("exit", "quit")
_CONSOLE_COMMANDS = ("help", *nodes.COMMANDS, *_EXIT_WORDS)
_PREFIX = re.compile(r"(sudo\s+)?(\./lab|mplslab)\s+")
_FIRST_WORD = re.compile(r"""('[^']*'|"[^"]*"|\S+)\s*(.*)""", re.DOTALL)
_IN_BACKGROUND = re.compile(r"(.*[^&\\])&", re.DOTALL)
_HELP = {
    "NODE COMMAND": "Run a shell command on a router or a host, as in `h-A ping h-D`.",
    "NODE COMMAND &": "The same, unseen, until it ends or the console does.",
    **{name: str(command.__doc__) for name, command in nodes.COMMANDS.items()},
    "help COMMAND": "Explain one of the commands below.",
    "exit": "Leave, as Ctrl-D does. The lab stays up.",
}


class Session:
    """`tree` is the command line's top group."""

    def __init__(self, tree: CommandsByTopic) -> None:
        self._tree = tree
        self._interactive = shell.has_terminal()

    def run(self) -> int:
        """Return the exit status, which for a script is 1 if any line failed."""
        failed = False
        for line in self._terminal_lines() if self._interactive else self._script_lines():
            if (line := line.strip()) in _EXIT_WORDS:
                break
            status = self._try_line(line) if line and not line.startswith("#") else 0
            sys.stdout.flush()
            if status == _INTERRUPTED and not self._interactive:
                return status
            failed |= bool(status)
        return int(failed and not self._interactive)

    def _script_lines(self) -> Iterator[str]:
        return (line.decode(errors="replace") for line in sys.stdin.buffer)

    def _terminal_lines(self) -> Iterator[str]:
        from prompt_toolkit import PromptSession
        from prompt_toolkit.history import FileHistory, History, InMemoryHistory

        from mplslab.cli.console.completion import LabCompleter

        directory = LabDirectory.named()
        history: History = InMemoryHistory()
        with suppress(OSError):
            directory.path.parent.mkdir(parents=True, exist_ok=True)
            file = directory.path.parent / ".history"
            os.close(os.open(file, os.O_CREAT | os.O_RDWR, 0o600))
            history = FileHistory(file)
        prompt: PromptSession[str] = PromptSession(
            "mplslab> " if directory.name == DEFAULT_NAME else f"mplslab {directory.name}> ",
            history=history,
            completer=LabCompleter(self._tree, _CONSOLE_COMMANDS),
            complete_while_typing=False,
            reserve_space_for_menu=4,
        )
        try:
            status = Lab().status()
            network = f"{status['topology']} on {status['dataplane']}"
            print(f"Lab {directory.name} is up: {network}.", end=" ")
        except LabError as error:
            print(f"Note: {error}.")
        print("Try `help`. Tab completes, and Ctrl-D leaves.")
        while True:
            try:
                yield prompt.prompt()
            except KeyboardInterrupt:
                continue
            except EOFError:
                return

    def _try_line(self, line: str) -> int:
        try:
            return self._execute(line[found.end() :] if (found := _PREFIX.match(line)) else line)
        except LabError as error:
            print(f"error: {error}", file=sys.stderr)
        except KeyboardInterrupt:
            print(file=sys.stderr)
            return _INTERRUPTED
        except BrokenPipeError:
            raise
        except Exception:
            traceback.print_exc()
        return 1

    def _execute(self, line: str) -> int:
        found = _FIRST_WORD.fullmatch(line)
        assert found
        first, rest = found.groups()
        if first in nodes.COMMANDS:
            if _words(rest):
                raise InputError(f"`{first}` takes no arguments")
            return nodes.COMMANDS[first](Lab())
        if first in ("help", "?"):
            return self._help(_words(rest))
        if first in self._tree.commands:
            return self._lab_command(_words(line))
        node, commands = tidy_name(first.strip("'\"")), [*self._tree.commands, *_CONSOLE_COMMANDS]
        try:
            names = nodes.names(Lab())
        except LabError as error:
            raise InputError(f"{first!r} is no command, and {error}") from None
        if node not in names:
            raise InputError(unknown("command or node", node, [*names, *commands]))
        return self._on_node(node, rest)

    def _lab_command(self, words: list[str]) -> int:
        if "--help" not in words:
            if words[0] == "console":
                raise InputError("this is the console")
            if words[0] == "shell" and not self._interactive:
                raise InputError("a script has no terminal for `shell`; write NODE COMMAND")
        try:
            self._tree.main(words, prog_name="mplslab")
        except SystemExit as ending:
            if ending.__context__ is None and ending.code == _TERMINATED:  # We got SIGTERM.
                raise
            return ending.code if isinstance(ending.code, int) else int(bool(ending.code))
        return 0

    def _on_node(self, node: str, line: str) -> int:
        if not line:
            raise InputError(f"write a command after {node}, or `shell {shlex.quote(node)}`")
        if found := _IN_BACKGROUND.fullmatch(line):
            return _in_background(node, found[1])
        if self._interactive:
            return shell.attach(None, node, line)
        return shell.run(None, node, ["bash", "-c", "--", line])

    def _help(self, words: list[str]) -> int:
        if words and words[0] in _HELP:
            print(_HELP[words[0]])
            return 0
        if words and words[0] not in _CONSOLE_COMMANDS:
            return self._lab_command([*words, "--help"])
        width = shutil.get_terminal_size().columns
        for topic, commands in {"": [*_HELP.items()], **self._tree.topics()}.items():
            if topic:
                print(f"\n{topic}:")
            for name, text in commands:
                if name != "console":
                    first = f"{name:16}"
                    print(
                        textwrap.fill(text, width, initial_indent=first, subsequent_indent=" " * 16)
                    )
        return 0


def _words(line: str) -> list[str]:
    """Split a line as a shell does: # starts a comment only at the start of a word."""
    for comment in [*re.finditer(r"(?:^|\s)#", line), None]:
        with suppress(ValueError):  # This # is inside quotes.
            return shlex.split(line[: comment.start()] if comment else line)
    raise InputError("a quote is not closed")


def _in_background(node: str, line: str) -> int:
    """The command lasts as long as its connection, and so no longer than this process."""
    body = {"node": node, "command": ["bash", "-c", "--", line], "timeout": LONGEST_S}
    stream = client.lines(LabDirectory.named(), "/exec/stream", body)
    next(stream)

    def drain() -> None:
        with suppress(LabError):
            for _ in stream:
                pass

    threading.Thread(target=drain, daemon=True).start()
    return 0

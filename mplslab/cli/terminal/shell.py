"""Run a command or a shell on a router or a host, connected to this terminal."""

import base64
import os
import re
import select
import signal
import sys
import termios
import threading
import tty
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

from controllers.errors import LabError
from mplslab.lab import Lab
from mplslab.server.api import client
from mplslab.server.directory import LabDirectory
from testbed.backend import LONGEST_S

_MOST_BYTES = 4096
_RETRY_S = 0.05
_RESIZED, _ENDED = b"r", b"e"


def has_terminal() -> bool:
    return sys.stdin.isatty() and sys.stdout.isatty()


def shell(lab: str | None, node: str) -> int:
    """Without a terminal, the standard input is a script. Return the exit status."""
    if has_terminal():
        return attach(lab, node)
    return run(lab, node, ["bash"], stdin=True)


def run(
    lab: str | None,
    node: str,
    command: list[str],
    stdin: bool = False,
    timeout: str = f"{LONGEST_S}s",
) -> int:
    """Run a command that has no terminal, with our standard input if `stdin`."""

    def pass_on(stream: str, data: bytes) -> None:
        target = (sys.stdout if stream == "stdout" else sys.stderr).buffer
        target.write(data)
        target.flush()

    text = sys.stdin.buffer.read().decode(errors="replace") if stdin else ""
    ended = Lab(lab).exec(node, command, stdin=text, timeout=timeout, output=pass_on)
    if ended["timed_out"]:
        print(f"The command was ended after {timeout}.", file=sys.stderr)
    return int(ended["status"])


def attach(lab: str | None, node: str, line: str | None = None) -> int:
    """Run an interactive shell, or one line, on a terminal. Return the exit status."""
    directory, term = LabDirectory.named(lab), os.environ.get("TERM", "")
    body = {"node": node, "line": line, "size": _size()}
    if re.fullmatch(r"[\w.+-]{1,64}", term):
        body["term"] = term
    with closing(client.lines(directory, "/shells", body)) as stream:
        name = next(stream)["shell"]
        with _raw_mode(), _forwarding_keys(directory, f"/shells/{name}"):
            for item in stream:
                if "status" in item:
                    return int(item["status"])
                sys.stdout.buffer.write(base64.b64decode(item["data"]))
                sys.stdout.buffer.flush()
    raise LabError(directory.why_no_answer())


def _size() -> list[int]:
    columns, rows = os.get_terminal_size(sys.stdout.fileno())
    return [rows or 24, columns or 80]


@contextmanager
def _raw_mode() -> Iterator[None]:
    """Pass every key, even Ctrl-C, to the remote terminal."""
    sys.stdout.flush()
    before = termios.tcgetattr(sys.stdin)
    tty.setraw(sys.stdin, termios.TCSADRAIN)
    try:
        yield
    finally:
        with suppress(termios.error):  # The terminal may have gone.
            termios.tcsetattr(sys.stdin, termios.TCSADRAIN, before)


@contextmanager
def _forwarding_keys(directory: LabDirectory, path: str) -> Iterator[None]:
    wake_reader, wake_writer = os.pipe()
    before = signal.signal(signal.SIGWINCH, lambda *_: os.write(wake_writer, _RESIZED))
    os.write(wake_writer, _RESIZED)  # The window may have changed since the shell opened.
    keyboard = threading.Thread(target=_send_keys, args=[directory, path, wake_reader], daemon=True)
    keyboard.start()
    try:
        yield
    finally:
        signal.signal(signal.SIGWINCH, before)
        os.write(wake_writer, _ENDED)
        keyboard.join()
        os.close(wake_reader)
        os.close(wake_writer)


def _send_keys(directory: LabDirectory, path: str, wake_reader: int) -> None:
    keyboard, unsent = sys.stdin.fileno(), b""
    with suppress(LabError, OSError):  # `attach` reports a shell that has ended.
        while True:
            sources = [wake_reader] if unsent else [wake_reader, keyboard]
            ready = select.select(sources, [], [], _RETRY_S if unsent else None)[0]
            if wake_reader in ready and _ENDED in os.read(wake_reader, _MOST_BYTES):
                return
            if keyboard in ready and not (unsent := os.read(keyboard, _MOST_BYTES)):
                return
            body = {"data": base64.b64encode(unsent).decode(), "size": _size()}
            unsent = unsent[client.call(directory, "POST", path, body)["taken"] :]

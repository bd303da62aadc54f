"""The command line on a real terminal, as a user sits at it."""

import fcntl
import os
import re
import select
import struct
import subprocess
import sys
import termios
import time
from pathlib import Path

COMMAND = [sys.executable, "-m", "mplslab"]
ROOT = Path(__file__).parents[1]
_TAKE_THE_TERMINAL = (
    "import fcntl, os, signal, sys, termios; fcntl.ioctl(0, termios.TIOCSCTTY, 0); "
    "signal.signal(signal.SIGINT, signal.SIG_DFL); os.execv(sys.argv[1], sys.argv[1:])"
)
_ESCAPES = re.compile(r"\x1b\[[\d;?]*[A-Za-z]|\r")


class Terminal:
    def __init__(self, *words):
        self._master, self._slave = os.openpty()
        self._unread = ""
        self.resize(30, 100)
        self.modes_before = self.modes()
        self.process = subprocess.Popen(
            [sys.executable, "-Sc", _TAKE_THE_TERMINAL, *COMMAND, *words],
            stdin=self._slave,
            stdout=self._slave,
            stderr=self._slave,
            cwd=ROOT,
            env=os.environ | {"TERM": "xterm", "PROMPT_TOOLKIT_NO_CPR": "1"},
            start_new_session=True,
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        os.close(self._master)
        os.close(self._slave)

    def modes(self):
        return termios.tcgetattr(self._master)

    def resize(self, rows, columns):
        fcntl.ioctl(self._master, termios.TIOCSWINSZ, struct.pack("4H", rows, columns, 0, 0))

    def type(self, keys, until=None):
        os.write(self._master, keys.encode())
        return self.expect(until) if until else None

    def expect(self, pattern):
        """Read until this has been shown, and return all that was."""
        deadline = time.monotonic() + 60
        while not (found := re.search(pattern, shown := _ESCAPES.sub("", self._unread))):
            assert time.monotonic() < deadline, f"{pattern!r} is not in {shown!r}"
            if select.select([self._master], [], [], 1)[0]:
                self._unread += os.read(self._master, 65536).decode(errors="replace")
        self._unread = shown[found.end() :]
        return shown[: found.end()]

    def status(self):
        return self.process.wait(60)

"""Start, watch and stop the process of a user's application. Nothing that it sends is trusted."""

import json
import os
import pickle
import re
import signal
import subprocess
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO

from controllers.errors import PolicyError, SetupError, printable
from controllers.topology import Topology
from testbed.backend import ApplicationState
from testbed.emulated.application.plan import Plan
from testbed.emulated.routers.ovs_files import openflow_socket
from testbed.sandbox import commands
from testbed.switches import switches_of

KEPT_LINES = 2000
CHECK_EVERY_S = 0.1
_LONGEST_LINE = 4096
_MOST_ERRORS = 20
_STACK_WAIT_S = 0.5
_LAST_OUTPUT_S = 5.0
_FRAME = re.compile(r' +File "(.*)", line (\d+) in ')
"""As `faulthandler` prints it. A traceback has a comma after the number."""


class ApplicationProcess:
    """One run of an application. `on_event` is told what happened to it, and why.

    `environment` replaces that of this process. `prepare` is the `Plan`'s.
    """

    def __init__(
        self,
        topology: Topology,
        file: Path,
        on_event: Callable[[str, str], None] = lambda what, why: None,
        folder: Path | None = None,
        environment: Mapping[str, str] | None = None,
        prepare: Callable[[], list[str]] = list,
    ) -> None:
        sockets = {name: openflow_socket(n) for name, n in topology.numbers.items()}
        self._plan = Plan(file, switches_of(topology), sockets, prepare)
        self._on_event = on_event
        self._changed = threading.Condition()
        self._log: deque[str] = deque(maxlen=KEPT_LINES)
        self._lines = self._asked = self._answered = self._changes = 0
        self._errors: list[str] = []
        self._failure: str | None = None
        self._unprepared: str | None = None
        self._stopping = False
        self.ended: str | None = None
        """Why the process has ended, if it has."""
        self.notes: list[str] | None = None
        """What `prepare` returned, once it has."""
        self.loaded = False
        (orders, self._orders), (reports, theirs) = os.pipe(), os.pipe()
        code = f"from testbed.emulated.application.runner import main; main({orders}, {theirs})"
        python, *arguments = commands.python_command(code)
        try:
            self._process = subprocess.Popen(
                [python, "-B", "-u", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                cwd=folder or file.parent,
                env=environment,
                pass_fds=[orders, theirs],
                start_new_session=True,
            )
        finally:
            os.close(orders)
            os.close(theirs)
        self.pid = self._process.pid
        self._readers = [
            threading.Thread(target=self._read, args=pair, daemon=True)
            for pair in (
                (self._process.stdout, self._take_line),
                (os.fdopen(reports, "rb"), self._take_report),
            )
        ]
        self._waiter = threading.Thread(target=self._await_end, daemon=True)
        for thread in (*self._readers, self._waiter):
            thread.start()
        with suppress(BrokenPipeError), os.fdopen(self._orders, "wb", closefd=False) as pipe:
            pickle.dump(self._plan, pipe)
        os.set_blocking(self._orders, False)

    def settle(self, keep_waiting: Callable[[], bool]) -> int | None:
        """Wait until the application has every switch, and has nothing left to do.

        Return how many changes it has made to the tables so far, or None if `keep_waiting`, which
        is called every `CHECK_EVERY_S`, gave up. Raise `PolicyError` if the process has ended.
        """
        with self._changed:
            self._asked = asked = self._asked + 1
            with suppress(OSError):
                os.write(self._orders, b"\n")
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self.ended or self._answered >= asked, CHECK_EVERY_S)
                if self.ended:
                    raise (
                        SetupError(self._unprepared)
                        if self._unprepared
                        else PolicyError(self.ended)
                    )
                if self._answered >= asked:
                    return self._changes
            if not keep_waiting():
                return None

    def busy_at(self) -> str:
        """The place in the user's files at which the application is now."""
        before = self._lines
        self._process.send_signal(signal.SIGUSR1)
        time.sleep(_STACK_WAIT_S)
        return self._place_in_log(before)

    def state(self, after: int | None = None) -> ApplicationState:
        """With `after`, it has the lines of the log that follow so many."""
        with self._changed:
            new = 0 if after is None else min(len(self._log), max(0, self._lines - after))
            log = tuple(self._log)[len(self._log) - new :]
            return ApplicationState(self.ended, tuple(self._errors), log, self._lines)

    def add_error(self, text: str) -> None:
        with self._changed:
            if text in self._errors or len(self._errors) >= _MOST_ERRORS:
                return
            self._errors.append(text)
        self._on_event("error", text)

    def stop(self) -> None:
        """End the process, and any that it has started."""
        if not self._stopping:
            self._stopping = True
            if not self.ended:
                self._kill()
            self._waiter.join()
            with self._changed:
                os.close(self._orders)
                self._orders = -1

    def _kill(self) -> None:
        with suppress(ProcessLookupError):
            os.killpg(self.pid, signal.SIGKILL)

    def _read(self, pipe: IO[bytes], take: Callable[[str], None]) -> None:
        with pipe:
            while line := pipe.readline(_LONGEST_LINE):
                take(line.decode(errors="replace").rstrip("\r\n"))

    def _take_line(self, line: str) -> None:
        with self._changed:
            self._log.append(printable(line))
            self._lines += 1

    def _take_report(self, line: str) -> None:
        try:
            kind, value = json.loads(line)
        except (ValueError, TypeError, RecursionError):
            return
        if kind == "error":
            self.add_error(printable(str(value)))
        with self._changed:
            if self.notes is None:  # The first report comes before the user's code has run.
                self.notes, self._unprepared = (value, None) if kind == "prepared" else ([], value)
            elif kind == "loaded":
                self.loaded = True
            elif kind == "failed":
                self._failure = printable(str(value))
            elif kind == "settled" and isinstance(value, int):
                self._answered, self._changes = self._answered + 1, value
            self._changed.notify_all()

    def _await_end(self) -> None:
        status = self._process.wait()
        self._kill()
        for reader in self._readers:
            reader.join(_LAST_OUTPUT_S)
        how = f"by signal {-status} ({signal.strsignal(-status)})" if status < 0 else ""
        crash = f"the application ended {how or f'with status {status}'}"
        why = self._failure or f"{self._place_in_log(0, crashed=True)}: {crash}"
        if self.notes is None and not self._stopping:
            self._unprepared = f"{crash} before it was loaded: {' '.join(list(self._log)[-1:])}"
        if not self._stopping:
            self._on_event("ended" if self.loaded else "not loaded", why)
        with self._changed:
            self.ended = why
            self._changed.notify_all()

    def _place_in_log(self, after: int, crashed: bool = False) -> str:
        """Read it from the stacks that `faulthandler` has printed: the first with a user's file."""
        text = "\n".join(self.state(after).log)
        if crashed:
            text = "".join(text.rpartition("Current thread ")[1:]).partition("\n\n")[0]
        stacks = ([(file, int(n)) for file, n in _FRAME.findall(t)] for t in text.split("\n\n"))
        places = (self._plan.place(stack) for stack in stacks)
        name = self._plan.file.name
        return next((place for place in places if place != name), name)

"""The directory with a live lab's files. Only its owner may read it, as it has the API token."""

import fcntl
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from controllers.errors import InputError, SetupError
from mplslab.server import lab_daemon
from mplslab.server.daemon import Daemon

DEFAULT_NAME = "default"
ROOTS_LABS = Path("/var/lib/mplslab")


@dataclass(frozen=True)
class LabDirectory:
    name: str
    path: Path

    @classmethod
    def named(cls, name: str | None = None) -> "LabDirectory":
        name = name or os.environ.get("MPLSLAB_LAB") or DEFAULT_NAME
        if not re.fullmatch(r"\w[\w.-]{0,39}", name, re.ASCII):
            raise InputError(f"a lab's name is up to 40 letters, digits, - and _, not {name!r}")
        return cls(name, _labs() / name)

    @property
    def state(self) -> Path:
        return self.path / "state.db"

    @property
    def previous_state(self) -> Path:
        return self.path / "previous.db"

    @property
    def socket(self) -> Path:
        return self.path / "api.sock"

    @property
    def token_file(self) -> Path:
        return self.path / "token"

    @property
    def controller(self) -> Daemon:
        return Daemon(self.path, "controller")

    @property
    def lab_daemon(self) -> Daemon:
        return lab_daemon.daemon(self.path)

    @contextmanager
    def starting(self) -> Iterator[None]:
        """Create the directory, and lock it against another `up`."""
        self._make()
        with (self.path / "up.lock").open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError("another command is starting this lab just now") from None
            yield

    def _make(self) -> None:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.path.mkdir(mode=0o700, exist_ok=True)
            if self.path.stat().st_uid != os.geteuid():
                raise SetupError(f"{self.path} is another user's; choose another name with --lab")
            self.path.chmod(0o700)
        except OSError as error:
            raise SetupError(f"cannot make {self.path}: {error.strerror}") from None

    def renew_token(self) -> None:
        self.token_file.touch(mode=0o600)
        self.token_file.write_text(secrets.token_urlsafe(32))

    def why_no_answer(self) -> str:
        """The error message for a caller that cannot reach the controller."""
        up = "`up`" if self.name == DEFAULT_NAME else f"`up --lab {self.name}`"
        if self.controller.pid():
            return f"the lab's controller is not answering; see {self.controller.file('log')}"
        if self.lab_daemon.pid():
            return f"the lab's controller has stopped, and its routers carry on; {up} restarts it"
        which = "no lab is up" if self.name == DEFAULT_NAME else f"the lab {self.name} is not up"
        if self.state.exists():
            return f"{which}; {up} brings back the last one, and `up TOPOLOGY` starts a new one"
        if os.geteuid() and (ROOTS_LABS / self.name).exists():
            return f"{which} for this user; a lab that was started with sudo needs sudo"
        return f"{which}; start one with `up TOPOLOGY`"


def _labs() -> Path:
    if chosen := os.environ.get("MPLSLAB_HOME"):
        return Path(chosen).absolute()
    if os.geteuid() == 0:
        return ROOTS_LABS
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state", "mplslab")

"""The pickled messages between a `Sandbox` and its worker, on one byte stream."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from controllers.errors import LabError


@dataclass(frozen=True)
class JobRequest:
    """A pickled function and arguments, and the caller's module path and working directory."""

    directory: str
    search_path: list[str]
    call: bytes


@dataclass(frozen=True)
class Ping:
    """Sent to a silent worker, which sends it back."""


@dataclass(frozen=True)
class JobInput:
    """A pickled message for the job that is running."""

    message: bytes


@dataclass(frozen=True)
class Progress:
    stage: str
    fraction: float | None = None


@dataclass(frozen=True)
class Printed:
    text: str


@dataclass(frozen=True)
class FileChunk:
    """The next part of a file that the job made; `name` is a relative path."""

    name: str
    data: bytes


@dataclass(frozen=True)
class Returned:
    value: Any


@dataclass(frozen=True)
class Raised:
    error: LabError


@dataclass(frozen=True)
class JobEnded:
    """The job's last process has ended, `teardown_s` after the job's last message."""

    status: int
    teardown_s: float


Send = Callable[[Progress | FileChunk], None]

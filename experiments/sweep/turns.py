"""Runs on real packets take turns on a machine, whichever sweep, worker or user they belong to."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from controllers.errors import SetupError

# Not under TMPDIR or HOME, which differ from one process to the next.
LOCK = Path("/run/lock" if Path("/run/lock").is_dir() else "/tmp", "mplslab-sweep.lock")


@contextmanager
def turn_to_send() -> Iterator[None]:
    """Waits for the run that is under way. The kernel ends the turn of a process that dies."""
    with _opened() as descriptor:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def is_taken() -> bool:
    with _opened() as descriptor:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


@contextmanager
def _opened() -> Iterator[int]:
    try:
        # In a sticky folder, even root may not open another's file with O_CREAT alone.
        with suppress(FileExistsError):
            made = os.open(LOCK, os.O_CREAT | os.O_EXCL)
            os.fchmod(made, 0o444)
            os.close(made)
        descriptor = os.open(LOCK, os.O_RDONLY | os.O_NOFOLLOW)
    except OSError as error:
        raise SetupError(f"cannot take turns by {LOCK}: {error.strerror}") from None
    try:
        yield descriptor
    finally:
        os.close(descriptor)

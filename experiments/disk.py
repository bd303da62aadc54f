"""What to say when a file cannot be written, and where results go when their disk is full."""

import errno
import shutil
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from controllers.errors import InputError, LabError, SetupError
from testbed.ownership import hand_over

_MEMORY = "/dev/shm"


class DiskFull(LabError):  # noqa: N818
    pass


def is_full(error: OSError) -> bool:
    return error.errno in (errno.ENOSPC, errno.EDQUOT)


def cannot_write(what: object, error: OSError) -> LabError:
    """For a place that the user named, which is bad input unless its disk is full."""
    why = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror
    return (DiskFull if is_full(error) else InputError)(f"cannot write {what}: {why}")


def no_scratch(error: OSError) -> SetupError:
    why = f"cannot write temporary files: {error.strerror}"
    return SetupError(f"{why}; make room, or name another folder in TMPDIR")


def scratch_folder(prefix: str) -> "tempfile.TemporaryDirectory[str]":
    try:
        return tempfile.TemporaryDirectory(prefix=prefix, ignore_cleanup_errors=True)
    except OSError as error:
        raise no_scratch(error) from None


def refuge(fill: Callable[[Path], None]) -> Path | None:
    """A new temporary folder in which `fill` has found room, if there is any."""
    for parent in (None, _MEMORY):
        with suppress(OSError, DiskFull), ExitStack() as undo:
            folder = Path(tempfile.mkdtemp(prefix="mplslab-results-", dir=parent))
            undo.callback(shutil.rmtree, folder, ignore_errors=True)
            hand_over(folder)
            fill(folder)
            undo.pop_all()
            return folder
    return None

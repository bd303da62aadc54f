"""Keep two commands from writing their results into one folder at the same time."""

import os
import sys
import weakref
from contextlib import suppress
from pathlib import Path

from controllers.errors import InputError


class FolderLock:
    """It is held until nothing in this process refers to it. The folder gets no extra file."""

    def __init__(self, folder: Path) -> None:
        if sys.platform == "win32":
            return
        import fcntl

        with suppress(OSError):  # Some shared folders have no locks.
            descriptor = os.open(folder, os.O_RDONLY)
            weakref.finalize(self, os.close, descriptor)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"another command is writing its results to {folder}; choose another --out"
                ) from None


_held: weakref.WeakValueDictionary[Path, FolderLock] = weakref.WeakValueDictionary()


def lock(folder: Path) -> FolderLock:
    key = folder.resolve()
    held = _held[key] = _held.get(key) or FolderLock(folder)
    return held

"""Writes files safely: safe names, atomic saving, a lock on a result folder, and full disks."""

import errno
import itertools
import os
import re
import shutil
import sys
import tempfile
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from controllers.errors import InputError, LabError, SetupError
from controllers.topology import Topology
from testbed.sandbox.ownership import hand_over, make_folder

_MEMORY = "/dev/shm"

_DEVICE = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\.|$)")
"""Names that Windows takes for a device, also in a folder that Vagrant shares."""


class DiskFull(LabError):  # noqa: N818
    pass


def is_full(error: OSError) -> bool:
    return error.errno in (errno.ENOSPC, errno.EDQUOT)


def cannot_write(what: object, error: OSError) -> LabError:
    """The error for a path that the user named. It is bad input, unless the disk is full."""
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


def write_to_fallback(fill: Callable[[Path], None]) -> Path | None:
    """Call `fill` on a new temporary folder, on disk or else in memory. None if both are full."""
    for parent in (None, _MEMORY):
        with suppress(OSError, DiskFull), ExitStack() as undo:
            folder = Path(tempfile.mkdtemp(prefix="mplslab-results-", dir=parent))
            undo.callback(shutil.rmtree, folder, ignore_errors=True)
            hand_over(folder)
            fill(folder)
            undo.pop_all()
            return folder
    return None


def safe(name: str) -> str:
    """A user's name as a file name that is valid on any file system."""
    text = re.sub(r"[^\w.+-]", "_", name).encode()[:120].decode(errors="ignore")
    return re.sub(r"^[.-]|\.$", "_", "_" * bool(_DEVICE.match(text)) + text)


def numbered(name: str) -> Iterator[str]:
    """The names to try when one may be taken: `name`, `name.2`, `name.3` and so on."""
    yield name
    yield from (f"{name}.{number}" for number in itertools.count(2))


def distinct(names: Sequence[str], taken: Sequence[str] = ()) -> list[str]:
    """Safe names, with repeats `numbered`, whatever their letter case."""
    used = {name.casefold() for name in taken}
    chosen = []
    for name in map(safe, names):
        candidate = next(each for each in numbered(name) if each.casefold() not in used)
        used.add(candidate.casefold())
        chosen.append(candidate)
    return chosen


def captures(topology: Topology) -> list[str]:
    """The name of each link's capture file."""
    names = distinct(["-".join(link.between) for link in topology.links])
    return [f"pcap/{name}.pcap" for name in names]


class FolderLock:
    """Keeps two commands from writing their results into one folder at the same time.

    The lock is held until nothing in this process refers to it. The folder gets no extra file.
    """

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


def check_free(path: Path, force: bool) -> None:
    """Refuse a path that exists, unless `force` is set and it is an ordinary file."""
    if not force and os.path.lexists(path):
        raise InputError(f"{path} exists; choose another name, or add --force to replace it")
    if path.exists() and not path.is_file():  # Root could otherwise replace a device.
        raise InputError(f"cannot write {path}: it is not an ordinary file")


def save(path: Path, content: bytes, force: bool) -> None:
    """The file appears whole or not at all, so a full disk leaves the old file as it was."""
    check_free(path, force)
    with staged_file(path, content) as draft:
        draft.replace(path)


@contextmanager
def staged_file(path: Path, content: bytes) -> Iterator[Path]:
    """Write the content to a temporary file beside `path`, for the caller to rename."""
    draft = path.with_name(f".mplslab-{os.getpid()}")
    try:
        make_folder(path.parent)
        file = draft.open("xb")
        try:
            with file:
                file.write(content)
            hand_over(draft)
            yield draft
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise cannot_write(path, error) from None

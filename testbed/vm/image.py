"""Build and cache the kernel and the initramfs of the lab VM."""

import fcntl
import hashlib
import os
import pwd
import shutil
import stat
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from controllers.errors import SetupError
from testbed.sandbox.ownership import hand_over, make_folder, sudo_caller
from testbed.vm import host, kernel

Announce = Callable[[str], None]

_LAYOUT = 1
"""Raise this when the cached files change in a way that the list of modules does not show."""


@dataclass(frozen=True)
class Image:
    folder: Path

    @property
    def kernel(self) -> Path:
        return self.folder / "kernel"

    @property
    def initramfs(self) -> Path:
        """BusyBox and the modules. The init script is added at each boot, so it is never stale."""
        return self.folder / "initramfs"

    def exists(self) -> bool:
        return os.access(self.kernel, os.R_OK) and os.access(self.initramfs, os.R_OK)


def cache_folder() -> Path:
    """MPLSLAB_CACHE, or else the cache of the user who gave the command, even through sudo."""
    if chosen := os.environ.get("MPLSLAB_CACHE"):
        return Path(chosen).absolute()
    if (shared := Path(os.environ.get("XDG_CACHE_HOME", ""))).is_absolute():
        return shared / "mplslab"
    return _home() / ".cache" / "mplslab"


def is_prepared() -> bool:
    return _current().exists()


def prepare(announce: Announce = lambda stage: None) -> Image:
    """Return the cached image, after building it if there is none."""
    image = _current()
    if image.exists():
        return image
    announce("preparing the lab VM (first use only)")
    try:
        make_folder(image.folder.parent)
        with _locked(image.folder.parent):
            if not image.exists():  # Another process may have built it while this one waited.
                _build(image)
    except OSError as error:
        raise SetupError(
            f"the lab VM could not be prepared in {cache_folder()}: {error.strerror}. "
            "Set MPLSLAB_CACHE to a writable folder with 1 GB free."
        ) from None
    return image


def _home() -> Path:
    if caller := sudo_caller():
        with suppress(KeyError):
            return Path(pwd.getpwuid(caller[0]).pw_dir)
    return Path.home()


def _current() -> Image:
    recipe = hashlib.sha256(repr((_LAYOUT, kernel.MODULES)).encode()).hexdigest()[:12]
    return Image(cache_folder() / "vm" / f"{host.architecture().name}-{recipe}")


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    path = folder / "lock"
    with path.open("a") as file:
        hand_over(path)
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


def _build(image: Image) -> None:
    """Build beside the image and rename, so that an image is either whole or absent."""
    work = image.folder.with_name("unfinished")
    shutil.rmtree(work, ignore_errors=True)  # A killed preparation leaves it behind.
    draft = Image(work / "image")
    make_folder(draft.folder)
    try:
        root = kernel.unpack_into(work)
        modules = kernel.modules(root)
        files = {f"{name}.ko": code for name, code in modules.items()}
        files["modules"] = "\n".join(modules).encode()
        files["busybox"] = _busybox(root)
        _write(draft.kernel, kernel.bootable(root))
        _write(draft.initramfs, cpio_archive(files))
        shutil.rmtree(image.folder, ignore_errors=True)
        draft.folder.rename(image.folder)
    finally:
        shutil.rmtree(work, ignore_errors=True)


def _busybox(root: Path) -> bytes:
    for path in (root / "usr/bin/busybox", root / "bin/busybox"):
        if path.is_file():
            return path.read_bytes()
    raise SetupError("the lab VM could not be prepared: busybox-static holds no busybox")


def _write(path: Path, data: bytes) -> None:
    with path.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())  # Or a power cut could leave a renamed folder of empty files.
    hand_over(path)


def cpio_archive(files: Mapping[str, bytes]) -> bytes:
    """A "newc" cpio archive of executable files, for an initramfs. Archives can be joined."""
    entries = [_cpio_entry(name, stat.S_IFREG | 0o755, data) for name, data in files.items()]
    return b"".join([*entries, _cpio_entry("TRAILER!!!", 0, b"")])


def _cpio_entry(name: str, mode: int, data: bytes) -> bytes:
    path = name.encode() + b"\0"
    # Inode, mode, user, group, links, time, size, four device numbers, name size, checksum.
    fields = (0, mode, 0, 0, 1, 0, len(data), 0, 0, 0, 0, len(path), 0)
    header = b"070701" + b"".join(b"%08x" % field for field in fields)
    return _padded(header + path) + _padded(data)


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)

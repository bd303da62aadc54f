"""Write the archives from which a kernel fills its first root file system."""

import stat
from collections.abc import Mapping


def archive(files: Mapping[str, bytes]) -> bytes:
    """A "newc" cpio archive of executable files in the root folder. Archives can be joined."""
    entries = [_entry(name, stat.S_IFREG | 0o755, data) for name, data in files.items()]
    return b"".join([*entries, _entry("TRAILER!!!", 0, b"")])


def _entry(name: str, mode: int, data: bytes) -> bytes:
    path = name.encode() + b"\0"
    # Inode, mode, user, group, links, time, size, four device numbers, name size, checksum.
    fields = (0, mode, 0, 0, 1, 0, len(data), 0, 0, 0, 0, len(path), 0)
    header = b"070701" + b"".join(b"%08x" % field for field in fields)
    return _padded(header + path) + _padded(data)


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)

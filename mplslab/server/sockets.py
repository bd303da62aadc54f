"""Unix sockets in a lab's folder, however long its path is, and TCP sockets for its servers."""

import os
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

_LONGEST_ADDRESS = 103
"""On macOS. Linux allows four bytes more."""

_DESCRIPTORS = Path("/proc/self/fd")


@contextmanager
def short_address(path: Path) -> Iterator[str]:
    """An address for the socket at `path`, which holds in this process until the block ends."""
    with ExitStack() as stack:
        if len(os.fsencode(path)) <= _LONGEST_ADDRESS:
            folder = path.parent
        elif _DESCRIPTORS.is_dir():
            descriptor = os.open(path.parent, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            folder = _DESCRIPTORS / str(descriptor)
        else:
            from tempfile import TemporaryDirectory

            folder = Path(stack.enter_context(TemporaryDirectory(dir="/tmp")), "lab")
            folder.symlink_to(path.parent.absolute())
        yield str(folder / path.name)


def listen(path: Path) -> socket.socket:
    """Listen at `path`, for this user alone, in place of any socket that was left there."""
    path.unlink(missing_ok=True)
    with socket.socket(socket.AF_UNIX) as server, short_address(path) as address:
        server.bind(address)
        path.chmod(0o600)
        server.listen()
        return server.dup()


def listen_tcp(address: str, port: int) -> socket.socket:
    listener = socket.create_server((address, port))
    # Connections inherit it. Without it, each answer's body waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def dial(path: Path) -> socket.socket:
    with socket.socket(socket.AF_UNIX) as client, short_address(path) as address:
        client.connect(address)
        return client.dup()

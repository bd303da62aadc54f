"""The Linux system calls and constants that Python 3.10's `os` and `socket` modules lack."""

import ctypes
import fcntl
import os
import signal
import socket
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

CLONE_NEWNS = 0x00020000
CLONE_NEWPID = 0x20000000
CLONE_NEWNET = 0x40000000
MS_BIND = 0x1000
MS_REC = 0x4000
MS_PRIVATE = 0x40000
ETH_P_ALL = 3
SO_SNDBUFFORCE, SO_RCVBUFFORCE = 32, 33
SOL_PACKET = 263
TUN = "/dev/net/tun"
_SO_ATTACH_FILTER = 26
_SIOCGIFFLAGS, _TUNSETIFF, _TUNSETPERSIST = 0x8913, 0x400454CA, 0x400454CB
_IFF_UP, _IFF_TUN, _IFF_NO_PI = 1, 1, 0x1000
_IFREQ_FLAGS = struct.Struct("16sH22x")
_NETLINK_ATTRIBUTE = struct.Struct("HH")
_PR_SET_PDEATHSIG = 1
_PIDFD_GETFD = 438  # The same on every architecture, from Linux 5.6 on.

_libc = ctypes.CDLL(None, use_errno=True)


def _call(name: str, *arguments: object) -> None:
    if getattr(_libc, name)(*arguments) == -1:
        number = ctypes.get_errno()
        raise OSError(number, f"{name}: {os.strerror(number)}")


def unshare(flags: int) -> None:
    _call("unshare", flags)


def mount(kind: str, target: str, flags: int = 0, options: str = "") -> None:
    name = kind.encode()
    _call("mount", name, os.fsencode(target), name, ctypes.c_ulong(flags), options.encode())


def bind(source: Path, target: Path) -> None:
    mount(str(source), str(target), MS_BIND)


def die_with_parent() -> None:
    """Have the kernel kill this process when its parent ends, however that happens."""
    _call("prctl", _PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))


def sockets_of(pid: int) -> Iterator[socket.socket]:
    """Yield a copy of each socket of another process. Each is closed when the next is yielded."""
    process = os.pidfd_open(pid)
    try:
        for file in Path(f"/proc/{pid}/fd").iterdir():
            if (copy := _libc.syscall(_PIDFD_GETFD, process, int(file.name), 0)) < 0:
                continue
            try:
                found = socket.socket(fileno=copy)
            except OSError:  # It is a file of another kind.
                os.close(copy)
                continue
            with found:
                yield found
    finally:
        os.close(process)


def attach_filter(tap: socket.socket, program: Sequence[tuple[int, int, int, int]]) -> None:
    """Have a classic BPF program choose what a socket receives from now on."""
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in program))
    pointer = struct.pack("HP", len(program), ctypes.addressof(code))
    tap.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, pointer)


def open_tun(name: str) -> int:
    """Make a tun device. Its IP packets are read from the file.

    It lasts as long as its namespace. Removing it when the file is closed would take 30 ms.
    """
    file = os.open(TUN, os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(file, _TUNSETIFF, _IFREQ_FLAGS.pack(name.encode(), _IFF_TUN | _IFF_NO_PI))
    fcntl.ioctl(file, _TUNSETPERSIST, 1)
    return file


def is_up(handle: socket.socket, interface: str) -> bool:
    """Whether an interface in the socket's namespace is set up, with or without a carrier."""
    reply = fcntl.ioctl(handle, _SIOCGIFFLAGS, _IFREQ_FLAGS.pack(interface.encode(), 0))
    return bool(_IFREQ_FLAGS.unpack(reply)[1] & _IFF_UP)


def netlink_attributes(message: bytes, offset: int) -> Iterator[tuple[int, bytes]]:
    """The kind and the contents of each attribute of a netlink message, from `offset` on."""
    while offset < len(message):
        length, kind = _NETLINK_ATTRIBUTE.unpack_from(message, offset)
        yield kind, message[offset + _NETLINK_ATTRIBUTE.size : offset + length]
        offset += (length + 3) & ~3


def _enter_namespace(namespace: Path) -> None:
    with namespace.open() as file:
        _call("setns", file.fileno(), 0)


def fork_as_init() -> int:
    """Fork, with the child as the first process of a new PID namespace."""
    unshare(CLONE_NEWPID)
    pid = os.fork()
    if pid:
        _enter_namespace(Path("/proc/self/ns/pid"))  # Later forks need a new PID namespace.
    return pid


@contextmanager
def network_of(pid: int) -> Iterator[None]:
    """Run the block in a process's network namespace. Sockets opened there stay there."""
    with Path("/proc/thread-self/ns/net").open() as home:
        _enter_namespace(Path(f"/proc/{pid}/ns/net"))
        try:
            yield
        finally:
            _call("setns", home.fileno(), CLONE_NEWNET)

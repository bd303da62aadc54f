"""Mininet's nodes and links, adapted so that failures are seen and set-up is done in batches."""

import fcntl
import os
import socket
import struct
import subprocess
from array import array
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from mininet.link import Link
from mininet.node import Node

from controllers.errors import LabError
from testbed.sandbox import commands, linux

_SIOCGIFFLAGS = 0x8913
_IFF_UP = 1
_IFREQ_FLAGS = struct.Struct("16sH22x")
_SIOCETHTOOL, _ETHTOOL_STXCSUM = 0x8946, 0x17
_IFREQ_DATA = struct.Struct("16sP16x")
_RTM_SETLINK, _NLM_F_REQUEST = 19, 1
_SET_LINK = struct.Struct("IHH8x4xiII")  # An nlmsghdr and an ifinfomsg.
_ERROR = struct.Struct("16xi")  # An nlmsghdr and the start of an nlmsgerr.


def set_sysctls(settings: Mapping[str, int]) -> None:
    """Set values under /proc/sys/net, which belong to the present namespace alone."""
    for name, value in settings.items():
        path = Path("/proc/sys/net", name)
        if path.exists() or not name.startswith("ipv6/"):
            path.write_text(str(value))


@contextmanager
def _real_time() -> Iterator[None]:
    """Run this thread before all ordinary ones, if the machine permits that."""
    usual = os.sched_getscheduler(0), os.sched_getparam(0)
    with ExitStack() as stack:
        with suppress(OSError):  # A container may refuse it.
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
            stack.callback(os.sched_setscheduler, 0, *usual)
        yield


class LabNode(Node):  # type: ignore[misc]
    """A network namespace, held open by Mininet's shell. Programs run in it without that shell."""

    pid: int

    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(name, **options)
        self._handle = self.open_socket(socket.AF_INET, socket.SOCK_DGRAM)

    def startShell(self) -> None:  # noqa: N802
        """Start a shell that only waits. Mininet's own takes a terminal, and two more programs."""
        wait = ["sh", "-c", 'trap "" HUP INT TERM; read line', f"mininet:{self.name}"]
        pipe = subprocess.PIPE
        self.shell = subprocess.Popen(["mnexec", "-dnp", *wait], stdin=pipe, stdout=pipe)
        assert self.shell.stdout
        with self.shell.stdout as output:
            if not output.readline():  # mnexec prints a line once it has made the namespace.
                raise LabError(f"mnexec could not make the namespace of node {self.name}")
        self.pid = self.shell.pid

    def inside(self) -> AbstractContextManager[None]:
        return linux.network_of(self.pid)

    def run(self, command: Sequence[str], variables: Mapping[str, str] | None = None) -> str:
        with self.inside():
            return commands.run(command, variables=variables)

    def batch(self, program: str, lines: Sequence[str]) -> None:
        with self.inside():
            commands.batch(program, lines)

    def spawn(
        self,
        command: Sequence[str],
        log: Path,
        stdin: int = subprocess.DEVNULL,
        variables: Mapping[str, str] | None = None,
    ) -> "subprocess.Popen[bytes]":
        """Start a program that lives until it ends by itself or the sandbox does."""
        with self.inside(), log.open("wb") as output:
            return subprocess.Popen(
                command,
                stdin=stdin,
                stdout=output,
                stderr=output,
                env=commands.environment(variables),
            )

    def set_sysctls(self, settings: Mapping[str, int]) -> None:
        with self.inside():
            set_sysctls(settings)

    def finish_checksums(self, interface: str) -> None:
        """Turn off checksum offload: a program that passes frames on would not fill them in."""
        off = array("I", [_ETHTOOL_STXCSUM, 0])
        request = _IFREQ_DATA.pack(interface.encode(), off.buffer_info()[0])
        fcntl.ioctl(self._handle, _SIOCETHTOOL, request)

    def open_socket(self, family: int, kind: int, protocol: int = 0) -> socket.socket:
        with self.inside():
            return socket.socket(family, kind, protocol)

    def is_up(self, interface: str) -> bool:
        current = fcntl.ioctl(self._handle, _SIOCGIFFLAGS, _IFREQ_FLAGS.pack(interface.encode(), 0))
        return bool(_IFREQ_FLAGS.unpack(current)[1] & _IFF_UP)

    def set_interfaces(self, ifindexes: Sequence[int], up: bool) -> None:
        """Raise or lower interfaces in one system call, so that they change together.

        Starting `ip`, or a call for each, would smear the moment of a failure.
        """
        header = _SET_LINK.size, _RTM_SETLINK, _NLM_F_REQUEST
        requests = b"".join(_SET_LINK.pack(*header, index, up, _IFF_UP) for index in ifindexes)
        with self.open_socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as netlink:
            with _real_time():  # Or the routers that see the first change would delay the others.
                netlink.send(requests)
            # The kernel has done the work by now, and it answers only to report an error.
            with suppress(BlockingIOError):
                (code,) = _ERROR.unpack_from(netlink.recv(4096, socket.MSG_DONTWAIT))
                raise OSError(-code, os.strerror(-code))

    def bytes_sent(self) -> dict[str, int]:
        """For each interface, the bytes of Ethernet frames that have left it."""
        return {row[0]: int(row[9]) for row in self._statistics()}

    def packets_received(self) -> int:
        """The frames that have arrived on all interfaces but the loopback."""
        return sum(int(row[2]) for row in self._statistics() if row[0] != "lo")

    def _statistics(self) -> list[list[str]]:
        lines = Path(f"/proc/{self.pid}/net/dev").read_text().splitlines()[2:]
        return [line.replace(":", " ").split() for line in lines]


class BatchedLink(Link):  # type: ignore[misc]
    """Mininet's record of a veth pair that has been made already, with all the others at once."""

    def __init__(self, *nodes: LabNode, **options: Any) -> None:
        super().__init__(*nodes, up=None, **options)

    @classmethod
    def makeIntfPair(cls, *_: object, **__: object) -> None:  # noqa: N802
        pass

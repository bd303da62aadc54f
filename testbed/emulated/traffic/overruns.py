"""Packets that a switch was too slow to take from its ports, as the kernel counts them."""

import socket
import struct
from collections.abc import Iterator

from testbed.emulated.network.mininet_network import LabNetwork
from testbed.emulated.network.nodes import LabNode
from testbed.sandbox import linux

_NETLINK_SOCK_DIAG, _SOCK_DIAG_BY_FAMILY = 4, 20
_DUMP_REQUEST = 0x301
_SHOW_RING, _SHOW_MEMORY = 0x04, 0x10
_RECEIVE_RING, _MEMORY = 2, 6
_HEADER = struct.Struct("IHH8x")
_REQUEST = struct.Struct("B7xI8x")
_SOCKET = struct.Struct("4xI8x")
_DROPS = struct.Struct("32xI")


class Overruns:
    """Finds no drops on Linux routers, or if the kernel cannot list packet sockets."""

    def __init__(self, network: LabNetwork) -> None:
        self._routers = network.routers
        self._drops: dict[int, int] = {}

    def take(self) -> set[str]:
        """The routers that have dropped packets since the last call."""
        before, self._drops = self._drops, {}
        slow = set()
        for router, node in self._routers.items():
            for inode, drops in _sockets(node):
                self._drops[inode] = drops
                if drops > before.get(inode, 0):
                    slow.add(router)
        return slow


def _sockets(node: LabNode) -> Iterator[tuple[int, int]]:
    """The inode and drops of each packet socket but tcpdump's, which has a ring."""
    for message in _dump(node):
        attributes = dict(linux.netlink_attributes(message, _SOCKET.size))
        if _RECEIVE_RING not in attributes:
            yield _SOCKET.unpack_from(message)[0], _DROPS.unpack_from(attributes[_MEMORY])[0]


def _dump(node: LabNode) -> Iterator[bytes]:
    request = _REQUEST.pack(socket.AF_PACKET, _SHOW_RING | _SHOW_MEMORY)
    header = _HEADER.pack(_HEADER.size + len(request), _SOCK_DIAG_BY_FAMILY, _DUMP_REQUEST)
    with node.open_socket(socket.AF_NETLINK, socket.SOCK_RAW, _NETLINK_SOCK_DIAG) as kernel:
        kernel.send(header + request)
        while data := kernel.recv(65536):
            while data:
                length, kind, _ = _HEADER.unpack_from(data)
                if kind != _SOCK_DIAG_BY_FAMILY:  # The end, or an error.
                    return
                yield data[_HEADER.size : length]
                data = data[(length + 3) & ~3 :]

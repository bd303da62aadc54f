"""Objects as datagrams on a Unix socket. Many can write to one, and their order is kept."""

import pickle
import socket
from typing import Any

_SO_SNDBUFFORCE = 32
_BUFFER_BYTES = 16 << 20


def pair() -> tuple[socket.socket, socket.socket]:
    """The end to send on, and the end to receive on."""
    sending, receiving = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)
    sending.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, _BUFFER_BYTES)
    return sending, receiving


def send(line: socket.socket, letter: object) -> None:
    line.send(pickle.dumps(letter))


def receive(line: socket.socket) -> Any:
    size = line.recv_into(bytearray(1), 1, socket.MSG_PEEK | socket.MSG_TRUNC)
    return pickle.loads(line.recv(size))

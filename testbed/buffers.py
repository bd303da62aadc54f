"""Room for the packets that reach a switch while it waits for a processor.

Open vSwitch keeps the kernel's default, some 90 packets, and has no setting for it. At 100 Mb/s
that lasts 7 ms. The default is the whole machine's, so the lab changes the switch's own sockets.
"""

import ctypes
import os
import socket
from contextlib import ExitStack, suppress
from pathlib import Path

_PIDFD_GETFD = 438  # The same on every architecture, from Linux 5.6 on.
_SO_RCVBUFFORCE = 33

# No more than that: a switch that cannot keep up should lose packets, which a run notices.
_LASTS_S = 0.025
_MOST_BYTES = 2 << 20
_USUAL_BYTES = 128 << 10


def enlarge_buffers(pid: int, fastest_bps: float) -> None:
    """Fit a process's packet sockets to its fastest link. A kernel that cannot leaves them."""
    wanted = min(_MOST_BYTES, round(fastest_bps * _LASTS_S / 8))
    if wanted <= _USUAL_BYTES:
        return
    with suppress(OSError), ExitStack() as stack:
        stack.callback(os.close, process := os.pidfd_open(pid))
        for file in Path(f"/proc/{pid}/fd").iterdir():
            copy = ctypes.CDLL(None).syscall(_PIDFD_GETFD, process, int(file.name), 0)
            if copy >= 0:
                _enlarge(copy, wanted)


def _enlarge(descriptor: int, size: int) -> None:
    try:
        port = socket.socket(fileno=descriptor)
    except OSError:
        os.close(descriptor)
        return
    with port:
        if port.family == socket.AF_PACKET:
            port.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, size)

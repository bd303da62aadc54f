"""Room for the packets that reach a switch while it waits for a processor.

Open vSwitch keeps the kernel's default, some 90 packets, and has no setting for it. At 100 Mb/s
that lasts 7 ms. The default is the whole machine's, so the lab changes the switch's own sockets.
"""

import socket
from contextlib import suppress

from testbed import linux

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
    with suppress(OSError):
        for port in linux.sockets_of(pid):
            if port.family == socket.AF_PACKET:
                port.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, wanted)

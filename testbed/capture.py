"""Captures of the links between routers, in the pcap format that tcpdump and Wireshark read."""

import struct
from collections.abc import Callable

from controllers import addressing
from testbed.network import LabNetwork
from testbed.tap import Tap

KEEP_BYTES = 256
"""Of each frame. That is all of the headers; the rest is iperf's filler."""

_FILE_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, KEEP_BYTES, 1)
_RECORD = struct.Struct("<IIII")


class Capture:
    """Both directions of every link, at its first router. `write(link, data)` appends to a file."""

    def __init__(self, network: LabNetwork, write: Callable[[int, bytes], None]) -> None:
        self._write = write
        self._taps = [
            Tap(network.routers[arc.source], addressing.interface(arc), KEEP_BYTES)
            for arc in network.topology.arcs[::2]
        ]
        for link in range(len(self._taps)):
            write(link, _FILE_HEADER)

    def collect(self) -> None:
        for link, tap in enumerate(self._taps):
            records = [
                _RECORD.pack(seconds, microseconds, len(frame), length) + frame
                for seconds, microseconds, length, frame in tap.read()
            ]
            if records:
                self._write(link, b"".join(records))

    def missed(self) -> int:
        return sum(tap.missed() for tap in self._taps)

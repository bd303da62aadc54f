"""Record iperf's packets at the hosts.

iperf's own reports cannot give an outage, miss the loss at the end of a flow, and are not printed
at all when the closing datagram is lost. Its datagrams carry the numbers and time stamps that
those reports are made of, so the lab reads them.
"""

import socket
import struct

from testbed.network import HOST_DEVICE, LabNetwork
from testbed.streams import Stream, Trace
from testbed.tap import Tap

_SOURCE, _DESTINATION, _TRANSPORT = slice(26, 30), slice(30, 34), 34
_DATAGRAM = struct.Struct("!8xiII")  # After UDP's header: sequence number, seconds, microseconds.
_SEGMENT = struct.Struct("!4xIIBB")
_ACK = 0x10


class _HostMeter:
    def __init__(self, network: LabNetwork, router: str, traces: dict[Stream, Trace]) -> None:
        self.tap = Tap(network.hosts[router], HOST_DEVICE, _TRANSPORT + _DATAGRAM.size)
        self._known = {
            socket.inet_aton(stream.address): (trace, stream.source == router)
            for stream, trace in traces.items()
            if router in (stream.source, stream.destination)
        }

    def collect(self) -> None:
        known = self._known
        for seconds, microseconds, length, frame in self.tap.read():
            time = seconds + microseconds / 1e6
            if frame[23] == socket.IPPROTO_TCP:
                self._segment(frame, length, time)
            elif frame[23] == socket.IPPROTO_UDP and (found := known.get(frame[_DESTINATION])):
                trace, outgoing = found
                number, sent_s, sent_us = _DATAGRAM.unpack_from(frame, _TRANSPORT)
                number = abs(number)  # iperf negates the number of its last datagram.
                if number < trace.first_number:
                    continue
                if outgoing:
                    trace.sent.add(number, sent_s + sent_us / 1e6)
                else:
                    trace.arrived.add(number, time)

    def _segment(self, frame: bytes, length: int, time: float) -> None:
        number, acknowledged, offset, flags = _SEGMENT.unpack_from(frame, _TRANSPORT)
        if found := self._known.get(frame[_DESTINATION]):
            trace, outgoing = found
            if length > _TRANSPORT + 4 * (offset >> 4):
                (trace.sent if outgoing else trace.arrived).add(number, time)
        elif (found := self._known.get(frame[_SOURCE])) and not found[1] and flags & _ACK:
            found[0].acknowledged.add(acknowledged, time)


class Meter:
    def __init__(self, network: LabNetwork, streams: list[Stream]) -> None:
        self.traces = {stream: Trace() for stream in streams}
        ends = {end for stream in streams for end in (stream.source, stream.destination)}
        self._hosts = [_HostMeter(network, router, self.traces) for router in ends]

    def collect(self) -> None:
        """Take in the packets seen so far. Call it several times a second."""
        for host in self._hosts:
            host.collect()

    def missed(self) -> int:
        return sum(host.tap.missed() for host in self._hosts)

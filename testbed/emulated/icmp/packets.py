"""IPv4 and ICMP as bytes, and the socket filter that picks the frames for the responder."""

import socket
import struct
from dataclasses import dataclass
from ipaddress import IPv4Network

from controllers.addressing import ROUTER_NETWORK
from controllers.signalling.rsvp.messages import IP_PROTOCOL as RSVP
from controllers.tables import MplsConfig

IPV4, MPLS = b"\x08\x00", b"\x88\x47"
TIME_EXCEEDED = 11
ROUTER_PREFIX = IPv4Network(ROUTER_NETWORK).network_address.packed[:2]

_ETHERNET_BYTES, _HEADER_BYTES = 14, 20
_ICMP_ERRORS = (3, 4, 5, TIME_EXCEEDED, 12)
_FIRST_MULTICAST = 224
_NETWORK_CONTROL = 0xC0
_TTL = 64
_QUOTED_BYTES = 128
"""How much of the packet comes before an ICMP extension (RFC 4884)."""
_EXTENSION_VERSION, _LABEL_STACK_CLASS, _INCOMING_STACK = 2, 1, 1

_WORD, _HALF, _BYTE, _RETURN = 0x20, 0x28, 0x30, 0x06
_IF_EQUAL, _IF_GREATER, _IF_BITS = 0x15, 0x25, 0x45
_PACKET_TYPE = 0xFFFFF004
_Step = tuple[int, int | str, int | str, int]


@dataclass(frozen=True)
class Packet:
    """An IPv4 packet, and the label stack that it came under, as it was on the wire."""

    data: bytes
    stack: bytes = b""

    @classmethod
    def of_frame(cls, frame: bytes) -> "Packet | None":
        start, more = _ETHERNET_BYTES, frame[12:14] == MPLS
        if not more and frame[12:14] != IPV4:
            return None
        while more and start + 4 <= len(frame):
            more, start = not frame[start + 2] & 1, start + 4
        return cls.of(frame[start:], frame[_ETHERNET_BYTES:start])

    @classmethod
    def of(cls, data: bytes, stack: bytes = b"") -> "Packet | None":
        """None unless `data` starts with a whole IPv4 packet."""
        if len(data) < _HEADER_BYTES or data[0] >> 4 != 4:
            return None
        header, length = 4 * (data[0] & 15), int.from_bytes(data[2:4], "big")
        is_whole = _HEADER_BYTES <= header <= length <= len(data)
        return cls(data[:length], stack) if is_whole else None

    @property
    def source(self) -> bytes:
        return self.data[12:16]

    @property
    def destination(self) -> bytes:
        return self.data[16:20]

    @property
    def ttl(self) -> int:
        return self.data[8]

    @property
    def labels(self) -> list[tuple[int, int]]:
        """Each label with its TTL, top first."""
        return [(word >> 12, word & 0xFF) for (word,) in struct.iter_unpack("!I", self.stack)]

    @property
    def icmp_type(self) -> int | None:
        body = self.data[self._header_bytes :]
        return body[0] if body and self.data[9] == socket.IPPROTO_ICMP and self._is_first else None

    @property
    def _header_bytes(self) -> int:
        return 4 * (self.data[0] & 15)

    @property
    def _is_first(self) -> bool:
        """Whether it is whole, or the first fragment."""
        return not int.from_bytes(self.data[6:8], "big") & 0x1FFF

    def forwarded(self) -> "Packet":
        """The packet with one less in its TTL."""
        data, end = self.data, self._header_bytes
        header = data[:8] + bytes([self.ttl - 1, data[9], 0, 0]) + data[12:end]
        return Packet(_with_checksum(header, 10) + data[end:])

    def time_exceeded(self, sender: bytes, number: int) -> "Packet | None":
        """The ICMP error for this packet, or None where RFC 1812 forbids one.

        `number` goes into its IP header's identification field.
        """
        is_unicast = self.destination[0] < _FIRST_MULTICAST
        if not (self._is_first and is_unicast) or self.icmp_type in _ICMP_ERRORS:
            return None
        if self.stack:
            quoted = self.data[:_QUOTED_BYTES].ljust(_QUOTED_BYTES, b"\0")
            words, body = _QUOTED_BYTES // 4, quoted + _extension(self.stack)
        else:  # No more than this: `trace` knows its probes by their last bytes.
            words, body = 0, self.data[: self._header_bytes + 8]
        message = _with_checksum(struct.pack("!B4xB2x", TIME_EXCEEDED, words) + body, 2)
        fields = 0x45, _NETWORK_CONTROL, _HEADER_BYTES + len(message), number & 0xFFFF
        header = struct.pack("!BBHH2xBB2x", *fields, _TTL, socket.IPPROTO_ICMP)
        return Packet(_with_checksum(header + sender + self.source, 10) + message)


def _extension(stack: bytes) -> bytes:
    """An ICMP extension (RFC 4884) with one object: the incoming label stack (RFC 4950)."""
    header = _EXTENSION_VERSION << 4, 4 + len(stack), _LABEL_STACK_CLASS, _INCOMING_STACK
    return _with_checksum(struct.pack("!B3xHBB", *header) + stack, 2)


def _with_checksum(data: bytes, at: int) -> bytes:
    """Put the Internet checksum in place of the two zero bytes `at` this offset."""
    checksum = -int.from_bytes(data + bytes(len(data) % 2), "big") % 0xFFFF
    return data[:at] + checksum.to_bytes(2, "big") + data[at + 2 :]


def socket_filter() -> list[tuple[int, int, int, int]]:
    """A classic BPF program. It keeps frames with a TTL of 0 or 1, and the routers' own packets.

    A step has an operation, the steps to skip if it is true and if it is false, and a value.
    """
    keep, ignore = "keep", "ignore"
    routers, ip = int.from_bytes(ROUTER_PREFIX, "big"), _ETHERNET_BYTES
    unlabelled: list[_Step] = [
        (_IF_EQUAL, 0, ignore, int.from_bytes(IPV4, "big")),
        (_BYTE, 0, 0, ip + 9),
        (_IF_EQUAL, ignore, 0, RSVP),  # The speakers pass these on themselves.
        (_BYTE, 0, 0, ip + 8),
        (_IF_GREATER, 0, keep, 1),
        (_HALF, 0, 0, ip + 12),
        (_IF_EQUAL, keep, 0, routers),
        (_HALF, 0, 0, ip + 16),
        (_IF_EQUAL, keep, ignore, routers),
    ]
    steps: list[_Step] = [
        (_WORD, 0, 0, _PACKET_TYPE),
        (_IF_EQUAL, 0, ignore, socket.PACKET_HOST),
        (_HALF, 0, 0, 12),
        (_IF_EQUAL, len(unlabelled), 0, int.from_bytes(MPLS, "big")),
        *unlabelled,
    ]
    for label in range(ip, ip + 4 * MplsConfig().max_stack, 4):
        steps += [
            (_BYTE, 0, 0, label + 3),
            (_IF_GREATER, 0, keep, 1),
            (_BYTE, 0, 0, label + 2),
            (_IF_BITS, 0, 2, 1),  # Is it the bottom of the stack?
            (_BYTE, 0, 0, label + 4 + 8),
            (_IF_GREATER, ignore, keep, 1),
        ]

    def skip(target: int | str, index: int) -> int:
        return target if isinstance(target, int) else len(steps) - index - (target == ignore)

    jumps = [(op, skip(a, n), skip(b, n), value) for n, (op, a, b, value) in enumerate(steps)]
    return [*jumps, (_RETURN, 0, 0, 0), (_RETURN, 0, 0, 0xFFFF)]

"""Send a probe into a network, and see the label stack with which it crosses each link.

Every node gets a packet socket whose filter lets nothing but the probes through, so other traffic
neither hides them nor costs any time here.
"""

import json
import secrets
import select
import socket
import struct
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack

from controllers import addressing
from controllers.tables import Packet
from controllers.topology import Arc
from testbed.backend import Crossing, ProbeResult
from testbed.emulated.network import shaping
from testbed.emulated.network.mininet_network import HOST_DEVICE, LabNetwork, in_parallel
from testbed.emulated.network.nodes import LabNode
from testbed.emulated.network.wires import longest_s
from testbed.emulated.routers.base import Routers
from testbed.sandbox import linux

MOST_PROBES = 8
"""More than one may be needed, because a full queue or a policer may drop some."""

_RETRY_S = 0.1
_GRACE_S = 0.5
_SWITCH_TIMEOUT_S = 5.0
"""How long a switch may wait for a processor before it is taken to have stopped."""
_LONGEST_QUEUE_S = 10.0
_TTL = 64
_DISCARD_PORT = 9
_PROTOCOLS = {"udp": socket.IPPROTO_UDP, "tcp": socket.IPPROTO_TCP, "icmp": socket.IPPROTO_ICMP}
_TEXT = b"mplslab trace".ljust(27)
_IPV4, _MPLS = b"\x08\x00", b"\x88\x47"
_PACKET_QDISC_BYPASS = 20
_BUFFER_BYTES = 4 << 20
_MOST_AT_ONCE = 4096


def probe(
    network: LabNetwork,
    routers: Routers,
    ingress: str,
    packet: Packet,
    settled: bool = False,
) -> ProbeResult:
    """Send such a packet from the host behind `ingress`, or else straight into that router.

    The result is that of the first probe to arrive, or else of the probe that got furthest. An
    address behind a core router is reached at that router. With `settled`, first wait until the
    routers' caches have followed their tables.
    """
    if settled:
        routers.await_caches(_SWITCH_TIMEOUT_S)
    with ExitStack() as stack:
        return _Probing(network, ingress, packet, stack).run(routers)


class _Probing:
    def __init__(self, network: LabNetwork, ingress: str, packet: Packet, stack: ExitStack) -> None:
        self._network = network
        self._ingress = ingress
        self._packet = packet
        self._protocol = _PROTOCOLS[packet.protocol or "udp"]
        self._egress = network.addresses.egress_of(socket.inet_aton(packet.address))
        self._mark = secrets.token_bytes(4)
        self._source_mac = _octets(network.addresses.host_mac(ingress))
        self._sent = 0
        self._crossings: defaultdict[int, list[Crossing]] = defaultdict(list)
        self._hosts: dict[int, str] = {}
        self._ready = select.poll()
        self._taps: dict[int, tuple[socket.socket, str, bool]] = {}
        self._sockets: list[socket.socket] = []
        stack.callback(in_parallel, socket.socket.close, self._sockets)  # Closing is slow.
        for on_host, nodes in ((False, network.routers), (True, network.hosts)):
            for name, node in nodes.items():
                tap = self._tap(node)
                self._taps[tap.fileno()] = tap, name, on_host
                self._ready.register(tap, select.POLLIN)
        self._port = packet.port or _DISCARD_PORT
        self._is_plain = self._protocol == socket.IPPROTO_UDP and packet.port is None
        self._listener: socket.socket | None = None
        self._delivered: set[int] = set()
        if self._egress in network.hosts:
            host = network.hosts[self._egress]
            kind = socket.SOCK_DGRAM if self._is_plain else socket.SOCK_RAW
            listener = stack.enter_context(host.open_socket(socket.AF_INET, kind, self._protocol))
            if self._is_plain:
                listener.bind(("", 0))
                self._port = listener.getsockname()[1]
            else:
                self._filter(listener)
            listener.setblocking(False)
            self._ready.register(listener, select.POLLIN)
            self._listener = listener

    def run(self, routers: Routers) -> ProbeResult:
        while self._sent < MOST_PROBES and self._send():
            if self._listen(_RETRY_S):
                return self._best()
        routers.await_port_polls(_SWITCH_TIMEOUT_S)
        delay_s = max((longest_s(arc, True) for arc in self._network.topology.arcs), default=0.0)
        reached = None
        while self._sent and not self._listen(_GRACE_S + delay_s):
            if (result := self._best()).crossings == reached:
                break
            reached = result.crossings
            last = reached[-1].arc.target if reached else self._ingress
            if not (queued_s := self._queued_s(last)):
                break
            if self._listen(queued_s):
                break
        return self._best()

    def _tap(self, node: LabNode) -> socket.socket:
        """Open a socket for the probes that arrive on any interface."""
        tap = node.open_socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(linux.ETH_P_ALL))
        self._sockets.append(tap)
        tap.setblocking(False)
        self._filter(tap)
        return tap

    def _filter(self, tap: socket.socket) -> None:
        """Let a socket take only the packets that arrive, and end with the mark."""
        program = [
            (0x20, 0, 0, 0xFFFFF004),  # ld type
            (0x15, 6, 0, socket.PACKET_OUTGOING),  # jeq
            (0x80, 0, 0, 0),  # ld len
            (0x14, 0, 0, len(self._mark)),  # sub
            (0x07, 0, 0, 0),  # tax
            (0x40, 0, 0, 0),  # ld [x]
            (0x15, 0, 1, int.from_bytes(self._mark, "big")),  # jeq
            (0x06, 0, 0, 0xFFFF),  # ret: keep
            (0x06, 0, 0, 0),  # ret: ignore
        ]
        linux.attach_filter(tap, program)
        tap.setsockopt(socket.SOL_SOCKET, linux.SO_RCVBUFFORCE, _BUFFER_BYTES)

    def _send(self) -> bool:
        """Return False if there is no way into the ingress."""
        frame = self._frame()
        for node, interface in self._entry_points():
            self._sockets.append(sender := node.open_socket(socket.AF_PACKET, socket.SOCK_RAW))
            # Bypass the link's queues: only the way from the ingress on is being tested.
            sender.setsockopt(linux.SOL_PACKET, _PACKET_QDISC_BYPASS, 1)
            try:
                sender.sendto(frame, (interface, 0))
            except OSError:
                continue
            self._sent += 1
            return True
        return False

    def _entry_points(self) -> Iterator[tuple[LabNode, str]]:
        network = self._network
        if self._ingress in network.hosts:
            yield network.hosts[self._ingress], HOST_DEVICE
        else:
            for arc in network.topology.arcs_into[self._ingress]:
                yield network.routers[arc.source], addressing.interface(arc)

    def _frame(self) -> bytes:
        addresses = self._network.addresses
        payload = _TEXT + bytes([self._sent]) + self._mark
        datagram = self._header(len(payload)) + payload
        ends = map(socket.inet_aton, (addresses.host_address(self._ingress), self._packet.address))
        fields = (
            0x45,
            self._packet.dscp << 2,
            20 + len(datagram),
            self._sent,
            0,
            _TTL,
            self._protocol,
        )
        before, after = struct.pack("!BBHHHBB", *fields), b"".join(ends)
        checksum = -sum(struct.unpack("!9H", before + after)) % 0xFFFF
        first_mac = self._network.first_mac(self._ingress, self._egress)
        ethernet = _octets(first_mac) + self._source_mac + _IPV4
        return ethernet + before + checksum.to_bytes(2, "big") + after + datagram

    def _header(self, length: int) -> bytes:
        """Only a plain probe has a port of its own, so any other gets a wrong checksum.

        A raw socket still sees it, but no program on the host does, and the host does not answer.
        """
        port, checksum = self._port, 0 if self._is_plain else 0xFFFF
        if self._protocol == socket.IPPROTO_TCP:  # Five words long, with the ACK flag.
            return struct.pack("!HHIIBBHHH", port, port, 0, 0, 5 << 4, 0x10, 0, checksum, 0)
        if self._protocol == socket.IPPROTO_ICMP:  # An echo request.
            return struct.pack("!BBHI", 8, 0, checksum, 0)
        return struct.pack("!HHHH", port, port, 8 + length, checksum)

    def _listen(self, quiet_s: float) -> bool:
        """Return True when a probe arrives, or False when none has been seen for `quiet_s`."""
        deadline = time.monotonic() + quiet_s
        while True:
            left_s = max(0.0, deadline - time.monotonic())
            if self._read(left_s):
                deadline = time.monotonic() + quiet_s
            elif not left_s:
                return False
            if any(map(self._arrived, range(self._sent))):
                self._read(0)  # It may have passed other routers since they were read.
                return True

    def _read(self, wait_s: float) -> bool:
        """Return whether there was anything new."""
        before = sum(map(len, self._crossings.values())) + len(self._delivered)
        for ready, _ in self._ready.poll(1000 * wait_s):
            if ready in self._taps:
                self._read_tap(*self._taps[ready])
            elif self._listener:
                self._delivered.update(serial for serial, *_ in self._waiting(self._listener))
        return sum(map(len, self._crossings.values())) + len(self._delivered) > before

    def _read_tap(self, tap: socket.socket, router: str, on_host: bool) -> None:
        arcs = {addressing.interface(a): a for a in self._network.topology.arcs_into[router]}
        for serial, frame, interface in self._waiting(tap):
            if on_host:
                self._hosts[serial] = router
            elif interface in arcs and not self._is_fresh(frame, router):
                crossing = _crossing(arcs[interface], frame)
                # A loop that lowers no TTL never ends, and shows nothing new.
                if crossing not in self._crossings[serial]:
                    self._crossings[serial].append(crossing)

    def _waiting(self, source: socket.socket) -> Iterator[tuple[int, bytes, str]]:
        """The serial number of each probe, its bytes, and where they came from."""
        for _ in range(_MOST_AT_ONCE):
            try:
                data, (origin, *_) = source.recvfrom(2048)
            except BlockingIOError:
                return
            if data.endswith(self._mark):  # A tap takes anything until its filter is on.
                yield data[-1 - len(self._mark)], data, origin

    def _is_fresh(self, frame: bytes, router: str) -> bool:
        """Whether this is a probe as it was put into a core router."""
        unchanged = frame[6:14] == self._source_mac + _IPV4 and frame[22] == _TTL
        return unchanged and router == self._ingress and router not in self._network.hosts

    def _arrived(self, serial: int) -> bool:
        if self._egress in self._network.hosts:
            return serial in self._delivered
        return any(c.arc.target == self._egress and not c.labels for c in self._crossings[serial])

    def _best(self) -> ProbeResult:
        results = (
            ProbeResult(
                _in_order(self._ingress, self._without_dead_ends(serial)),
                self._arrived(serial),
                self._egress if serial in self._delivered else self._hosts.get(serial),
                self._sent,
            )
            for serial in range(max(1, self._sent))
        )
        return max(results, key=lambda result: (result.arrived, len(result.crossings)))

    def _without_dead_ends(self, serial: int) -> list[Crossing]:
        """A user's application may flood a probe. If it arrived, only the way there counts."""
        crossings = self._crossings[serial]
        while self._network.own_controller and self._arrived(serial):
            onward = {self._egress, *(each.arc.source for each in crossings)}
            if all(each.arc.target in onward for each in crossings):
                break
            crossings = [each for each in crossings if each.arc.target in onward]
        return crossings

    def _queued_s(self, router: str) -> float:
        """How long the longest of a router's queues takes to drain."""
        listing = json.loads(self._network.routers[router].run(["tc", "-s", "-j", "qdisc", "show"]))
        backlog = {queue["dev"]: queue["backlog"] for queue in listing if queue.get("root")}
        waits = (
            8 * backlog.get(shaping.device(arc), 0) * self._network.scale / arc.capacity_bps
            for arc in self._network.topology.arcs_from[router]
        )
        return min(_LONGEST_QUEUE_S, max(waits, default=0.0))


def _octets(mac: str) -> bytes:
    return bytes.fromhex(mac.replace(":", ""))


def _crossing(arc: Arc, frame: bytes) -> Crossing:
    words: list[int] = []
    more = frame[12:14] == _MPLS
    while more and 14 + 4 * len(words) + 20 < len(frame):
        words += struct.unpack_from("!I", frame, 14 + 4 * len(words))
        more = not words[-1] & 0x100
    labels, ttls = tuple(word >> 12 for word in words), tuple(word & 0xFF for word in words)
    return Crossing(arc, labels, ttls, frame[14 + 4 * len(words) + 8])


def _in_order(router: str, crossings: list[Crossing]) -> tuple[Crossing, ...]:
    """Order crossings along the path. If a router was left twice, the higher TTLs came first."""
    leaving = defaultdict(list)
    for crossing in sorted(crossings, key=lambda each: (each.ip_ttl, each.ttls[::-1])):
        leaving[crossing.arc.source].append(crossing)
    ordered = []
    while leaving[router]:
        ordered.append(leaving[router].pop())
        router = ordered[-1].arc.target
    return tuple(ordered)

"""The delay line: a process that gives links their transmission time and propagation delay.

It stands in for netem on a kernel that has none. Each link's queues send their frames to one of
the line's interfaces. The line holds each frame until it is due, and sends it back the same way.

Senders, switches and the line itself are all late at times, when they wait for a processor. A
link that is full would never catch up with that. So the line works with ideal times, which are
those of a machine that is never late, and a frame that comes late is held for less.

It runs as a script, so that it starts quickly, and imports only the standard library.
"""

import contextlib
import gc
import heapq
import json
import mmap
import os
import select
import socket
import struct
import sys
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

COUNTS = struct.Struct("4d")
"""Frames sent and lost so far, the seconds that they were held, and those that they were late."""
WIRE_COUNTS = struct.Struct("7d")
"""Then for each wire: each class's drops, each one's seconds of waiting, and the longest queue."""

CATCH_UP = 1.005
"""A wire that is not overloaded takes frames this much faster than its link's rate.

At the very same rate, one burst after a pause would stay on a full link for ever, and add to the
delay of every later frame.
"""
_WATCH_S = 0.1
_LEAST_GROWTH_S = 1.5 * (CATCH_UP - 1) * _WATCH_S
"""A wire is overloaded if its least wait grows by more than this from one `_WATCH_S` to the next.

A smaller growth may come from the wire before it, when that is catching up.
"""

_ETH_P_ALL = 3
_SO_TIMESTAMP = 29
_SOL_PACKET, _RX_RING, _STATISTICS, _VERSION, _QDISC_BYPASS = 263, 5, 6, 10, 20
_TPACKET_V2 = 1
_SLOT_BYTES, _BLOCK_BYTES, _SLOTS = 2048, 1 << 16, 8192
_SLOT = struct.Struct("I4xIH2xII12xi")
"""The kernel's tpacket2_hdr and sockaddr_ll: status, length, offset, time and interface."""
_FREE = bytes(4)
_IP, _MPLS = b"\x08\x00", b"\x88\x47"
_RSVP, _NETWORK_CONTROL, _ROUTERS = bytes([46]), bytes([48 << 2]), bytes([172])
"""An IP protocol, a type of service, and the first byte of a router's address."""
_LABEL_1 = b"\x00\x00\x10"
_DATAGRAM = struct.Struct("!28xiII")
"""From the IP header on: iperf's sequence number, and the seconds and microseconds of sending."""

_CLASSES = 3
_RANK_BY_DSCP, _RANK_BY_LABEL_RANGE, _RANK_BY_BITS = {46: 0, 10: 1}, {2: 0, 1: 1}, {5: 0, 1: 1}
"""The ranks of EF and AF. A label's range is its first four bits."""

_MOST_AT_ONCE = 64
_SHORTEST_SLEEP_S = 50e-6
_BUSY_PER_S, _BATCH_S = 15_000, 0.0006
"""Above so many frames a second, the line wakes only this often, which also helps the switches."""
_REPORT_EVERY_S = 0.02
_FORGET_EVERY_S = 2.0
_IDLE_S = 1.0
_LONGEST_PAUSE_S = 0.05
"""A sender that is later than this has lost its schedule, and starts a new one."""


class _Backlog:
    """When a link will have sent all that it has been given, of one class and those above it."""

    def __init__(self) -> None:
        self.free_at = 0.0
        self._idle: deque[list[float]] = deque(maxlen=64)

    def add(self, arrival: float, busy_s: float) -> float:
        """Add a frame, and return when its turn comes. A late frame may use earlier idle time."""
        start = self.free_at
        if arrival >= start:
            self._idle.append([start, arrival])
            start = self.free_at = arrival
        elif self._idle[-1][1] > arrival:
            for idle in self._idle:
                begin = max(idle[0], arrival)
                if (used_s := min(busy_s, idle[1] - begin)) > 0:
                    start, busy_s = min(start, begin), busy_s - used_s
                    idle[1] -= used_s
        self.free_at += busy_s
        return start


class Wire:
    """One direction of a link. `bit_s` is the time to send a bit, and `queue` is in packets.

    The shaper lets a burst through at once. Those frames wait here, as the front of its queues:
    in order of class, and within the queues' limit.
    """

    def __init__(
        self, interface: str, source: int, target: int, delay_s: float, bit_s: float, queue: int
    ) -> None:
        self.interface = interface
        self.source, self.target = source, target
        self.last_due = [0.0] * _CLASSES
        self.dropped = [0.0] * _CLASSES
        self.waited_s = [0.0] * _CLASSES
        self.longest = 0
        self.delay_s = delay_s
        self._byte_s = 8 * bit_s
        self._queue = queue
        self._backlogs = [_Backlog() for _ in range(_CLASSES)]
        self._starts: list[deque[float]] = [deque(maxlen=queue) for _ in range(_CLASSES)]
        self._last_sending_s = 0.0
        self._growing = False
        self._watch_until, self._least_s, self._least_before_s = 0.0, 0.0, 0.0

    def cross(self, ideal: float, seen: float, length: int, rank: int) -> float | None:
        """When a frame that ideally came at `ideal` reaches the far end; None if it is dropped."""
        sending_s, starts = length * self._byte_s, self._starts[rank]
        own, whole = self._backlogs[rank], self._backlogs[-1]
        is_full = len(starts) == self._queue and starts[0] > ideal
        if is_full and own.free_at > seen + sending_s / 2:  # It passed in the shaper's burst.
            self.dropped[rank] += 1
            return None
        self._watch(ideal, max(0.0, whole.free_at - ideal))
        is_overloaded = self._growing or own.free_at - ideal > sending_s * self._queue / 2
        busy_s, turn = sending_s if is_overloaded else sending_s / CATCH_UP, ideal
        if own is whole:
            self._last_sending_s = sending_s
        elif whole.free_at > ideal >= own.free_at and self._last_sending_s:
            turn += (whole.free_at - ideal) % self._last_sending_s  # A frame is never interrupted.
        starts.append(start := own.add(turn, busy_s))
        if len(starts) > self.longest and starts[-1 - self.longest] > ideal:
            self.longest += 1
        for lower in self._backlogs[rank + 1 :]:
            lower.add(ideal, busy_s)
        self.waited_s[rank] += max(0.0, start - seen)
        return start + sending_s + self.delay_s

    def _watch(self, now: float, wait_s: float) -> None:
        if now >= self._watch_until:
            self._growing = self._least_s > self._least_before_s + _LEAST_GROWTH_S
            self._watch_until = now + _WATCH_S
            self._least_before_s, self._least_s = self._least_s, wait_s
        elif wait_s < self._least_s:
            self._least_s = wait_s


class Sender:
    """A UDP stream with iperf's stamps. `spacing_s` is 0 unless its packets are evenly spaced."""

    def __init__(self, spacing_s: float) -> None:
        self._spacing_s = spacing_s
        self._number, self._sent, self._late_s = 0, 0.0, 0.0

    def late_s(self, number: int, sent: float) -> float:
        """How far behind its schedule this packet was sent."""
        pause_s = sent - self._sent - (number - self._number) * self._spacing_s
        late_s = 0.99 * self._late_s + pause_s  # 0.99, or a slightly slow sender would drift.
        self._number, self._sent = number, sent
        self._late_s = late_s if self._spacing_s and 0 < late_s < _LONGEST_PAUSE_S else 0.0
        return self._late_s


class Schedule:
    """When each frame is due. Unless `ideal`, a frame's time on a link starts when it is seen."""

    def __init__(self, ideal: bool, diffserv: str) -> None:
        self.senders: dict[tuple[int, bytes], Sender] = {}
        """By ingress router, and by destination address and port."""
        self._ideal = ideal
        self._by_bits = diffserv == "e-lsp"
        self._coming: dict[tuple[int, bytes], tuple[float, float]] = {}
        """By router and packet: when it ideally arrives there, and how late it was sent."""
        self._older: dict[tuple[int, bytes], tuple[float, float]] = {}

    def due(self, wire: Wire, frame: bytes, seen: float) -> float | None:
        """None if the frame is dropped."""
        # The messages of agents, RSVP-TE, OSPF and LDP wait in no queue.
        if frame[12:14] not in (_IP, _MPLS):
            return seen + wire.delay_s
        ip, rank = _headers(frame, self._by_bits)
        if frame[ip + 12 : ip + 13] == _ROUTERS and (
            frame[ip + 9 : ip + 10] == _RSVP or frame[ip + 1 : ip + 2] == _NETWORK_CONTROL
        ):
            return seen + wire.delay_s
        if not self._ideal:
            return wire.cross(seen, seen, len(frame), rank)
        packet = frame[ip + 4 : ip + 6] + frame[ip + 12 : ip + 32]  # What no router changes.
        key = wire.source, packet
        known = self._coming.pop(key, None) or self._older.pop(key, None)
        ideal, late_s = known or self._entering(wire.source, frame[ip:], seen)
        if (arrival := wire.cross(min(ideal, seen), seen, len(frame), rank)) is None:
            return None
        self._coming[wire.target, packet] = arrival, late_s
        # A packet that was sent late also arrives late, since its delay counts from its stamp.
        wire.last_due[rank] = max(wire.last_due[rank] + 1e-6, arrival + late_s, seen)
        return wire.last_due[rank]

    def forget_old_frames(self) -> None:
        self._older, self._coming = self._coming, {}

    def _entering(self, router: int, packet: bytes, seen: float) -> tuple[float, float]:
        sender = self.senders.get((router, packet[16:20] + packet[22:24]))
        if sender and len(packet) >= _DATAGRAM.size and packet[9] == socket.IPPROTO_UDP:
            number, seconds, microseconds = _DATAGRAM.unpack_from(packet)
            if 0 <= seen - (sent := seconds + microseconds / 1e6) < 10 * _FORGET_EVERY_S:
                late_s = sender.late_s(abs(number), sent)
                return sent - late_s, late_s
        return seen, 0.0


def _headers(frame: bytes, by_bits: bool) -> tuple[int, int]:
    """Where a frame's IP header starts, and the rank of its class, as the shaper finds it."""
    ip = top = 14
    if frame[12:14] == _MPLS and len(frame) >= 18:
        ip = 18
        while ip < len(frame) and not frame[ip - 2] & 1:
            ip += 4
        if by_bits:
            return ip, _RANK_BY_BITS.get(frame[16] >> 1 & 7, _CLASSES - 1)
        while top < ip and frame[top : top + 3] < _LABEL_1:  # Skip explicit nulls.
            top += 4
        if top < min(ip, len(frame)):
            return ip, _RANK_BY_LABEL_RANGE.get(frame[top] >> 4, _CLASSES - 1)
    return ip, _RANK_BY_DSCP.get(int.from_bytes(frame[ip + 1 : ip + 2], "big") >> 2, _CLASSES - 1)


def _open() -> tuple[socket.socket, mmap.mmap]:
    """One socket for all interfaces. Frames come through a ring, with the kernel's time stamps."""
    port = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_ETH_P_ALL))
    port.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
    port.setsockopt(_SOL_PACKET, _VERSION, _TPACKET_V2)
    size = _SLOTS * _SLOT_BYTES
    layout = struct.pack("4I", _BLOCK_BYTES, size // _BLOCK_BYTES, _SLOT_BYTES, _SLOTS)
    port.setsockopt(_SOL_PACKET, _RX_RING, layout)
    return port, mmap.mmap(port.fileno(), size)


class _Processors:
    """An idle processor can take milliseconds to wake, above all in a virtual machine.

    While there is traffic, the line asks the kernel to keep them out of their sleep states. The
    request ends with the process.
    """

    def __init__(self) -> None:
        self._awake = False
        self._request: int | None = None

    def keep_awake(self, awake: bool) -> None:
        if awake == self._awake:
            return
        self._awake = awake
        with contextlib.suppress(OSError):  # A container may refuse it.
            if awake:
                self._request = os.open("/dev/cpu_dma_latency", os.O_WRONLY)
                os.write(self._request, bytes(4))
            elif self._request is not None:
                os.close(self._request)
                self._request = None


def _outlet(interface: str) -> Callable[[bytes], int]:
    out = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    out.setsockopt(_SOL_PACKET, _QDISC_BYPASS, 1)
    out.bind((interface, 0))
    return out.send


def _serve(wires: dict[int, Wire], schedule: Schedule, counts: mmap.mmap) -> None:
    port, ring = _open()
    sent, lost, held_s, late_s = COUNTS.unpack_from(counts)
    places = {index: COUNTS.size + n * WIRE_COUNTS.size for n, index in enumerate(wires)}
    outlets = {index: _outlet(wire.interface) for index, wire in wires.items()}
    held: list[tuple[float, bytes, int]] = []
    used: set[int] = set()
    slot, reported, sent_before, next_forgetting, orders = 0, 0.0, sent, 0.0, b""
    busy, processors = False, _Processors()
    print("ready", flush=True)
    while True:
        for _ in range(_MOST_AT_ONCE):
            status, length, offset, seconds, nanoseconds, index = _SLOT.unpack_from(ring, slot)
            if not status & 1:
                break
            if wire := wires.get(index):
                seen = seconds + nanoseconds / 1e9
                frame = ring[slot + offset : slot + offset + length]
                if (due := schedule.due(wire, frame, seen)) is not None:
                    held_s += due - seen
                    heapq.heappush(held, (due, frame, index))
                used.add(index)
            ring[slot : slot + 4] = _FREE
            slot = (slot + _SLOT_BYTES) % len(ring)
        now = time.time()
        until = now + (_BATCH_S / 2 if busy else _SHORTEST_SLEEP_S)
        while held and held[0][0] <= until:
            due, frame, index = heapq.heappop(held)
            try:
                outlets[index](frame)
            except OSError:
                lost += 1
            sent += 1
            if now > due:
                late_s += now - due
        if (since_s := now - reported) >= _REPORT_EVERY_S or not held:
            if since_s >= _REPORT_EVERY_S:
                busy = sent - sent_before > _BUSY_PER_S * since_s
                reported, sent_before = now, sent
            lost += struct.unpack("II", port.getsockopt(_SOL_PACKET, _STATISTICS, 8))[1]
            COUNTS.pack_into(counts, 0, sent, lost, held_s, late_s)
            while used:
                wire = wires[index := used.pop()]
                figures = *wire.dropped, *wire.waited_s, wire.longest
                WIRE_COUNTS.pack_into(counts, places[index], *figures)
        if now >= next_forgetting:
            next_forgetting = now + _FORGET_EVERY_S
            schedule.forget_old_frames()
        if busy and held and not status & 1:
            ready = select.select([0], [], [], max(0.0, now + _BATCH_S - time.time()))[0]
        else:
            sleep_s = max(0.0, held[0][0] - time.time()) if held else _IDLE_S
            ready = select.select([port.fileno(), 0], [], [], sleep_s)[0]
        processors.keep_awake(bool(ready or held))
        if 0 in ready:
            if not (more := os.read(0, 1 << 16)):
                return
            *lines, orders = (orders + more).split(b"\n")
            for router, address, number, spacing_s in map(json.loads, lines):
                flow = socket.inet_aton(address) + number.to_bytes(2, "big")
                schedule.senders[router, flow] = Sender(spacing_s)


def _main() -> None:
    """The argument is the file for the counts.

    The first line of input describes the wires, and each later one a sender.
    """
    ideal, diffserv, described = json.loads(input())
    wires = {socket.if_nametoindex(each[0]): Wire(*each) for each in described}
    with contextlib.suppress(OSError):  # A container may refuse it. The line is then less exact.
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    gc.disable()
    with Path(sys.argv[1]).open("r+b") as file:
        _serve(wires, Schedule(ideal, diffserv), mmap.mmap(file.fileno(), 0))


if __name__ == "__main__":
    _main()

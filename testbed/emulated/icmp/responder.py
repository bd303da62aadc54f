"""The responder: one process that sends all routers' ICMP errors, and forwards their own packets.

Both dataplanes drop a packet whose TTL has run out, and any that is from or for a router's address.
The responder sees those as they arrive. It sends each on over the real link, along the IGP's
shortest path, and meets it again at the next router. So they need no table entry, and no IP route
can hide a broken LSP. A router's own kernel answers what is addressed to it.

Under FRRouting the kernels have routes for all of that. The responder then only answers for a label
whose TTL has run out, and the router's kernel routes the answer.
"""

import itertools
import os
import pickle
import select
import socket
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from controllers import addressing, routing
from controllers.topology import Arc, Topology
from testbed.emulated.icmp.packets import IPV4, ROUTER_PREFIX, TIME_EXCEEDED, Packet
from testbed.emulated.icmp.state import SharedState
from testbed.sandbox import linux

_ERRORS_PER_S = 100
"""For each router."""
_PACKETS_PER_S = 2000
"""For the whole lab, counting each hop. More than these wait in the sockets, or are lost there."""
_BURST_S = 0.5
_MOST_BYTES = 1 << 16


class RateLimit:
    def __init__(self, per_s: float) -> None:
        self._spacing_s = 1 / per_s
        self._due = 0.0

    def allows(self, now: float) -> bool:
        if allowed := self._due <= now:
            self._due = max(self._due, now - _BURST_S) + self._spacing_s
        return allowed


class Responder:
    """`send` takes a router, one of its interfaces and a frame. `is_up` asks about an interface."""

    def __init__(
        self,
        topology: Topology,
        state: SharedState,
        send: Callable[[str, str, bytes], None],
        is_up: Callable[[str, str], bool],
    ) -> None:
        self._topology = topology
        self._state = state
        self._send = send
        self._is_up = is_up
        self._addresses = addresses = addressing.Addressing(topology)
        self._own = {r: socket.inet_aton(addresses.router_address(r)) for r in topology.routers}
        self._owners = {address: router for router, address in self._own.items()}
        self._owners |= {
            socket.inet_aton(addresses.host_address(router))[:2]: router
            for router in topology.edge_routers
        }
        """By a router's address, or by the first two bytes of its host's."""
        self._errors = defaultdict[str, RateLimit](partial(RateLimit, _ERRORS_PER_S))
        self._numbers = itertools.count()
        self._metrics: list[float] | None = None
        self._costs: routing.Costs = []
        self._toward: dict[str, dict[str, Arc]] = {}

    def arrived(self, router: str, frame: bytes, now: float) -> None:
        packet = Packet.of_frame(frame)
        if packet is None or (packet.destination == self._own[router] and not packet.stack):
            return
        if self._has_expired(router, packet):
            if self._errors[router].allows(now) and (
                error := packet.time_exceeded(self._own[router], next(self._numbers))
            ):
                self._route(router, error)
        elif not packet.stack and ROUTER_PREFIX in (packet.source[:2], packet.destination[:2]):
            self._route(router, packet.forwarded())

    def label_expired(self, router: str, frame: bytes, now: float) -> Packet | None:
        """The error for a frame whose top label has no TTL left, if one is due."""
        packet = Packet.of_frame(frame)
        if (
            packet
            and packet.stack
            and packet.labels[0][1] <= 1
            and self._errors[router].allows(now)
        ):
            return packet.time_exceeded(self._own[router], next(self._numbers))
        return None

    def originated(self, router: str, data: bytes) -> None:
        """A packet from the router's kernel. Its own Time Exceeded would be a second one."""
        packet = Packet.of(data)
        if packet and packet.source == self._own[router] and packet.icmp_type != TIME_EXCEEDED:
            self._route(router, packet)

    def links_changed(self) -> None:
        self._metrics = None

    def _has_expired(self, router: str, packet: Packet) -> bool:
        """A router looks at the TTL under a label only if that label ends there."""
        for label, ttl in packet.labels:
            if ttl <= 1 or not self._state.ends(router, label):
                return ttl <= 1
        return packet.ttl <= 1

    def _route(self, router: str, packet: Packet) -> None:
        addresses, address = self._addresses, packet.destination
        owner = self._owners.get(address) or self._owners.get(address[:2])
        if owner == router and address != self._own[router]:
            interface, mac = addressing.HOST_INTERFACE, addresses.host_mac(router)
        elif owner and (arc := self._next_hops(owner).get(router)):
            interface, mac = addressing.interface(arc), addresses.router_mac(arc.target)
        else:
            return
        macs = bytes.fromhex((mac + addresses.router_mac(router)).replace(":", ""))
        self._send(router, interface, macs + IPV4 + packet.data)

    def _next_hops(self, destination: str) -> dict[str, Arc]:
        """The links are asked, and not the controller, which may have ended."""
        topology, metrics = self._topology, self._state.metrics()
        if metrics != self._metrics:
            arcs = topology.arcs
            down = {a.link for a in arcs if not self._is_up(a.source, addressing.interface(a))}
            self._costs = [None if arc.link in down else metrics[arc.index] for arc in arcs]
            self._metrics, self._toward = metrics, {}
        if destination not in self._toward:
            self._toward[destination] = routing.next_hops(topology, destination, self._costs)
        return self._toward[destination]


class RouterFiles(NamedTuple):
    """A router's open files: a packet socket, a netlink socket that tells of links, and a tun."""

    ports: int
    link_news: int
    tun: int | None
    raw: int | None = None
    """Under FRRouting, a raw IP socket in place of the tun."""


def main() -> None:
    """The argument is a file with the topology, and each router's `RouterFiles`."""
    plan = Path(sys.argv[1])
    topology, files = pickle.loads(plan.read_bytes())
    ports = {router: socket.socket(fileno=own.ports) for router, own in files.items()}

    raws = {router: socket.socket(fileno=own.raw) for router, own in files.items() if own.raw}

    def send(router: str, interface: str, frame: bytes) -> None:
        with suppress(OSError):  # The link is down, or its queue is full.
            ports[router].sendto(frame, (interface, 0))

    def is_up(router: str, interface: str) -> bool:
        with suppress(OSError):  # A user may have deleted it.
            return linux.is_up(ports[router], interface)
        return False

    responder = Responder(topology, SharedState(topology, plan.parent), send, is_up)
    routers = {file: router for router, own in files.items() for file in own[:3] if file}
    ready, limit = select.epoll(), RateLimit(_PACKETS_PER_S)
    for file in routers:
        ready.register(file, select.EPOLLIN)
    while True:
        for file, _ in ready.poll():
            while not limit.allows(now := time.monotonic()):
                time.sleep(10 / _PACKETS_PER_S)
            router = routers[file]
            if file == files[router].ports:
                frame, (interface, *_) = ports[router].recvfrom(_MOST_BYTES)
                if not interface.startswith(("link", addressing.HOST_INTERFACE)):
                    continue
                if router not in raws:
                    responder.arrived(router, frame, now)
                elif error := responder.label_expired(router, frame, now):
                    with suppress(OSError):  # There is no route back.
                        to = socket.inet_ntoa(error.destination), 0
                        raws[router].sendto(error.data, socket.MSG_DONTWAIT, to)
            elif file == files[router].link_news:
                with suppress(OSError):  # There was too much news, but any is enough.
                    os.read(file, _MOST_BYTES)
                responder.links_changed()
            else:
                try:
                    responder.originated(router, os.read(file, _MOST_BYTES))
                except OSError:  # A user has deleted the device.
                    ready.unregister(file)

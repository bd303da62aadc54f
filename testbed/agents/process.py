"""One agent's process: frames, orders, readings and the clock go into its state machine."""

import contextlib
import selectors
import socket
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from controllers import addressing
from controllers.agents import wire
from controllers.agents.agent import Heard, Input
from controllers.agents.charter import Charter
from controllers.agents.node import Node
from controllers.timers import earliest
from controllers.topology import Arc
from testbed.agents import mail
from testbed.agents.collector import Collector

_RTMGRP_LINK = 1


@dataclass(frozen=True)
class Posting:
    """`namespace` is a process in the router's, and `orders` and `reports` are descriptors."""

    charter: Charter
    router: str
    boot: int
    namespace: int
    orders: int
    reports: int
    snmp: Mapping[str, str]
    snmp_host: str


class AgentProcess:
    """Make it inside the router's namespace."""

    def __init__(self, posting: Posting) -> None:
        charter, self._router = posting.charter, posting.router
        self._topology = charter.topology
        self._addresses = addressing.Addressing(charter.topology)
        self._orders = socket.socket(fileno=posting.orders)
        self._reports = socket.socket(fileno=posting.reports)
        self._ports = {arc: _port(arc) for arc in charter.topology.arcs_from[self._router]}
        # The kernel's word that some link has changed serves as a trap: it brings the poll forward.
        self._changes = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._changes.bind((0, _RTMGRP_LINK))
        self._selector = selectors.DefaultSelector()
        for arc, port in self._ports.items():
            self._selector.register(port, selectors.EVENT_READ, lambda a=arc: self._hear(a))
        self._selector.register(self._orders, selectors.EVENT_READ, self._obey)
        self._selector.register(self._changes, selectors.EVENT_READ, self._notice)
        self._collector = Collector(charter, self._router, posting.snmp, posting.snmp_host)
        self._collector.begin(time.monotonic())
        first = self._collector.finish(time.monotonic())
        node = Node(charter, self._router, posting.boot, time.monotonic())
        self._agent = charter.scheme.agent(node)
        self._step(first)

    def run(self) -> None:
        collector = self._collector
        while True:
            if not collector.asking and collector.due <= time.monotonic():
                self._poll()
            due = earliest((self._agent.node.due, None if collector.asking else collector.due))
            ready = self._selector.select(None if due is None else due - time.monotonic())
            for key, _ in ready:
                key.data()
            self._step(None)

    def _poll(self) -> None:
        self._collector.begin(time.monotonic())
        assert self._collector.asking
        output = self._collector.asking.stdout
        assert output

        def read() -> None:
            self._selector.unregister(output)
            self._step(self._collector.finish(time.monotonic()))

        self._selector.register(output, selectors.EVENT_READ, read)

    def _notice(self) -> None:
        with contextlib.suppress(OSError):
            self._changes.recv(1)
        self._collector.due = 0.0

    def _obey(self) -> None:
        self._step(mail.receive(self._orders))

    def _hear(self, out: Arc) -> None:
        try:
            payload = self._ports[out].recv(2 * wire.MOST_BYTES)
        except OSError:  # A link that goes down says so once.
            return
        if message := wire.decode(payload, self._topology):
            self._step(Heard(self._topology.reverse(out), message))

    def _step(self, given: Input) -> None:
        reports, messages = self._agent.step(time.monotonic(), given)
        if reports or messages:
            sent = Counter((self._router, message.purpose) for _, message in messages)
            mail.send(self._reports, (reports, sent))
        for arc, message in messages:
            mac = bytes.fromhex(self._addresses.router_mac(arc.target).replace(":", ""))
            neighbour = addressing.interface(arc), wire.ETHERTYPE, 0, 0, mac
            with contextlib.suppress(OSError):  # It is lost, as any message may be.
                self._ports[arc].sendto(wire.encode(message), neighbour)


def _port(arc: Arc) -> socket.socket:
    port = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK, 0)
    port.bind((addressing.interface(arc), wire.ETHERTYPE))
    return port

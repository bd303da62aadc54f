"""The Mininet network: a namespace for each router and host, joined by shaped links.

It can only be built inside a `Sandbox`, and lasts until that job ends. Mininet's own `stop` and
`cleanup` are never called: the first is slow, and the second kills by name across the machine.
"""

import os
import resource
import socket
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from mininet.net import Mininet

from controllers import addressing
from controllers.bandwidth_constraints import ClassLimits
from controllers.errors import LabError
from controllers.lsp import TrafficClass
from controllers.tables import MplsConfig, Prefix
from controllers.topology import Arc, Topology
from testbed.emulated.network import shaping, wires
from testbed.emulated.network.nodes import BatchedLink, LabNode, set_sysctls
from testbed.sandbox import commands
from testbed.streams import BURST_S

T = TypeVar("T")
R = TypeVar("R")

HOST_DEVICE = "eth0"
_CORE_MTU = 1500 + 4 * MplsConfig().max_stack
_NO_LIMITS = ClassLimits()
_IDEAL_BURST_S = 0.05
"""Longer than the machine usually pauses, so that a pause costs a link no capacity."""
_VIRTUAL_BURST_S = 0.0001
"""In virtual time, no timer is late."""
_QUIET = {
    "ipv6/conf/all/disable_ipv6": 1,
    "ipv6/conf/default/disable_ipv6": 1,
    "ipv4/ip_forward": 0,
}
# With little unsent data in its socket, a TCP flow stops when iperf does.
_HOST_SETTINGS = {**_QUIET, "ipv4/tcp_notsent_lowat": 16384}


def in_parallel(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Set-up mostly waits, for programs or for the kernel's grace periods, so threads help."""
    with ThreadPoolExecutor(max_workers=16) as pool:
        return list(pool.map(work, items))


class LabNetwork:
    """`scale` divides every capacity. Without `netem`, the delay line gives links their delays."""

    def __init__(
        self,
        topology: Topology,
        scale: float = 1.0,
        netem: bool = False,
        limits: ClassLimits = _NO_LIMITS,
        transmission_time: bool = True,
        virtual_time: bool = False,
        mpls: MplsConfig | None = None,
        frr: bool = False,
        own_controller: bool = False,
    ) -> None:
        if os.getpid() != 1:
            raise LabError("a lab network can only be built inside a sandbox")
        self.topology = topology
        self.addresses = addressing.Addressing(topology)
        self.routers: dict[str, LabNode] = {}
        self.hosts: dict[str, LabNode] = {}
        """By the name of the host's router."""
        self.scale = scale
        self.mpls = mpls or MplsConfig()
        self.frr = frr
        """Whether FRRouting owns the routers' routes, so that nothing else may write them."""
        self.own_controller = own_controller
        """Whether a user's application owns the switches' tables."""
        self._limits = limits
        self.transmission_time = transmission_time
        self.virtual_time = virtual_time
        times = {arc: wires.longest_s(arc, transmission_time) for arc in topology.arcs}
        self._by_netem = {arc for arc, s in times.items() if netem and s}
        by_line = [arc for arc, s in times.items() if not netem and s > wires.LINE_ERROR_S]
        self._by_line = set(by_line)
        self._ideal = transmission_time and scale == 1 and len(limits.constraints) == 1
        self.delay_line = wires.DelayLine(
            topology, by_line, transmission_time, self._ideal, self.mpls.diffserv
        )
        _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 16384), most_files))
        Mininet.inited = True  # Or it would rewrite sysctls that the whole machine shares.
        self.mininet = Mininet(
            build=False, controller=None, host=LabNode, switch=LabNode, link=BatchedLink
        )
        LabNode.checkSetup()  # Once, instead of in every thread that starts before it is done.
        in_parallel(self._add_nodes, topology.routers)
        self._add_links()
        in_parallel(self._configure, topology.routers)
        self.delay_line.start()

    def set_failed_links(self, links: Collection[int]) -> None:
        """Take these links down at one end, and raise both ends of all others.

        The other end of a failed link loses its carrier. The links of a router that fails go down
        together, at that router. Failures come last, so that this process is free by the time the
        routers report them.
        """
        arcs = self.topology.arcs
        lowered = [a for a in arcs if not self.routers[a.source].is_up(addressing.interface(a))]
        self._set_ends([arc for arc in lowered if arc.link not in links], up=True)
        new = set(links) - {arc.link for arc in lowered}
        ends = Counter(arc.source for arc in arcs if arc.link in new)
        both = (arcs[2 * link : 2 * link + 2] for link in sorted(new))
        self._set_ends([max(each, key=lambda arc: ends[arc.source]) for each in both], up=False)

    def _set_ends(self, arcs: Sequence[Arc], up: bool) -> None:
        for router in dict.fromkeys(arc.source for arc in arcs):
            own = [addressing.ifindex(arc) for arc in arcs if arc.source == router]
            self.routers[router].set_interfaces(own, up)

    def first_mac(self, ingress: str, egress: str | None) -> str:
        """The MAC to which the host of `ingress` sends its frames for the network of `egress`."""
        if self.own_controller and egress is not None and egress in self.hosts:
            return self.addresses.host_mac(egress)
        return self.addresses.router_mac(ingress)

    def queue_counts(self) -> dict[Arc, dict[TrafficClass, shaping.QueueCount]]:
        def read(router: str) -> dict[Arc, dict[TrafficClass, shaping.QueueCount]]:
            listing = self.routers[router].run(["tc", "-s", "-j", "qdisc", "show"])
            return shaping.parse_counts(listing, self.topology.arcs_from[router])

        parts = in_parallel(read, self.routers)
        counts = {arc: by_class for part in parts for arc, by_class in part.items()}
        for arc, wire in self.delay_line.queue_counts().items():
            for kind, count in counts[arc].items():
                more = wire.dropped[kind.rank]
                counts[arc][kind] = shaping.QueueCount(count.packets - more, count.dropped + more)
        return counts

    def _add_nodes(self, name: str) -> None:
        number = self.topology.numbers[name]
        self.routers[name] = self.mininet.addSwitch(f"r{number}", inNamespace=True)
        self.routers[name].set_sysctls(_QUIET)
        if self.topology.routers[name].edge:
            self.hosts[name] = self.mininet.addHost(f"h{number}")
            self.hosts[name].set_sysctls(_HOST_SETTINGS)

    def _add_links(self) -> None:
        mac = self.addresses.router_mac
        lines = []

        def start_of(arc: Arc) -> tuple[LabNode, str, int, str]:
            node = self.routers[arc.source]
            return node, addressing.interface(arc), addressing.ifindex(arc), mac(arc.source)

        def join(*ends: tuple[LabNode, str, int, str], mtu: int) -> None:
            near, far = (
                f"name {name} index {index} address {address} mtu {mtu} netns {node.pid}"
                for node, name, index, address in ends
            )
            lines.append(f"link add {near} type veth peer {far}")
            (node1, name1, _, mac1), (node2, name2, _, mac2) = ends
            self.mininet.addLink(
                node1, node2, intfName1=name1, intfName2=name2, addr1=mac1, addr2=mac2
            )

        for name, host in self.hosts.items():
            join(
                (self.routers[name], addressing.HOST_INTERFACE, addressing.HOST_IFINDEX, mac(name)),
                (host, HOST_DEVICE, addressing.HOST_IFINDEX - 1, self.addresses.host_mac(name)),
                mtu=1500,
            )
        for forward in self.topology.arcs[::2]:
            join(start_of(forward), start_of(self.topology.reverse(forward)), mtu=_CORE_MTU)
        if self._by_line:  # Its ends are in the sandbox's own namespace.
            set_sysctls(_QUIET)
        for arc in self.topology.arcs:
            mtu = f"mtu {_CORE_MTU}"
            queues = f"name {shaping.device(arc)} netns {self.routers[arc.source].pid} {mtu}"
            if arc in self._by_line:
                end = wires.line_interface(arc)
                lines.append(f"link add name {end} {mtu} up type veth peer {queues}")
            else:
                lines.append(f"link add {queues} type ifb")
        commands.batch("ip", lines)

    def _configure(self, name: str) -> None:
        router, arcs = self.routers[name], self.topology.arcs_from[name]
        queues = [shaping.device(arc) for arc in arcs]
        ports = [addressing.interface(arc) for arc in arcs]
        if name in self.hosts:
            ports.append(addressing.HOST_INTERFACE)
            self._configure_host(name)
        # Before the devices are up, because changing a live device's queue waits for the kernel.
        shape = [shaping.hooks(port) for port in ports]
        for arc in arcs:
            burst_s, diffserv = self._burst_s(arc), self.mpls.diffserv
            shape += shaping.commands(arc, self.scale, self._limits, burst_s, diffserv)
            if arc in self._by_netem:
                shape.append(wires.netem_command(arc, self.transmission_time))
            elif arc in self._by_line:
                shape += shaping.line_commands(arc)
                router.finish_checksums(shaping.device(arc))
        router.batch("tc", shape)
        with router.inside():
            devices = [socket.if_nametoindex(device) for device in ["lo", *queues, *ports]]
        router.set_interfaces(devices, up=True)

    def _burst_s(self, arc: Arc) -> float | None:
        """A shaper's burst waits on the wire. Only a line with ideal times sorts it by class."""
        if self._ideal and arc in self._by_line:
            return _IDEAL_BURST_S
        if not self.transmission_time or self.scale > 1:
            return None
        return _VIRTUAL_BURST_S if self.virtual_time else BURST_S

    def _configure_host(self, name: str) -> None:
        host, gateway = self.hosts[name], self.addresses.router_address(name)
        host.finish_checksums(HOST_DEVICE)
        lines = [
            "link set lo up",
            f"link set {HOST_DEVICE} up",
            f"address add {self.addresses.host_address(name)}/32 dev {HOST_DEVICE}",
            f"route add local {self.addresses.network(Prefix(name))} dev lo",
            f"neighbour add {gateway} lladdr {self.addresses.router_mac(name)} dev {HOST_DEVICE}",
            f"route add default via {gateway} dev {HOST_DEVICE} onlink",
        ]
        # As under `mn --arp`, so that an application need neither answer ARP nor change MACs.
        for other in sorted(self.hosts.keys() - {name}) if self.own_controller else ():
            address, network = (
                self.addresses.host_address(other),
                self.addresses.network(Prefix(other)),
            )
            lines += [
                f"neighbour add {address} lladdr {self.first_mac(name, other)} dev {HOST_DEVICE}",
                f"route add {network} via {address} dev {HOST_DEVICE} onlink",
            ]
        host.batch("ip", lines)

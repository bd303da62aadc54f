"""Routers that forward with the kernel's own MPLS."""

import itertools
import re

from controllers import addressing
from controllers.addressing import INGRESS_BLOCK
from controllers.dataplanes.kernel.dataplane import KernelDataplane
from controllers.dataplanes.readback import RouterTable
from controllers.signalling import labels
from testbed.emulated.network.mininet_network import LabNetwork
from testbed.emulated.routers import linux_tables
from testbed.sandbox import commands


class LinuxRouters:
    """The `Routers` of the kernel dataplane."""

    def __init__(self, network: LabNetwork, counting: bool) -> None:
        self._network = network
        self._counting = counting
        self._boots = itertools.count(2)

    def connect(self) -> KernelDataplane:
        nodes = self._network.routers
        dataplane = KernelDataplane(
            self._network.topology, lambda name: nodes[name].inside(), self._counting
        )
        dataplane.connect()
        return dataplane

    def read_table(self, router: str) -> RouterTable:
        node = self._network.routers[router]
        raw = {command: node.run(command.split()) for command in ("ip -M route", "ip route")}
        entries, notes = linux_tables.parse(self._network.topology, router, *raw.values())
        return RouterTable(entries, notes, tuple(raw.items()))

    def restart(self, router: str) -> None:
        node, block = self._network.routers[router], ["block", str(INGRESS_BLOCK)]
        for size in (0, labels.LABEL_LIMIT):  # The routes go with the table.
            node.set_sysctls({"mpls/platform_labels": size})
        node.batch("ip", ["route flush table main", "neighbour flush nud permanent"])
        if node.run(["tc", "filter", "show", *block]):
            node.run(["tc", "filter", "delete", *block])
            # A counter outlives its filter a little, and a new filter would take it over.
            counters = ["tc", "actions", "list", "action", "gact"]
            commands.wait_until(
                lambda: not re.search("bind [1-9]", node.run(counters)),
                f"the counters of router {router} to go",
            )
        node.run(["ip", "link", "set", "lo", "alias", f"boot {next(self._boots)}"])

    def dead(self) -> list[str]:
        """A Linux router has no daemon that could die."""
        return []

    def await_port_polls(self, wait_s: float) -> bool:
        return True

    def await_caches(self, wait_s: float) -> bool:
        return True


def start_routers(network: LabNetwork, counting: bool = False) -> LinuxRouters:
    for name, node in network.routers.items():
        ports = [addressing.interface(arc) for arc in network.topology.arcs_from[name]]
        settings = {
            "ipv4/ip_forward": 1,
            "mpls/platform_labels": labels.LABEL_LIMIT,
            "mpls/ip_ttl_propagate": 0,  # The pipe model: the only one in Open vSwitch.
            **{f"mpls/conf/{port}/input": 1 for port in ports},
        }
        if name in network.hosts:
            ports.append(addressing.HOST_INTERFACE)
        for device in ["all", *ports]:  # LSPs are one-way, and a bypass may turn back.
            settings[f"ipv4/conf/{device}/rp_filter"] = 0
            settings[f"ipv4/conf/{device}/send_redirects"] = 0
        node.set_sysctls(settings)
    return LinuxRouters(network, counting)

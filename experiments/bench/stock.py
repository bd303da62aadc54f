"""The baseline: a network as stock Mininet builds it, with one userspace Open vSwitch for all."""

import os
import subprocess
from functools import partial
from typing import Any

from mininet.net import Mininet
from mininet.node import OVSSwitch
from mininet.topo import Topo

from controllers.topology import Path, Topology
from testbed.emulated.routers.ovs_files import RUN_DIRECTORY
from testbed.sandbox import commands, linux

_LABEL = 100


class StockNetwork:
    """It is built in a sandbox, like the lab's own. Its links are not shaped."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        RUN_DIRECTORY.mkdir()
        for variable in ("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"):
            os.environ[variable] = str(RUN_DIRECTORY)
        commands.run(["ovsdb-tool", "create"])
        server = f"--remote=punix:{RUN_DIRECTORY / 'db.sock'}"
        for daemon in (["ovsdb-server", server], ["ovs-vswitchd", "--disable-system"]):
            command = [*daemon, "--detach", "-vsyslog:off", "-vconsole:off"]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        commands.run(["ovs-vsctl", "init"])
        Mininet.inited = True  # Or it would rewrite sysctls that the whole machine shares.

    def start(self) -> None:
        topo, numbers = Topo(), self._topology.numbers
        for name, router in self._topology.routers.items():
            switch = topo.addSwitch(f"s{numbers[name]}")
            if router.edge:
                topo.addLink(topo.addHost(f"h{numbers[name]}"), switch)
        for link in self._topology.links:
            topo.addLink(*(f"s{numbers[name]}" for name in link.between))
        userspace = partial(OVSSwitch, datapath="user", protocols="OpenFlow13")
        self._net = Mininet(topo, switch=userspace, controller=None)
        self._net.start()

    def stop(self) -> None:
        self._net.stop()

    def host(self, router: str) -> Any:
        return self._net[f"h{self._topology.numbers[router]}"]

    def set_up_lsp(self, path: Path) -> None:
        """Between the hosts at the ends of a path, with penultimate-hop popping."""
        first, *switches, last = nodes = [
            self.host(path.routers[0]),
            *(self._net[f"s{self._topology.numbers[name]}"] for name in path.routers),
            self.host(path.routers[-1]),
        ]
        first.setARP(last.IP(), last.MAC())
        with linux.network_of(first.pid):
            commands.run(["ethtool", "--offload", str(first.defaultIntf()), "tx", "off"])
        label = f"set_field:{_LABEL}->mpls_label"
        steps = [
            f"ip,actions=push_mpls:0x8847,{label},",
            *[f"mpls,mpls_label={_LABEL},actions=dec_mpls_ttl,{label},"] * (path.hops - 2),
            f"mpls,mpls_label={_LABEL},actions=pop_mpls:0x0800,",
            "ip,actions=",
        ]
        for before, switch, after, step in zip(nodes, switches, nodes[2:], steps, strict=False):
            in_port, out = (switch.ports[switch.connectionsTo(n)[0][0]] for n in (before, after))
            rule = f"in_port={in_port},{step}output:{out}"
            commands.run(["ovs-ofctl", "-O", "OpenFlow13", "add-flow", switch.name, rule])

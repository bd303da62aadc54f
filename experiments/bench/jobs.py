"""The parts of the benchmarks that run in a sandbox: the lab's network, and stock Mininet's."""

import os
import re
import socket
import subprocess
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path as File
from statistics import median
from typing import Any

from mininet.net import Mininet
from mininet.node import OVSSwitch
from mininet.topo import Topo

from controllers.errors import LabError
from controllers.loading.spec import PolicySpec
from controllers.lsp import Request
from controllers.tables import Fec
from controllers.te.admission import AdmissionControl
from controllers.topology import Path, Topology
from testbed.emulated.network.mininet_network import LabNetwork
from testbed.emulated.routers.ovs import start_routers
from testbed.emulated.routers.ovs_files import RUN_DIRECTORY, openflow_socket
from testbed.sandbox import commands, linux
from testbed.sandbox.messages import Send
from testbed.streams import UDP_OVERHEAD, Stream

_LABEL = 100
_PAYLOAD = 1000
_PORT = 5001
_PINGS = 30
_SETTLE_S = 1.0


class StockNetwork:
    """The baseline: a network as stock Mininet builds it, with one userspace Open vSwitch.

    It is built in a sandbox, like the lab's own network. Its links have no rate limit or delay.
    """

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
        Mininet.inited = True  # Stops Mininet from rewriting the whole machine's sysctls.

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
        """Set up an LSP between the hosts at the ends of `path`, with penultimate-hop popping."""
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


@dataclass(frozen=True)
class ForwardingResult:
    round_trip_ms: float
    sent_bps: float
    loss_percent: float


def bring_up(send: Send, topology: Topology, netem: bool) -> float:
    """The seconds until the controller has every switch. The sandbox times the teardown."""
    began = time.perf_counter()
    start_routers(LabNetwork(topology, netem=netem)).connect()
    return time.perf_counter() - began


def stock_up_and_down(send: Send, topology: Topology) -> float:
    network = StockNetwork(topology)
    began = time.perf_counter()
    network.start()
    network.stop()
    return time.perf_counter() - began


def carry(
    send: Send, topology: Topology, path: Path, rate_bps: int, seconds: float, netem: bool
) -> ForwardingResult:
    network = LabNetwork(topology, netem=netem)
    admission = AdmissionControl(
        topology, PolicySpec("cspf", "cspf"), start_routers(network).connect()
    )
    ends = path.routers[0], path.routers[-1]
    for routers in (path.routers, path.routers[::-1]):
        request = Request(
            routers[0], routers[0], routers[-1], 0, explicit_path=routers, pinned=True
        )
        admission.add_lsp(request, Fec(routers[-1], 1))
    near, far = (network.addresses.fec_address(Fec(end, 1)) for end in ends)
    frames_bps = rate_bps * (1 + UDP_OVERHEAD / _PAYLOAD)
    network.delay_line.expect(Stream(*ends, far, _PORT, frames_bps, _PAYLOAD))
    sender, receiver = (network.hosts[end].pid for end in ends)
    return _send(sender, receiver, near, far, rate_bps, seconds)


def stock_carry(
    send: Send, topology: Topology, path: Path, rate_bps: int, seconds: float
) -> ForwardingResult:
    network = StockNetwork(topology)
    network.start()
    network.set_up_lsp(path)
    network.set_up_lsp(topology.way_back(path))
    near, far = network.host(path.routers[0]), network.host(path.routers[-1])
    return _send(near.pid, far.pid, near.IP(), far.IP(), rate_bps, seconds)


def ofctl_rate(send: Send, topology: Topology, entries: int) -> float:
    """Entries a second, with one call of ovs-ofctl for each."""
    start_routers(LabNetwork(topology))
    began = time.perf_counter()
    for number in range(entries):
        switch = f"unix:{openflow_socket(1 + number % len(topology.routers))}"
        rule = f"mpls,mpls_label={100 + number},actions=set_field:16->mpls_label,output:101"
        commands.run(["ovs-ofctl", "-O", "OpenFlow13", "add-flow", switch, rule])
    return entries / (time.perf_counter() - began)


def _send(
    sender: int, receiver: int, source: str, target: str, rate_bps: int, seconds: float
) -> ForwardingResult:
    """Packets are counted in the hosts' kernels, so that a slow reader adds no loss."""
    time.sleep(_SETTLE_S)
    with linux.network_of(receiver):
        sink = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sink.bind((target, _PORT))
    count = round(rate_bps * seconds / (8 * _PAYLOAD))
    with sink, linux.network_of(sender):
        said = commands.run(["ping", "-n", "-c", f"{_PINGS}", "-i", "0.02", "-I", source, target])
        began = time.perf_counter()
        amount = ["--len", f"{_PAYLOAD}", "--num", f"{count * _PAYLOAD}", "--no-udp-fin"]
        # With --num and no --interval, iperf 2.1 ignores a rate as high as 100 Mb/s.
        rate = ["--udp", "--bandwidth", f"{rate_bps}", "--enhanced", "--interval", "1"]
        commands.run(["iperf", "--client", target, "--port", f"{_PORT}", *rate, *amount])
        elapsed = time.perf_counter() - began
        time.sleep(_SETTLE_S)
        sent = _udp(sender)["OutDatagrams"]
        arrived = _udp(receiver)["RcvbufErrors"] + _drain(sink)
    if not (times := re.findall(r"time=([\d.]+) ms", said)):
        raise LabError(f"no ping was answered: {said}")
    loss = 100 * (sent - arrived) / sent
    return ForwardingResult(median(map(float, times)), 8 * _PAYLOAD * sent / elapsed, loss)


def _udp(pid: int) -> dict[str, int]:
    lines = File(f"/proc/{pid}/net/snmp").read_text().splitlines()
    names, values = (line.split()[1:] for line in lines if line.startswith("Udp:"))
    return dict(zip(names, map(int, values), strict=True))


def _drain(sink: socket.socket) -> int:
    count = 0
    with suppress(BlockingIOError):
        while sink.recv(1, socket.MSG_DONTWAIT):
            count += 1
    return count

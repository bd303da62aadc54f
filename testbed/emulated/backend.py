"""The rig on real packets. All of this happens inside the sandbox, here or in the lab VM."""

import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from functools import partial

from controllers.tables import Fec
from testbed import backend
from testbed.backend import BackendConfig, ProbeResult, UpdateQueue
from testbed.emulated.agents.host import AgentHost
from testbed.emulated.control import Control
from testbed.emulated.network.mininet_network import LabNetwork
from testbed.emulated.probe import probe
from testbed.emulated.routers.base import StartRouters
from testbed.emulated.routers.readback import read_tables
from testbed.emulated.shell import environment
from testbed.emulated.shell.environment import ShellEnvironment
from testbed.emulated.shell.sessions import CommandRunner, Shells
from testbed.emulated.snmp.agents import SnmpAgents
from testbed.emulated.southbound import Southbound
from testbed.emulated.traffic.streams import Traffic
from testbed.emulated.watchdog import Upkeep, watch_snmp
from testbed.sandbox.calls import CallServer
from testbed.sandbox.messages import Progress
from testbed.sandbox.worker import JobChannel, fork_from_reaper
from testbed.streams import Stream

_TAKE_READINGS_EVERY_S = 0.1


def live(line: JobChannel, config: BackendConfig, start_routers: StartRouters, netem: bool) -> None:
    """A sandbox job. It sends None when the network is up, and then answers calls for ever."""
    backend = EmulatedBackend(config, start_routers, netem, lambda text: line(Progress(text)))
    answerer = CallServer(backend, line)

    def answer() -> None:
        line(None)
        while True:
            answerer.take(line.receive())

    chores = [*backend.chores, answer]
    pool = ThreadPoolExecutor(len(chores))
    for ended in wait(map(pool.submit, chores), return_when=FIRST_COMPLETED).done:
        ended.result()  # None of them returns, so this ends the lab with the reason.


class EmulatedBackend:
    def __init__(
        self,
        config: BackendConfig,
        start_routers: StartRouters,
        netem: bool,
        log: Callable[[str], None],
    ) -> None:
        self._topology = topology = config.topology
        log(f"building {len(topology.routers)} routers")
        network = LabNetwork(topology, config.scale, netem, config.limits, config.transmission_time)
        fork_from_reaper()
        environment.set_up_name_lookup(network)
        routers = start_routers(network, counting=True)
        southbound = Southbound(routers.connect)
        self._bulletin = UpdateQueue()
        # A Linux router has no fast failover: its southbound side does the local repair.
        outlives = config.dataplane == "kernel"
        self._control = Control(network, southbound, self._bulletin, outlives)
        log("starting the SNMP agents")
        agents = SnmpAgents(network, config.dataplane, config.scale)
        self._upkeep = Upkeep(routers, log)
        self._traffic = Traffic(network, routers, config.scale)
        self.chores: list[Callable[[], None]] = [
            lambda: self._control.follow(log),
            self._upkeep.watch_routers,
            lambda: self._upkeep.watch_line(network.delay_line, self._traffic.tell_line),
            lambda: watch_snmp(agents, log),
            self._traffic.follow,
        ]
        with ThreadPoolExecutor() as pool:
            starting = [pool.submit(self._control.attach), pool.submit(agents.start)]
            if config.poll_s:
                from testbed.emulated.snmp.polling import SnmpPoller  # pysnmp is slow to import.

                self._polling = SnmpPoller(network, agents, config.poll_s)
                self.chores.append(self._pass_on_readings)
            for part in starting:
                part.result()
        if config.poll_s:
            self._polling.start()
        if config.agents:
            log("starting the routers' agents")
            host = AgentHost(network, config.agents, agents.environment())
            host.start()
            self.order_agent = host.order_agent
            self.agent_reports = host.agent_reports
            self.agent_counts = host.agent_counts
        surroundings = ShellEnvironment(network, config.dataplane, agents.environment())
        self.apply = self._control.apply
        self.reconcile = self._control.reconcile
        self.publish = agents.publish
        self.updates = self._bulletin.take
        self.stop_traffic = self._traffic.stop
        self.traffic = self._traffic.reports
        self.execute = CommandRunner(network, surroundings).execute
        shells = Shells(network, surroundings)
        self.open_shell = shells.open
        self.type_in_shell = shells.type
        self.tables = partial(read_tables, network, config.dataplane)
        self._probe = partial(probe, network, routers, scale=config.scale)
        self._addresses = network.addresses

    def attach(self) -> None:
        self._control.attach()
        self._bulletin.open()

    def detach(self) -> None:
        self._bulletin.close()
        self._control.detach()

    def set_failed_links(self, links: frozenset[int]) -> None:
        backend.check_links(self._topology, links)
        self._control.set_failed_links(links)

    def restart_router(self, router: str) -> None:
        backend.check_node(self._topology, router)
        self._control.restart(router, self._upkeep.restart)

    def start_traffic(self, name: str, stream: Stream, fec: Fec, seconds: float) -> None:
        backend.check_stream(self._topology, stream, seconds)
        self._traffic.start(name, stream, seconds)

    def probe(self, ingress: str, fec: Fec, dscp: int, settled: bool = False) -> ProbeResult:
        return self._probe(ingress, self._addresses.fec_address(fec), dscp, settled=settled)

    def _pass_on_readings(self) -> None:
        while True:
            time.sleep(_TAKE_READINGS_EVERY_S)
            if readings := self._polling.take():
                self._bulletin.post(readings=readings)

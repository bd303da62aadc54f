"""The rig on real packets. All of this happens inside the sandbox, here or in the lab VM."""

import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from functools import partial

from controllers.journeys import Journey
from controllers.tables import Fec
from experiments.live import checks
from experiments.live.bulletin import Bulletin
from experiments.live.control import Control
from experiments.live.execution import Execution
from experiments.live.rig import Blueprint
from experiments.live.shells import Shells
from experiments.live.traffic import Traffic
from experiments.live.upkeep import Upkeep, watch_snmp
from testbed.agents.host import AgentHost
from testbed.live import names
from testbed.live.calls import Answerer
from testbed.live.reaper import leave_init_behind
from testbed.live.southbound import Southbound
from testbed.live.surroundings import Surroundings
from testbed.messages import Progress
from testbed.network import LabNetwork
from testbed.probe import probe
from testbed.routers import StartRouters
from testbed.snmp.agents import Agents
from testbed.streams import Stream
from testbed.tables.reading import read_tables
from testbed.worker import Line

_TAKE_READINGS_EVERY_S = 0.1


def live(line: Line, blueprint: Blueprint, start_routers: StartRouters, netem: bool) -> None:
    """A sandbox job. It sends None when the network is up, and then answers calls for ever."""
    rig = _EmulatedRig(blueprint, start_routers, netem, lambda text: line(Progress(text)))
    answerer = Answerer(rig, line)

    def answer() -> None:
        line(None)
        while True:
            answerer.take(line.receive())

    chores = [*rig.chores, answer]
    pool = ThreadPoolExecutor(len(chores))
    for ended in wait(map(pool.submit, chores), return_when=FIRST_COMPLETED).done:
        ended.result()  # None of them returns, so this ends the lab with the reason.


class _EmulatedRig:
    def __init__(
        self,
        blueprint: Blueprint,
        start_routers: StartRouters,
        netem: bool,
        log: Callable[[str], None],
    ) -> None:
        self._topology = topology = blueprint.topology
        log(f"building {len(topology.routers)} routers")
        network = LabNetwork(
            topology, blueprint.scale, netem, blueprint.limits, blueprint.transmission_time
        )
        leave_init_behind()
        names.set_up(network)
        routers = start_routers(network, counting=True)
        southbound = Southbound(routers.connect)
        self._bulletin = Bulletin()
        # A Linux router has no fast failover: its southbound side does the local repair.
        outlives = blueprint.dataplane == "kernel"
        self._control = Control(network, southbound, self._bulletin, outlives)
        log("starting the SNMP agents")
        agents = Agents(network, blueprint.dataplane, blueprint.scale)
        self._upkeep = Upkeep(routers, log)
        self._traffic = Traffic(network, routers, blueprint.scale)
        self.chores: list[Callable[[], None]] = [
            lambda: self._control.follow(log),
            self._upkeep.watch_routers,
            lambda: self._upkeep.watch_line(network.delay_line, self._traffic.tell_line),
            lambda: watch_snmp(agents, log),
            self._traffic.follow,
        ]
        with ThreadPoolExecutor() as pool:
            starting = [pool.submit(self._control.attach), pool.submit(agents.start)]
            if blueprint.poll_s:
                from testbed.snmp.polling import Polling  # pysnmp is slow to import.

                self._polling = Polling(network, agents, blueprint.poll_s)
                self.chores.append(self._pass_on_readings)
            for part in starting:
                part.result()
        if blueprint.poll_s:
            self._polling.start()
        if blueprint.agents:
            log("starting the routers' agents")
            host = AgentHost(network, blueprint.agents, agents.environment())
            host.start()
            self.order_agent = host.order_agent
            self.agent_reports = host.agent_reports
            self.agent_counts = host.agent_counts
        surroundings = Surroundings(network, blueprint.dataplane, agents.environment())
        self.apply = self._control.apply
        self.reconcile = self._control.reconcile
        self.publish = agents.publish
        self.news = self._bulletin.take
        self.stop_traffic = self._traffic.stop
        self.traffic = self._traffic.reports
        self.execute = Execution(network, surroundings).execute
        shells = Shells(network, surroundings)
        self.open_shell = shells.open
        self.type_in_shell = shells.type
        self.tables = partial(read_tables, network, blueprint.dataplane)
        self._probe = partial(probe, network, routers, scale=blueprint.scale)
        self._addresses = network.addresses

    def attach(self) -> None:
        self._control.attach()
        self._bulletin.open()

    def detach(self) -> None:
        self._bulletin.close()
        self._control.detach()

    def set_failed_links(self, links: frozenset[int]) -> None:
        checks.check_links(self._topology, links)
        self._control.set_failed_links(links)

    def restart_router(self, router: str) -> None:
        checks.check_node(self._topology, router)
        self._control.restart(router, self._upkeep.restart)

    def start_traffic(self, name: str, stream: Stream, fec: Fec, seconds: float) -> None:
        checks.check_stream(self._topology, stream, seconds)
        self._traffic.start(name, stream, seconds)

    def probe(self, ingress: str, fec: Fec, dscp: int, settled: bool = False) -> Journey:
        return self._probe(ingress, self._addresses.fec_address(fec), dscp, settled=settled)

    def _pass_on_readings(self) -> None:
        while True:
            time.sleep(_TAKE_READINGS_EVERY_S)
            if readings := self._polling.take():
                self._bulletin.post(readings=readings)

"""The emulated backend: real packets in a Mininet network, inside a sandbox."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TYPE_CHECKING

from controllers.errors import LabError
from controllers.measurement.counters import Reading
from controllers.measurement.entry_rates import EntryReading
from controllers.signalling.agents.agent import AgentConfig
from controllers.tables import Entry, Key
from testbed.backend import BackendConfig
from testbed.emulated.agents.host import AgentHost
from testbed.emulated.frr.convergence import Convergence
from testbed.emulated.frr.host import FrrHost
from testbed.emulated.network.mininet_network import LabNetwork
from testbed.emulated.routers.base import Routers, StartRouters
from testbed.emulated.routers.entry_polling import EntryPoller

if TYPE_CHECKING:
    from testbed.emulated.snmp.agents import SnmpAgents
    from testbed.emulated.snmp.polling import SnmpPoller


@dataclass(frozen=True)
class Platform:
    """How to build a network on one host: the kind of router, and what the kernel offers."""

    start_routers: StartRouters
    netem: bool = False
    virtual_time: bool = False


class EmulatedBackend:
    """Builds the network for a run and for a live lab, and starts all that runs in its routers.

    `stage` is told what is being done. SNMP takes time to start, so it runs only if the config
    has polling or a policy's agents, or if `snmp` asks for it. `on_fault` is the `AgentHost`'s.
    """

    _awaits_first_poll = True

    def __init__(
        self,
        config: BackendConfig,
        platform: Platform,
        stage: Callable[[str], None] = lambda text: None,
        snmp: bool = False,
        on_fault: Callable[[LabError], None] | None = None,
    ) -> None:
        began = time.monotonic()
        self.config = config
        self.snmp: SnmpAgents | None = None
        self.agent_host: AgentHost | None = None
        self.frr: FrrHost | None = None
        self.frr_routers: Convergence | None = None
        self.converged_s: float | None = None
        self._polling: SnmpPoller | None = None
        self._writing = threading.RLock()
        """Held to use the tables, since RSVP-TE speakers change them from another thread."""
        stage(f"building {len(config.topology.routers)} routers")
        self.network = LabNetwork(
            config.topology,
            config.scale,
            platform.netem,
            config.limits,
            config.transmission_time,
            platform.virtual_time,
            config.mpls,
            frr=config.frr is not None,
            own_controller=config.own_controller,
        )
        self.routers = self._start_routers(platform.start_routers)
        self._entry_polling = EntryPoller(self.network, config.dataplane)
        if snmp or config.poll_s or isinstance(config.agents, AgentConfig):
            stage("starting the SNMP agents")
            self._connect_and_start_snmp()
        else:
            self._connect()
        if config.frr:
            stage("starting FRRouting")
            self.frr = FrrHost(self.network, config.frr)
            self.frr_routers = Convergence(self.frr)
            stage(
                f"waiting for FRRouting to converge, for up to {self.frr_routers.limit_s():.0f} s"
            )
            self.converged_s = self.frr_routers.wait()
            stage(f"FRRouting converged in {self.converged_s:.1f} s")
        if config.agents:
            variables: dict[str, str] = self.snmp.environment() if self.snmp else {}
            self.agent_host = AgentHost(
                self.network, config.agents, variables, self, self._writing, on_fault
            )
            stage(f"starting the routers' {self.agent_host.role}s")
            self.agent_host.start()
        self.up_s = time.monotonic() - began

    def apply(self, install: Sequence[Entry], remove: Sequence[Key]) -> None:
        with self._writing:
            self._dataplane.apply(install, remove)

    def set_failed_links(self, links: frozenset[int]) -> None:
        if self.frr_routers:
            self.frr_routers.links_changed(links)
        self.network.set_failed_links(links)
        self._dataplane.links.wait_for(links)

    def entry_readings(self, routers: frozenset[str], every_s: float) -> list[EntryReading]:
        return self._entry_polling.take(routers, every_s)

    def _take_readings(self) -> list[Reading]:
        return self._polling.take() if self._polling else []

    def _start_routers(self, start: StartRouters) -> Routers:
        return start(self.network, counting=self.config.counting)

    def _connect(self) -> None:
        """Connect to the routers, so that `apply` works."""
        self._dataplane = self.routers.connect()

    def _connect_and_start_snmp(self) -> None:
        """Both mostly wait for other processes, so they are done side by side."""
        from testbed.emulated.snmp.agents import SnmpAgents
        from testbed.emulated.snmp.records import LDP, POLICY_AGENT, RSVP_TE

        config = self.config
        owner = RSVP_TE if config.agents and config.agents.programs_router else POLICY_AGENT
        self.snmp = SnmpAgents(
            self.network, config.dataplane, config.mpls, LDP if config.frr else owner
        )
        with ThreadPoolExecutor() as pool:
            starting = [pool.submit(self._connect), pool.submit(self.snmp.start)]
            if self.config.poll_s:
                from testbed.emulated.snmp.polling import SnmpPoller  # pysnmp is slow to import.

                self._polling = SnmpPoller(self.network, self.snmp, self.config.poll_s)
            for part in starting:
                part.result()
        if self._polling:
            self._polling.start(wait=self._awaits_first_poll)

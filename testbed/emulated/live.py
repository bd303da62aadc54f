"""The emulated backend in a live lab: it outlives its controller, and restarts what dies."""

import gc
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait

from controllers.dataplanes.kinds import dataplane_kind
from controllers.dataplanes.readback import RouterTable
from controllers.errors import DataplaneError, LabError
from controllers.tables import Entry, Fec, Key, Packet, Prefix
from testbed.backend import (
    ArcState,
    BackendConfig,
    CommandEvents,
    ProbeResult,
    ServedBackend,
    Shell,
    TrafficReport,
    Tunnel,
    Updates,
    check_links,
    check_node,
    check_stream,
)
from testbed.emulated.agents.host import AgentHost
from testbed.emulated.application.live import LiveApplication
from testbed.emulated.backend import EmulatedBackend, Platform
from testbed.emulated.frr.live import LiveFrr
from testbed.emulated.icmp.process import ResponderProcess
from testbed.emulated.network.mininet_network import in_parallel
from testbed.emulated.probe import probe
from testbed.emulated.routers.base import Routers, StartRouters
from testbed.emulated.routers.ovs_controllers import AttachedControllers
from testbed.emulated.shell import environment
from testbed.emulated.shell.sessions import Sessions
from testbed.emulated.snmp.agents import SnmpAgents
from testbed.emulated.southbound import SouthboundProcess, SouthboundSupervisor
from testbed.emulated.traffic.live_streams import LiveTraffic
from testbed.emulated.watchdog import Backoff, Watchdog, keep_responder_alive, keep_snmp_alive
from testbed.live_state import (
    AgentCalls,
    ApplicationCalls,
    RoutingCalls,
    UpdateQueue,
    with_ip_routes,
)
from testbed.sandbox.calls import CallServer
from testbed.sandbox.commands import CommandError
from testbed.sandbox.messages import Progress
from testbed.sandbox.worker import JobChannel, fork_from_reaper
from testbed.streams import Stream

_TAKE_READINGS_EVERY_S = 0.1
_MOST_NOTES = 1000
_COLLECT_AFTER = 20_000
"""New objects. At its usual 700, the collector would scan a large lab's tables again and again."""


def serve_lab(
    channel: JobChannel,
    config: BackendConfig,
    platform: Platform,
    notes: list[str],
    listen: Callable[[ServedBackend, Callable[[str], None]], object] | None,
) -> None:
    """A sandbox job. It sends None when the network is up, and then answers calls for ever.

    `listen` is given the backend and the log, so that it can serve controllers from this process.
    """

    def log(text: str) -> None:
        channel(Progress(text))

    gc.set_threshold(_COLLECT_AFTER)
    backend = EmulatedLiveBackend(config, platform, notes, log)
    server = CallServer[ServedBackend](backend, channel)

    def answer() -> None:
        if listen:
            listen(backend, log)
        channel(None)
        while True:
            server.take(channel.receive())

    tasks = [*backend.background_tasks(), answer]
    pool = ThreadPoolExecutor(len(tasks))
    for ended in wait(map(pool.submit, tasks), return_when=FIRST_COMPLETED).done:
        ended.result()  # No task returns, so this raises its error and ends the lab.


class EmulatedLiveBackend(EmulatedBackend, AgentCalls, RoutingCalls, ApplicationCalls):
    """A `ServedBackend`. It programs the routers from a process that can die and be replaced."""

    snmp: SnmpAgents
    agent_host: AgentHost | None
    routing: LiveFrr | None
    users: LiveApplication | None
    _awaits_first_poll = False
    """The controller starts meanwhile. It asks for `updates` before it serves anyone."""

    def __init__(
        self,
        config: BackendConfig,
        platform: Platform,
        notes: list[str],
        log: Callable[[str], None],
    ) -> None:
        self._notes = notes
        self._log = log
        self._updates = UpdateQueue()
        self._has_speakers = bool(config.agents and config.agents.programs_router)
        self._ip_routes: dict[Key, Entry] = {}
        self._tables_in_doubt = threading.Event()
        self._last_fault = ""
        self._mended: list[str] = []
        """What the backend last repaired by itself, until the controller is told."""
        super().__init__(config, platform, log, snmp=True, on_fault=self._on_fault)
        self._watchdog = Watchdog(self.routers, self.network.delay_line)
        self._traffic = LiveTraffic(self.network, self.routers)
        vtysh = self.frr.vtysh if self.frr else None
        self._sessions = Sessions(self.network, config.dataplane, self.snmp.environment(), vtysh)
        self.routing = LiveFrr(self.frr, self._updates, self.snmp.mibs) if self.frr else None
        topology, own = config.topology, config.own_controller
        self.users = LiveApplication(config, self._updates) if own else None
        self._attached: AttachedControllers | None = None
        if dataplane_kind(config.dataplane).open_vswitch:
            mend = "controller restart" if own else "router reconcile"
            self._attached = AttachedControllers(topology, self._updates, mend)

    def background_tasks(self) -> list[Callable[[], None]]:
        """Each of these needs a thread of its own, and never returns."""
        tasks: list[Callable[[], None]] = [
            lambda: self._southbound.follow(self._log),
            lambda: self._watchdog.keep_routers_alive(self._log),
            lambda: self._watchdog.keep_delay_line_alive(
                self._log, self._traffic.announce_to_delay_line
            ),
            lambda: keep_snmp_alive(self.snmp, self._log),
            lambda: keep_responder_alive(self._responder, self._log),
            self._traffic.follow,
        ]
        if routing := self.routing:
            tasks += [routing.follow_routes, routing.follow_costs]
            tasks.append(lambda: routing.keep_daemons_alive(self._log))
        if self._attached:
            tasks.append(self._attached.follow)
        if self._has_speakers:
            tasks.append(self._keep_tables)
        return [*tasks, self._post_readings] if self._polling else tasks

    def attach(self) -> None:
        self._southbound.attach()
        self._updates.open()

    def detach(self) -> None:
        self._updates.close()
        self._southbound.detach()

    def notes(self) -> list[str]:
        return self._notes + (self._attached.notes() if self._attached else [])

    def start_application(self, file: str) -> None:
        if self._attached:
            self._attached.refilling()
        super().start_application(file)

    def apply(self, install: Sequence[Entry], remove: Sequence[Key]) -> None:
        with self._writing:
            for key in remove:
                self._ip_routes.pop(key, None)
            self._ip_routes |= _ip_routes(install)
            self._responder.state.apply(install, remove)
            self._southbound.apply(install, remove)
            self.snmp.mibs.set_entries(install, remove)

    def reconcile(self, entries: Sequence[Entry]) -> list[str]:
        if self._attached:
            self._attached.refilling()
        with self._writing:
            self._ip_routes = _ip_routes(entries)
            if self.agent_host and self._has_speakers:
                entries = with_ip_routes(self.agent_host.entries(), entries)
            self.snmp.mibs.set_entries(entries, (), everything=True)
            self._responder.state.hold_only(entries)
            notes = self._southbound.reconcile(entries)
            earlier, self._mended = self._mended, []
        return earlier + notes

    def publish(
        self,
        tunnels: Mapping[str, Tunnel | None],
        everything: bool = False,
        arcs: Sequence[ArcState] = (),
    ) -> None:
        self.snmp.mibs.publish(tunnels, everything, arcs)

    def set_metrics(self, metrics: Sequence[int]) -> None:
        self._responder.state.set_metrics(metrics)

    def set_failed_links(self, links: frozenset[int]) -> None:
        check_links(self.config.topology, links)
        if self.routing:
            self.routing.allow_links(links)
        self._southbound.set_failed_links(links)

    def restart_router(self, router: str) -> None:
        check_node(self.config.topology, router)
        if self.routing:
            self.routing.restart(router)
            return
        self._southbound.restart(router, self._watchdog.restart_router)
        if self.agent_host and self._has_speakers:
            self.agent_host.restart(router)
        if self.users:
            self.users.await_switches()

    def updates(self, wait_s: float) -> Updates:
        if self._polling:
            self._polling.await_first_round()
        return self._updates.take(wait_s)

    def start_traffic(self, name: str, stream: Stream, fec: Fec, seconds: float) -> None:
        check_stream(self.config.topology, stream, seconds)
        self._traffic.start(name, stream, seconds)

    def stop_traffic(self, name: str) -> None:
        self._traffic.stop(name)

    def traffic(self) -> list[TrafficReport]:
        return self._traffic.reports()

    def execute(
        self, router: str, on_host: bool, command: Sequence[str], stdin: bytes, limit_s: float
    ) -> CommandEvents:
        return self._sessions.execute(router, on_host, command, stdin, limit_s)

    def open_shell(self, key: str, shell: Shell) -> CommandEvents:
        return self._sessions.open_shell(key, shell)

    def type_in_shell(self, key: str, data: bytes, size: tuple[int, int] | None) -> int:
        return self._sessions.type_in_shell(key, data, size)

    def tables(self, routers: Sequence[str]) -> list[RouterTable]:
        return in_parallel(self._read_table, routers)

    def probe(
        self,
        ingress: str,
        fec: Fec,
        dscp: int,
        protocol: str = "udp",
        port: int | None = None,
        settled: bool = False,
    ) -> ProbeResult:
        packet = Packet(self.network.addresses.fec_address(fec), protocol, port, dscp)
        return probe(self.network, self.routers, ingress, packet, settled)

    def _start_routers(self, start: StartRouters) -> Routers:
        """This forks twice, which is safe because the process has only one thread so far."""
        fork_from_reaper()
        environment.set_up_name_lookup(self.network)
        # Before the switches start, since each new interface makes a switch configure itself anew.
        self._responder = ResponderProcess(self.network)
        routers = start(self.network, counting=True)
        # Without fast failover the southbound process does local repair, so it must stay.
        # RSVP-TE speakers also need it while there is no controller.
        stays = self._has_speakers or not dataplane_kind(self.config.dataplane).fast_failover
        process = SouthboundProcess(routers.connect)
        self._southbound = SouthboundSupervisor(
            self.network, process, self._updates, stays, self._tables_in_doubt.set
        )
        return routers

    def _connect(self) -> None:
        self._southbound.attach()

    def _on_fault(self, error: LabError) -> None:
        if str(error) != self._last_fault:  # A dead switch refuses every change.
            self._last_fault = str(error)
            self._log(str(error))
            self._updates.post(faults=[str(error)])
        if isinstance(error, DataplaneError):
            self._tables_in_doubt.set()

    def _keep_tables(self) -> None:
        """Mend the speakers' entries after a restart or a refusal, with or without a controller."""
        backoff = Backoff()
        while self._tables_in_doubt.wait():
            time.sleep(max(0.0, backoff.due - time.monotonic()))
            self._tables_in_doubt.clear()
            try:
                with self._writing:
                    self._mended = self.reconcile(list(self._ip_routes.values()))[-_MOST_NOTES:]
                    self._last_fault = ""
            except LabError as error:
                self._log(f"the routers' tables could not be mended yet: {error}")
                self._tables_in_doubt.set()
                backoff.tried(time.monotonic())

    def _read_table(self, router: str) -> RouterTable:
        try:
            table = self.routers.read_table(router)
        except CommandError as error:
            return RouterTable((), (f"its tables could not be read: {error}",), readable=False)
        return self.routing.with_bindings(router, table) if self.routing else table

    def _post_readings(self) -> None:
        while True:
            time.sleep(_TAKE_READINGS_EVERY_S)
            if readings := self._take_readings():
                self._updates.post(readings=readings)


def _ip_routes(entries: Sequence[Entry]) -> dict[Key, Entry]:
    return {entry.key: entry for entry in entries if isinstance(entry.match, Prefix)}

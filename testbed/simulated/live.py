"""The simulated backend in a live lab: the model follows the real clock."""

import math
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

from controllers.addressing import Addressing
from controllers.dataplanes.base import Dataplane, by_router
from controllers.dataplanes.readback import RouterTable, table_for
from controllers.errors import InputError
from controllers.measurement.counters import Reading
from controllers.measurement.entry_rates import EntryReading
from controllers.signalling.transport import (
    AgentSetup,
    Counts,
    Cursor,
    Order,
    Report,
    ReportLog,
    SimulatedTransport,
    TableChange,
)
from controllers.tables import Entry, Fec, Key, Packet
from testbed import backend
from testbed.backend import (
    ArcState,
    BackendConfig,
    CommandEvents,
    Crossing,
    ProbeResult,
    Shell,
    TrafficReport,
    Tunnel,
    Updates,
)
from testbed.live_state import (
    AgentCalls,
    ApplicationCalls,
    RoutingCalls,
    StreamTable,
    UpdateQueue,
    with_ip_routes,
)
from testbed.simulated.backend import SimulatedBackend
from testbed.simulated.estimates import Estimate, limits_of
from testbed.simulated.walks import InGraph, Ways
from testbed.streams import Stream

_LONGEST_WAIT_S = 60.0
"""The longest wait in a queue that higher classes starve."""
_MOST_CHANGES = 500
"""Changes of rate in a second. Each solves the model again, which must keep up with the clock."""

_NO_COMMANDS = (
    "the sim dataplane's routers and hosts are tables in memory, so there is nothing to "
    "run a command in; start the lab with --dataplane openflow or kernel"
)


class SimulatedAgents:
    """The routers' agents, simulated in this process on the real clock.

    `lock` is the one that guards the `dataplane`, so that no two threads wait for each other.
    """

    def __init__(self, config: AgentSetup, dataplane: Dataplane, lock: "threading.RLock") -> None:
        self.programs_router = config.programs_router
        self._transport = SimulatedTransport(config)
        self._dataplane = dataplane
        self._log = ReportLog()
        self._began = time.monotonic()
        self._changed = threading.Condition(lock)
        threading.Thread(target=self._follow_clock, daemon=True).start()

    def order_agent(self, router: str, order: Order) -> None:
        with self._caught_up():
            self._transport.order(router, order)

    def agent_reports(self, cursor: Cursor, wait_s: float) -> tuple[Cursor, list[Report]]:
        return self._log.after(cursor, wait_s)

    def agent_counts(self) -> Counts:
        with self._caught_up():
            return self._transport.counts()

    def sense(self, failed_links: frozenset[int], reading: Reading | None = None) -> None:
        with self._caught_up():
            self._transport.sense(failed_links, reading)

    def entries(self) -> list[Entry]:
        """What the agents have put in their routers. It stays true while the lock is held."""
        with self._changed:
            return list(self._transport.tables.entries.values())

    def restart(self, router: str) -> None:
        with self._caught_up():
            self._transport.start(router)

    @contextmanager
    def _caught_up(self) -> Iterator[None]:
        with self._changed:
            self._catch_up()
            yield
            self._catch_up()
            self._changed.notify()

    def _catch_up(self) -> float:
        now = time.monotonic() - self._began
        reports = self._transport.reports(now)
        changed = {k: e for r in reports if type(r) is TableChange for k, e in r.entries.items()}
        if changed:  # No time passes in between, so the order does not matter.
            removed = [key for key, entry in changed.items() if entry is None]
            self._dataplane.apply(list(filter(None, changed.values())), removed)
        self._log.add(reports)
        return now

    def _follow_clock(self) -> None:
        with self._changed:
            while True:
                now = self._catch_up()
                due = self._transport.next_timer(now, waiting=False)
                self._changed.wait(None if due is None else due - now)


class _LiveStream:
    def __init__(self, name: str, stream: Stream, fec: Fec, seconds: float) -> None:
        self.name = name
        self.stream = stream
        self.fec = fec
        self.seconds = seconds
        self.left_s = seconds
        self.estimate = Estimate(stream)

    def report(self, running: bool) -> TrafficReport:
        elapsed_s = self.completion_s() or self.seconds - self.left_s
        head = self.name, self.stream, self.seconds, elapsed_s, running
        limits = tuple(limits_of([self.estimate]))
        if not self.estimate.intervals:
            return TrafficReport.of(*head, 0, 0, None, None, None, None, limits)
        so_far = self.estimate.delivery()
        return TrafficReport.of(
            *head,
            sent=so_far.sent,
            received=so_far.received,
            loss_percent=so_far.loss_percent,
            delay_ms=so_far.delay_ms.mean if so_far.delay_ms else None,
            outage_ms=so_far.outage_ms,
            throughput_bps=so_far.throughput_bps,
            warnings=limits,
            completion_s=so_far.completion_s,
        )

    def completion_s(self) -> float | None:
        return self.estimate.delivery().completion_s if self.estimate.pace.done_s else None


class SimulatedLiveBackend(SimulatedBackend, AgentCalls, RoutingCalls, ApplicationCalls):
    """A `ServedBackend`. The model catches up with the clock at each call."""

    def __init__(self, config: BackendConfig) -> None:
        super().__init__(config, _LONGEST_WAIT_S, time.monotonic())
        self._streams: StreamTable[_LiveStream] = StreamTable()
        self._updates = UpdateQueue()
        self._lock = threading.RLock()
        self.agent_host: SimulatedAgents | None = (
            SimulatedAgents(config.agents, self, self._lock) if config.agents else None
        )
        if config.poll_s:
            threading.Thread(target=self._poll, args=[config.poll_s], daemon=True).start()

    def attach(self) -> None:
        self._updates.open()

    def detach(self) -> None:
        self._updates.close()

    def notes(self) -> list[str]:
        return ["No packets are sent: traffic and link loads are estimates from a fluid model."]

    def apply(self, install: Sequence[Entry], remove: Sequence[Key]) -> None:
        with self._caught_up():
            super().apply(install, remove)

    def reconcile(self, entries: Sequence[Entry]) -> list[str]:
        with self._caught_up():
            if self.agent_host and self.agent_host.programs_router:
                entries = with_ip_routes(self.agent_host.entries(), entries)
            return self._tables.reconcile(entries)

    def publish(
        self,
        tunnels: Mapping[str, Tunnel | None],
        everything: bool = False,
        arcs: Sequence[ArcState] = (),
    ) -> None:
        """Simulated routers have no SNMP agents to tell."""

    def set_metrics(self, metrics: Sequence[int]) -> None:
        """Simulated routers send no packets of their own."""

    def set_failed_links(self, links: frozenset[int]) -> None:
        backend.check_links(self._topology, links)
        with self._caught_up():
            super().set_failed_links(links)
            self._updates.post(failed_links=links)
            if self.agent_host:
                self.agent_host.sense(links)

    def restart_router(self, router: str) -> None:
        backend.check_node(self._topology, router)
        with self._caught_up():
            self._tables.apply([], [key for key in self._tables.entries if key[0] == router])
            if self.agent_host and self.agent_host.programs_router:
                self.agent_host.restart(router)
            self._updates.post(restarted=[router])

    def updates(self, wait_s: float) -> Updates:
        return self._updates.take(wait_s)

    def entry_readings(self, routers: frozenset[str], every_s: float) -> list[EntryReading]:
        with self._caught_up():
            return super().entry_readings(routers, every_s)

    def start_traffic(self, name: str, stream: Stream, fec: Fec, seconds: float) -> None:
        backend.check_stream(self._topology, stream, seconds)
        with self._caught_up():
            streams = [stream, *(flow.stream for flow in self._streams.running.values())]
            if (changes := sum(each.pattern.changes_in(1) for each in streams)) > _MOST_CHANGES:
                raise InputError(
                    f"the streams' rates would change {changes:,.0f} times a second, and a live "
                    f"lab on sim follows up to {_MOST_CHANGES}; use longer bursts or real packets"
                )
            self._streams.add(new := _LiveStream(name, stream, fec, seconds))
            self._entry_poller.follow(new.estimate, fec)

    def stop_traffic(self, name: str) -> None:
        with self._caught_up():
            if self._streams.find(name):
                self._streams.finish(name)

    def traffic(self) -> list[TrafficReport]:
        with self._caught_up():
            return self._streams.reports()

    def execute(
        self, router: str, on_host: bool, command: Sequence[str], stdin: bytes, limit_s: float
    ) -> CommandEvents:
        raise InputError(_NO_COMMANDS)

    def open_shell(self, key: str, shell: Shell) -> CommandEvents:
        raise InputError(_NO_COMMANDS)

    def type_in_shell(self, key: str, data: bytes, size: tuple[int, int] | None) -> int:
        raise InputError(_NO_COMMANDS)

    def tables(self, routers: Sequence[str]) -> list[RouterTable]:
        with self._lock:
            parts = by_router(self._tables.entries.values())
        return [table_for(router, parts[router][0], self._topology) for router in routers]

    def probe(
        self,
        ingress: str,
        fec: Fec,
        dscp: int,
        protocol: str = "udp",
        port: int | None = None,
        settled: bool = False,
    ) -> ProbeResult:
        packet = Packet(Addressing(self._topology).fec_address(fec), protocol, port, dscp)
        with self._lock:
            walk = self._tables.walk(ingress, fec, self._failed, packet=packet)
        crossings = tuple(Crossing(hop.arc, hop.labels, (), None) for hop in walk.hops)
        arrived = walk.dropped is None
        at_a_host = arrived and self._topology.routers[fec.egress].edge
        return ProbeResult(crossings, arrived, fec.egress if at_a_host else None, probes=1)

    @contextmanager
    def _caught_up(self) -> Iterator[None]:
        with self._lock:
            now = time.monotonic()
            seconds, self._now = now - self._now, now
            while seconds > 0:
                flows = list(self._streams.running.values())
                step = min(seconds, min((flow.left_s for flow in flows), default=math.inf))
                self._carry(flows, step)
                seconds -= step
            yield

    def _carry(self, flows: list[_LiveStream], seconds: float) -> None:
        for flow in flows:
            self._flows.send(flow.name, flow.estimate, self._ways(flow))
        self._flows.carry((0, math.inf), seconds)
        for flow in flows:
            self._flows.stop(flow.name)
            flow.left_s -= seconds
            if flow.left_s <= 0 or flow.completion_s():
                self._streams.finish(flow.name)

    def _ways(self, flow: _LiveStream) -> Ways:
        stream = flow.stream
        ways = self._tables.ways(stream, flow.fec, self._failed)
        if stream.tcp and not isinstance(ways, InGraph):  # Its acknowledgements need a way back.
            back = self._tables.walk(stream.destination, Fec(stream.source, 0), self._failed)
            if back.dropped:
                return [replace(walk, dropped=back.dropped) for walk in ways]
        return ways

    def _poll(self, interval_s: float) -> None:
        while True:
            time.sleep(interval_s)
            with self._caught_up():
                reading = self._poller.read(self._now)
            self._updates.post(readings=[reading])
            if self.agent_host:
                with self._lock:
                    self.agent_host.sense(self._failed, reading)

"""JOINED: When a run's senders start, change their rates and stop.

A run on real packets. All of this happens inside the sandbox, here or in the lab VM.
"""

import heapq
import itertools
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

from controllers.controls import Measurement
from controllers.errors import DataplaneError, LabError
from controllers.loading.spec import PolicySpec
from controllers.measurement.counters import Reading
from controllers.signalling.agents.policy import agent_config
from controllers.signalling.agents.transport import RemoteTransport
from experiments import disk
from experiments.run import trust
from experiments.run import trust as phases
from experiments.run.faults import Abort, Keep, PartialRun, fault_of
from experiments.run.negotiation import Negotiation, timeline_class
from experiments.run.recorder import ArcCount, RunRecorder
from experiments.run.results import Run
from experiments.scenario.arrivals import expanded
from experiments.scenario.model import Flow, Scenario
from testbed import statistics
from testbed.emulated.agents.host import AgentHost
from testbed.emulated.network.capture import Capture
from testbed.emulated.network.link_counters import LoadLog, QueueLog
from testbed.emulated.network.mininet_network import LabNetwork
from testbed.emulated.routers.base import StartRouters, starter
from testbed.emulated.traffic.iperf import Iperf, lead_s
from testbed.emulated.traffic.meter import Meter
from testbed.emulated.watchdog import Watchdog, watch_snmp
from testbed.launch.host import BackendHost
from testbed.sandbox.messages import FileChunk, Progress, Send
from testbed.sandbox.worker import JobChannel
from testbed.statistics import LATE_S
from testbed.streams import PacketRecord, Stream

if TYPE_CHECKING:
    from testbed.emulated.snmp.agents import SnmpAgents
    from testbed.emulated.snmp.polling import SnmpPoller


class Senders:
    """`streams` go by the names of their flows. Times are from the start of the run."""

    def __init__(self, iperf: Iperf, streams: Mapping[str, Stream]) -> None:
        self._iperf = iperf
        self._streams = streams
        self._orders: list[tuple[float, int, Callable[[], None]]] = []
        self._serial = itertools.count()

    @property
    def next_time(self) -> float:
        return self._orders[0][0] if self._orders else math.inf

    def step(self) -> None:
        """Do what is due at `next_time`."""
        heapq.heappop(self._orders)[2]()

    def start_ahead(self, flow: Flow, epoch: float) -> None:
        """Start a sender now, and have it wait for the run's start on the system's clock."""
        stream = self._streams[flow.name]
        self._iperf.send(stream, flow.stop_s, at=epoch + stream.phase_s(flow.phase))
        self._steer(flow)

    def start_in_time(self, flow: Flow) -> None:
        stream = self._streams[flow.name]
        send = partial(self._iperf.send, stream, flow.stop_s - flow.start_s)
        self._order(flow.start_s + stream.phase_s(flow.phase), send)
        self._steer(flow)

    def _steer(self, flow: Flow) -> None:
        """The lab's own sender knows its rates and its end. iperf must be told."""
        stream = self._streams[flow.name]
        for after_s, rate_bps in stream.rate_changes if flow.tcp else ():
            self._order(flow.start_s + after_s, partial(self._iperf.set_rate, stream, rate_bps))
        if flow.size_bytes:
            self._order(flow.stop_s, partial(self._iperf.stop_sending, stream))

    def _order(self, at_s: float, order: Callable[[], None]) -> None:
        heapq.heappush(self._orders, (at_s, next(self._serial), order))


_COLLECT_EVERY_S = 0.1
_STRAGGLE_S = 2.0
_SLIVER_S = 0.2
"""A run that fails this soon after an interval began ends with the one before."""


@dataclass(frozen=True)
class Setup:
    dataplane: str
    start_routers: StartRouters
    netem: bool
    pcap: bool = False
    virtual_time: bool = False


def run_on_host(
    host: BackendHost,
    scenario: Scenario,
    policy: PolicySpec,
    pcap: bool,
    listener: Send,
    abort: Abort | None,
    keep: Keep | None,
) -> Run:
    """Start a run as a job in the host's sandbox, and wait for its result."""
    start_routers = starter(host.dataplane)
    setup = Setup(host.dataplane, start_routers, host.features.netem, pcap, host.virtual_time)

    def stamped(run: Run) -> Run:
        return replace(run, vm=host.in_vm, virtual_time=host.virtual_time)

    def listen(message: Progress | FileChunk | PartialRun) -> None:
        if not isinstance(message, PartialRun):
            listener(message)
        elif keep:
            keep(stamped(message.run))

    if abort:
        abort.pass_on = host.sandbox.tell
    run = host.sandbox.call(emulate, scenario, policy, setup, listener=listen)
    return replace(stamped(run), timing=replace(run.timing, down_s=host.sandbox.teardown_s))


def emulate(send: JobChannel, scenario: Scenario, policy: PolicySpec, setup: Setup) -> Run:
    """A sandbox job, which any message stops. If it fails, it first sends a `PartialRun`."""
    abort = Abort()
    threading.Thread(target=lambda: abort.ask(send.receive()), daemon=True).start()
    with abort.timer.shared():
        return _Emulation(send, expanded(scenario, real=True), policy, setup).run(abort)


class _Emulation:
    def __init__(
        self, send: JobChannel, scenario: Scenario, policy: PolicySpec, setup: Setup
    ) -> None:
        self._send = send
        self._scenario = scenario
        self._setup = setup
        self._limits = policy.controls.classes
        self._label = policy.label
        self._doubts: list[str] = []
        self._repairs: list[tuple[float, str]] = []
        began = time.monotonic()
        send(Progress(f"building {len(scenario.topology.routers)} routers"))
        self._network = LabNetwork(
            scenario.topology,
            scenario.scale,
            setup.netem,
            self._limits,
            scenario.transmission_time,
            setup.virtual_time,
        )
        self._routers = setup.start_routers(self._network)
        self._dataplane = self._routers.connect()
        self._polling = self._start_snmp(policy.controls.measurement)
        self._agents = self._start_agents(policy)
        self._up_s = time.monotonic() - began
        self._recorder = RunRecorder(scenario, policy.label)
        self._timeline = timeline_class(policy)(
            scenario, policy, self._dataplane, self._recorder, self._break_links, self._readings
        )
        if self._agents and isinstance(self._timeline, Negotiation):
            self._timeline.admission.transport = RemoteTransport(self._agents, polled=True)
        self._streams = {f.name: scenario.stream(f) for f in scenario.flows if not f.silent}
        self._iperf = Iperf(self._network)
        self._meter = Meter(self._network, list(self._streams.values()))
        self._capture = None
        if setup.pcap:
            names = disk.captures(scenario.topology)
            self._capture = Capture(self._network, lambda i, data: send(FileChunk(names[i], data)))
        self._epoch = 0.0
        self._load = LoadLog(self._network)
        self._queues = QueueLog(self._network)
        self._watchdog = Watchdog(
            self._routers, self._network.delay_line, self._iperf, self._streams
        )
        self._senders = Senders(self._iperf, self._streams)
        self._sound_s = 0.0
        """How far the run had come when all was last seen to be well."""
        self._stepped_s = 0.0
        self._worst_lag = 0.0

    def run(self, abort: Abort) -> Run:
        try:
            self._start()
            self._play(abort)
            self._drain()
            self._dataplane.verify()
        except LabError as error:
            # A change to the tables may have been the first to meet a dead switch.
            death = self._watchdog.find_soon() if isinstance(error, DataplaneError) else None
            cause = death or abort.error or error
            if isinstance(cause, DataplaneError) and not death:
                self._doubts.append("a router may have been faulty for some time")
            self._salvage(cause)
            raise cause from None
        return self._result(self._meter.records)

    def _salvage(self, cause: LabError) -> None:
        """Stop the traffic, and send the caller the figures up to when all was well."""
        end_s = self._sound_s
        last_cut = max(cut for cut in self._scenario.boundaries() if cut <= end_s)
        if self._stepped_s <= last_cut and end_s - last_cut < _SLIVER_S:
            end_s = last_cut
        if not (end_s := round(end_s, 6)):
            return
        self._iperf.stop_sending()
        self._read_links()
        if (overrun_s := min(self._now(), self._scenario.duration_s) - end_s) > _STRAGGLE_S:
            self._recorder.warn(
                f"Traffic flowed on for {overrun_s:.0f} s after the figures end, which shows in "
                "the links' counts of packets and drops, and in their last interval's load."
            )
        drained = self._drain(_STRAGGLE_S) and not self._routers.dead()
        drained &= not self._network.delay_line.dead()
        self._scenario = self._recorder.cut_short(fault_of(self._label, cause, end_s))
        traces = {}
        for name, stream in self._streams.items():
            transit_s = 0.0 if drained else self._transit_s(name)
            trace = self._meter.records[stream]
            traces[stream] = statistics.until(trace, self._epoch + end_s, transit_s)
        self._send(PartialRun(self._result(traces, cut_short=True)))

    def _transit_s(self, flow: str) -> float:
        """The longest that a flow's packet can be on its way. BE waits behind two other queues."""
        scale = self._scenario.scale / min(limit.share for limit in self._limits.constraints)
        return 3 * sum(arc.drain_s(scale) for arc in self._recorder.paths.get(flow, ()))

    def _now(self) -> float:
        return time.time() - self._epoch

    @cached_property
    def _snmp(self) -> "SnmpAgents":
        self._send(Progress("starting the SNMP agents"))
        from testbed.emulated.snmp.agents import SnmpAgents

        agents = SnmpAgents(self._network, self._setup.dataplane, self._scenario.scale)
        agents.start()

        def note(what: str) -> None:  # The run goes on, since none of its figures rests on them.
            self._repairs.append((time.time(), what))

        threading.Thread(target=watch_snmp, args=[agents, note], name="snmpd", daemon=True).start()
        return agents

    def _start_snmp(self, measurement: Measurement | None) -> "SnmpPoller | None":
        if measurement is None:
            return None
        from testbed.emulated.snmp.polling import (
            SnmpPoller,  # pysnmp is slow to import, above all in the VM.
        )

        polling = SnmpPoller(self._network, self._snmp, measurement.interval_s)
        polling.start()
        return polling

    def _start_agents(self, policy: PolicySpec) -> AgentHost | None:
        scenario = self._scenario
        if not (config := agent_config(scenario.topology, policy, scenario.php, scenario.scale)):
            return None
        host = AgentHost(self._network, config, self._snmp.environment())
        self._send(Progress("starting the routers' agents"))
        host.start()
        return host

    def _readings(self, now: float) -> list[Reading]:
        readings = self._polling.take() if self._polling else []
        for router in sorted({router for reading in readings for router in reading.silent}):
            self._recorder.warn(f"The SNMP agent of {router} missed a poll.")
        return readings

    def _break_links(self, links: frozenset[int]) -> None:
        self._network.set_failed_links(links)
        self._dataplane.links.wait_for(links)

    def _start(self) -> None:
        """Do the work of time zero before the clock starts, and have its senders wait for it."""
        self._send(Progress("placing LSPs"))
        first: list[Flow] = []
        self._timeline.step(0.0, first.append)
        if isinstance(self._timeline, Negotiation):
            self._timeline.await_answers()
        self._dataplane.verify()
        self._send(Progress("starting iperf"))
        began = time.monotonic()
        self._iperf.listen(list(self._streams.values()))
        each_s = (time.monotonic() - began) / max(1, len(self._streams))
        longest_s = max((lead_s(self._streams[flow.name]) for flow in first), default=0)
        self._epoch = time.time() + 0.1 + 2 * each_s * len(first) + longest_s
        for flow in first:
            stream = self._streams[flow.name]
            if flow.size_bytes:  # It would connect before its time, and that time is measured.
                self._senders.start_in_time(flow)
            else:
                self._meter.records[stream].first_number = 1 + stream.by_iperf
                self._senders.start_ahead(flow, self._epoch)

    def _play(self, abort: Abort) -> None:
        duration = self._scenario.duration_s
        readings, senders = deque(self._scenario.boundaries()), self._senders
        while readings:
            step = self._timeline.next_time
            due = min(readings[0], senders.next_time, step or duration)
            now = self._now()
            self._watchdog.check()
            self._sound_s = max(0.0, min(now, due))
            abort.check()
            if (lag := now - due) < 0:
                self._collect()
                time.sleep(max(0.0, min(_COLLECT_EVERY_S, due - self._now())))
                continue
            self._worst_lag = max(self._worst_lag, lag)
            if due == senders.next_time:
                senders.step()
            elif due == step:
                self._stepped_s = due
                self._timeline.step(due, senders.start_in_time)
            else:
                self._read_links()
                self._send(Progress("sending traffic", readings.popleft() / duration))

    def _read_links(self) -> None:
        self._load.read()
        self._queues.read()

    def _collect(self) -> None:
        self._queues.sample()
        self._meter.collect()
        if self._capture:
            self._capture.collect()

    def _drain(self, most_s: float = math.inf) -> bool:
        """Wait until the senders have ended and no packet is on its way. Say whether that came."""
        if self._agents:  # Or their refreshes would look like traffic that has yet to drain.
            self._agents.stop()
        self._send(Progress("waiting for the last packets"))
        scale = self._scenario.scale / min(limit.share for limit in self._limits.constraints)
        paths = self._recorder.paths.values()
        arcs = {arc for path in paths for arc in path}
        quiet_s = 0.1 + max(
            (arc.delay_s + arc.drain_s(scale) / arc.queue for arc in arcs), default=0
        )
        longest_s = max(map(self._transit_s, self._recorder.paths), default=0)
        deadline = self._now() + min(most_s, _STRAGGLE_S + longest_s)
        while self._now() < deadline:
            sending = self._iperf.sending()
            served = self._routers.await_turns(max(quiet_s, deadline - self._now()))
            time.sleep(quiet_s)
            self._collect()
            self._load.read()
            if served and not sending and not self._load.moving():
                return True
        return False

    def _result(self, traces: Mapping[Stream, PacketRecord], cut_short: bool = False) -> Run:
        self._send(Progress("reading the counters"))
        scenario, recorder = self._scenario, self._recorder
        self._collect()
        if self._worst_lag > LATE_S:
            self._doubts.append(f"the lab ran up to {self._worst_lag:.2f} s behind its schedule")
        for at, what in list(self._repairs):
            recorder.warn(f"At {max(0.0, at - self._epoch):.1f} s, {what}.")
        self._hand_in_transcripts()
        cuts = scenario.boundaries()
        queues = self._network.queue_counts()
        times = [self._epoch + cut for cut in cuts]
        counts = [
            ArcCount(
                bits=self._load.bits(arc, times),
                packets=sum(count.packets for count in queues[arc].values()),
                dropped=dropped,
                drops=self._queues.drops(arc, times, sum(dropped.values())),
                lengths=self._queues.lengths(arc, times),
                longest=self._queues.longest(arc),
            )
            for arc in scenario.topology.arcs
            for dropped in [{kind: count.dropped for kind, count in queues[arc].items()}]
        ]
        deliveries = {
            flow.name: statistics.measure(
                stream,
                traces[stream],
                self._epoch,
                (flow.start_s, flow.stop_s),
                cuts,
                self._path_delays(flow),
            )
            for flow in scenario.flows
            if flow.name in recorder.paths and not flow.silent and flow.start_s < cuts[-1]
            for stream in [self._streams[flow.name]]
            if traces[stream].sent or not cut_short
        }
        drops = [sum(count.dropped.values()) for count in counts]
        self._doubts += trust.doubts(scenario, traces, self._epoch, recorder, drops, cut_short)
        line = self._network.delay_line.counts()
        self._doubts += replace(line, deaths=0).doubts() if cut_short else line.doubts()
        if warning := phases.unfair_loss(scenario, deliveries, recorder, drops):
            recorder.warn(warning)
        if missed := self._meter.missed():
            self._doubts.append(f"the meter missed {missed:,} packets")
        if self._capture and (missed := self._capture.missed()):
            recorder.warn(f"The captures lack {missed:,} packets, which came too fast to keep.")
        return recorder.result(
            self._setup.dataplane,
            deliveries,
            counts,
            doubts=self._doubts,
            up_s=self._up_s,
        )

    def _path_delays(self, flow: Flow) -> list[statistics.PathDelay]:
        timed = self._scenario.transmission_time
        return [
            statistics.PathDelay(
                since_s, sum(a.delay_s for a in arcs), sum(timed / a.capacity_bps for a in arcs)
            )
            for since_s, arcs in self._recorder.loads.routes[flow.name] or [(0.0, [])]
        ]

    def _hand_in_transcripts(self) -> None:
        faults = self._iperf.finish()
        names = disk.distinct(list(self._streams))
        for (flow, stream), name in zip(self._streams.items(), names, strict=True):
            if transcript := self._iperf.transcript(stream):
                self._send(FileChunk(f"iperf/{name}.txt", transcript))
            if stream in faults:
                self._doubts.append(f"for flow {flow}, {faults[stream]}")

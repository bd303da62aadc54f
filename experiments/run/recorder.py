"""Record what the control plane does in a run, and join that to the backend's measurements."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from operator import attrgetter, mul, truediv
from typing import NamedTuple

from controllers.equal_cost import equal_cost_routes
from controllers.errors import first_names
from controllers.loading.spec import BUILT_IN
from controllers.lsp import TrafficClass
from controllers.policy import Notification
from controllers.signalling.orders import Sent
from controllers.tables import Entry
from controllers.te.admission import AdmissionControl
from controllers.te.protection import HopProtection, assess, sentences
from controllers.topology import Arc, Path
from controllers.units import format_rate, format_time
from experiments.run.admission_statistics import AdmissionRecorder
from experiments.run.auto_bandwidth import BandwidthLog, ignored
from experiments.run.divided_flows import DividedFlows
from experiments.run.label_stacks import label_steps
from experiments.run.message_log import MessageLog
from experiments.run.optimum_gap import StepGap
from experiments.run.results import Event, Fault, FlowResult, Hop, LinkResult, Run, Timing, total
from experiments.scenario.model import Flow, MatrixStep, Scenario
from testbed.backend import ArcCount, RunMeasurements
from testbed.delivery import DOUBT, PARTIAL, Delivery

_IGNORE_PATHS = set(BUILT_IN) - {"static", "specra", "team"}
"""The built-in policies that ignore a flow's explicit path."""


class PeakLoads:
    """The most that a run ever put on each arc, by the model and before `scale`.

    `reserved` and `backups` (in bit/s) and `flows` (a count) are by arc index.
    """

    def __init__(self, scenario: Scenario) -> None:
        count = len(scenario.topology.arcs)
        self.reserved = [0] * count
        self.backups = [0] * count
        self.flows = [0] * count
        self.overloaded: set[Arc] = set()
        """The arcs that were offered more than they, or a class's limit, allow.

        TCP, random gaps and traces always do so for a moment.
        """
        self.routes: dict[str, list[tuple[float, dict[Arc, float]]]] = defaultdict(list)
        """For each flow, the times at which its route changed, and its arcs from then on.

        Each arc has the share of the flow that crosses it.
        """
        self._flows = {flow.name: flow for flow in scenario.flows}

    def crossed(self, flow: str) -> set[Arc]:
        """All the arcs that a flow's packets have been sent over."""
        return {arc for _, arcs in self.routes.get(flow, ()) for arc in arcs}

    def note_reservations(self, admission: AdmissionControl) -> None:
        ted = admission.engine.ted
        self.reserved = list(map(max, self.reserved, ted.reserved))
        if ted.backups:
            self.backups = list(map(max, self.backups, ted.backup_bps))

    def note_traffic(self, admission: AdmissionControl) -> None:
        ted, flows = admission.engine.ted, [0] * len(self.flows)
        offered: dict[tuple[Arc, TrafficClass], float] = defaultdict(float)
        for entry in admission.requests:
            flow = self._flows[entry.request.name]
            arcs = _arcs_in_use(admission, flow)
            if arcs and (not (routes := self.routes[flow.name]) or routes[-1][1] != arcs):
                routes.append((admission.engine.now, arcs))
            unbounded = flow.tcp or flow.pattern.is_random or flow.pattern.trace
            rate = math.inf if unbounded else flow.peak_bps
            for arc in arcs:  # All of it, since a hash may send all its streams one way.
                offered[arc, flow.request.traffic_class] += rate
                flows[arc.index] += 1
        self.overloaded.update(
            arc
            for arc, _ in offered
            for limit in ted.limits.constraints
            if sum(offered.get((arc, kind), 0) for kind in limit.classes)
            > limit.limit_bps(arc.capacity_bps)
        )
        self.flows = list(map(max, self.flows, flows))


def _arcs_in_use(admission: AdmissionControl, flow: Flow) -> dict[Arc, float]:
    """The flow's paths, with any bypass in use, and the return path of TCP's acknowledgements."""
    engine, ends = admission.engine, (flow.request.source, flow.request.destination)
    if routes := equal_cost_routes(engine.ted):
        shares = routes.shares(*ends) | (routes.shares(*ends[::-1]) if flow.tcp else {})
        return {engine.topology.arcs[index]: share for index, share in shares.items()}
    paths = admission.requests.shares_in_use(flow.name)
    if paths and flow.tcp and (back := engine.network.shortest_path(*ends[::-1])):
        paths.append((back.arcs, 1.0))
    arcs: dict[Arc, float] = {}
    for path, share in paths:
        for arc in path:
            arcs[arc] = arcs.get(arc, 0.0) + share
    return arcs


class _Labelled(NamedTuple):
    """What the routers last did with a flow. Its `hops` are worked out only for the result."""

    path: Path
    entries: list[Entry]
    bypasses: Mapping[Arc, Path | None]
    protection: Sequence[HopProtection]

    def hops(self) -> Iterator[Hop]:
        path, protected = self.path, {hop.arc: hop for hop in self.protection}
        steps = label_steps(self.entries, path)
        for router, arc, step in zip(path.routers, [*path.arcs, None], steps, strict=True):
            bypass = self.bypasses.get(arc) if arc and protected else None
            hop = protected.get(arc) if arc and protected else None
            yield Hop(
                router=router,
                operation=step.operation,
                labels_in=list(step.labels_in),
                labels_out=list(step.labels_out),
                link=arc.link + 1 if arc else None,
                bypass=list(bypass.routers) if bypass else None,
                protection=hop.level if hop and hop.level != "none" else None,
                shortfalls=list(hop.shortfalls) if hop else [],
            )


class RunRecorder(AdmissionRecorder):
    def __init__(self, scenario: Scenario, policy: str, simulated: bool = False) -> None:
        super().__init__(scenario)
        self.events: list[Event] = []
        self.paths: dict[str, Path] = {}
        """The last path of each flow that was admitted."""
        self.loads = PeakLoads(scenario)
        self._bandwidths = BandwidthLog(scenario.scale)
        self._messages = MessageLog()
        self.policed: set[str] = set()
        self._preempted: set[str] = set()
        self._reduced: set[str] = set()
        self._hop_by_hop: dict[str, bool] = {}
        self._lsps: dict[str, list[str]] = {}
        self._parallel: dict[str, bool] = {}
        self._placement_s = 0.0
        self._policy = policy
        self._simulated = simulated
        self._labelled: dict[str, _Labelled] = {}
        self._standbys: dict[str, list[list[str]]] = {}
        self._reasons: dict[str, str | None] = {}
        self._fault: Fault | None = None
        if scenario.scale != 1:
            self.warn(
                f"Scale {scenario.scale:g}: every rate and capacity was divided by "
                f"{scenario.scale:g}, so queueing delays are that many times longer."
            )
        explicit = any(f.request.explicit_path and not f.request.two_way for f in scenario.flows)
        if explicit and all(spec.source in _IGNORE_PATHS for spec in scenario.policies):
            self.warn("A flow's `path` was ignored: only the static policy follows it.")

    def begin(self, admission: AdmissionControl) -> None:
        super().begin(admission)
        self.divided = DividedFlows(admission)

    def slowest_paths(self) -> dict[str, Path]:
        """`paths`, but for a divided flow the one whose last packets may come latest."""
        return self.paths if self._simulated else self.paths | self.divided.slowest()

    def request(self, notice: Notification) -> None:
        super().request(notice)
        self.divided.changed(notice.name)
        name, requests = notice.name, self._admission.requests
        if notice.what != "relabelled":
            self._log(notice.what, notice.why, name, notice.path)
        if notice.what == "preempted":
            self._preempted.add(name)
        if name in requests and (path := requests.path(name)):
            self.paths[name] = path
            self._note_labels(name, path, self._check_protection(name))
            self._lsps[name] = self._admission.lsps_of(name)
            if notice.what == "placed" and (fault := ignored(self._admission, name)):
                self.warn(f"Flow {name} has no auto-bandwidth: {fault}.")
            legs = requests[name].lsps
            self._parallel[name] = requests.is_parallel(legs)
            self._hop_by_hop[name] = self._admission.engine.admitted[legs[0]].role == "hop_by_hop"
            held = filter(None, map(self._admission.engine.ted.lsps.get, legs))
            if any(lsp.request.is_reduced for lsp in held):  # A parallel LSP may be down.
                self._reduced.add(name)
        if notice.what != "released":
            cause = "it was preempted " * (notice.what == "preempted") + notice.why
            self._reasons[name] = None if notice.path else cause

    def lsp(self, notice: Notification) -> None:
        engine = self._admission.engine
        held = engine.ted.lsps.get(notice.name)
        if held and held.request.protect and notice.name in self._admission.configured:
            self._warn_of(f"LSP {held.name}", assess(engine.signalling, held, held.request))
        if notice.what in ("placed", "resized", "not resized", "released"):
            lsp = self._admission.engine.admitted.get(notice.name)
            size = f" of {format_rate(lsp.request.bandwidth_bps)}" if lsp else ""
            why = ", ".join(filter(None, [f"LSP {notice.name}{size}", notice.why]))
            self._log(notice.what, why, path=notice.path)

    def message(self, sent: Sent) -> None:
        self._messages.add(sent)

    def signalled(self, lsp: str, setup_s: float) -> None:
        super().signalled(lsp, setup_s)
        self._messages.signalled(lsp, self._admission.engine.now, setup_s)

    def traffic_measured(self) -> None:
        self._bandwidths.measured = True

    def signal(self, arc: Arc, why: str) -> None:
        self._log("signal", f"link {arc.name}: {why}")

    def topology(self, description: str) -> None:
        self._log("topology", description)

    def next_matrix(self, step: MatrixStep) -> None:
        super().next_matrix(step)
        self._log("matrix", "the demands change" + f" to those of {step.time}" * bool(step.time))

    def converged(self, description: str) -> None:
        self._log("converged", description)

    def stepped(self, placement_s: float) -> None:
        self._placement_s += placement_s
        self.loads.note_reservations(self._admission)
        self._bandwidths.note(self._admission)
        self.divided.update()
        if not self._simulated:  # This visits every flow, and only `trust` needs it.
            self.loads.note_traffic(self._admission)

    def cut_short(self, fault: Fault) -> Scenario:
        """Make the result end at the time of a fault, and return the scenario up to then."""
        assert fault.at_s
        planned = format_time(self._scenario.duration_s)
        self.warn(f"{PARTIAL}: the figures end at {fault.at_s:g} s of {planned}: {fault.cause}.")
        self._fault, self._scenario = fault, self._scenario.until(fault.at_s)
        return self._scenario

    def result(self, dataplane: str, measured: RunMeasurements) -> Run:
        scenario, deliveries, doubts = self._scenario, measured.deliveries, measured.doubts
        if silent := sum(flow.silent for flow in scenario.flows):
            self.warn(
                f"Too short or too slow for iperf: {silent:,} of the {len(scenario.flows):,} "
                "requests. Those were decided and reserved like the others, but sent nothing."
            )
        whole = [x.name for x in scenario.flows if x.streams == 1 and x.name in self.divided.starts]
        if whole and not self._simulated:
            self.warn(
                "Real routers keep each stream on one path, so a flow of one stream is not "
                f"divided ({first_names(whole, 3)}). Give it `streams`, such as 32."
            )
        for doubt in doubts:
            self.warn(f"{DOUBT}: {doubt}.")
        deliveries = {name: x for name, x in deliveries.items() if name in self.paths}
        flows = [self._flow(flow, deliveries.get(flow.name, Delivery())) for flow in scenario.flows]
        links = [self._link(arc, measured.arcs[arc.index]) for arc in scenario.topology.arcs]
        optimum = None if self._fault else self.busiest.distance()
        return Run(
            policy=self._policy,
            dataplane=dataplane,
            simulated=self._simulated,
            seed=scenario.seed,
            scale=scenario.scale,
            transmission_time=scenario.transmission_time,
            ttl=scenario.mpls.ttl,
            diffserv=scenario.mpls.diffserv,
            explicit_null=scenario.mpls.explicit_null,
            delay_applied=True,
            trusted=not doubts,
            partial=self._fault is not None,
            fault=self._fault,
            warnings=list(self.warnings),
            timing=Timing(measured.up_s, self._placement_s, None, measured.converged_s),
            totals=total(flows, scenario.duration_s),
            admission=self.admission(),
            optimum=optimum,
            steps=[
                self._with_load(x, links)
                for x in self.busiest.steps
                if x.at_s <= scenario.duration_s
            ],
            intervals_s=scenario.boundaries(),
            flows=flows,
            links=links,
            auto_bandwidth=self._bandwidths.results,
            events=sorted([*self.events, *self._rate_events()], key=lambda event: event.at_s),
            signalling=self._messages.result(),
        )

    def _with_load(self, step: StepGap, links: Sequence[LinkResult]) -> StepGap:
        cuts = self._cuts if self._fault is None else self._scenario.boundaries()
        first, last = bisect_right(cuts, step.start_s) - 1, bisect_left(cuts, step.at_s)
        spans = [
            min(b, step.at_s) - max(a, step.start_s) for a, b in pairwise(cuts[first : last + 1])
        ]
        fill = max(sum(map(mul, x.series[first:last], spans)) / x.capacity_bps for x in links)
        return replace(step, load_peak_percent=100 * fill / sum(spans))

    def _rate_events(self) -> Iterator[Event]:
        for flow in self._scenario.flows:
            for at_s, rate in () if flow.in_series else flow.rate_changes:
                if flow.name in self.paths and at_s <= self._scenario.duration_s:
                    yield Event(at_s, "rate", flow.name, None, f"it now sends {format_rate(rate)}")

    def _log(self, what: str, why: str, flow: str | None = None, path: Path | None = None) -> None:
        routers = list(path.routers) if path else None
        self.events.append(Event(self._admission.engine.now, what, flow, routers, why))

    def _note_labels(self, name: str, path: Path, protection: Sequence[HopProtection]) -> None:
        engine, requests = self._admission.engine, self._admission.requests
        carried, signalling = requests[name], engine.signalling
        met = signalling.entries(carried.fec) or signalling.routed_entries(path)
        if any(map(attrgetter("policer"), met)):
            self.policed.add(name)
        # An LSP on a repair may have other labels for the time. Those of its own path are kept.
        known = self._labelled.get(name)
        if known and known.path == path and engine.network.obstacle(path):
            met = known.entries
        bypasses = requests.bypasses(name) if protection else {}
        if protection and requests.is_parallel(carried.lsps):
            # On a link that they share, each has its own bypass.
            up = filter(None, map(engine.ted.lsps.get, carried.lsps))
            own = next(lsp for lsp in up if lsp.path == path)
            bypasses = dict(signalling.bypasses(own.name))
            protection = assess(signalling, own, carried.request)
        self._labelled[name] = _Labelled(path, met, bypasses, protection)

    def _check_protection(self, name: str) -> list[HopProtection]:
        """Note a flow's standby paths, warn of what it lacks, and return its hops' protection."""
        engine, requests = self._admission.engine, self._admission.requests
        lsps = requests[name].lsps
        if not any(engine.admitted[lsp].request.protect for lsp in lsps):
            return []
        standbys = filter(None, map(engine.signalling.standby, lsps))
        self._standbys[name] = [list(path.routers) for path in standbys]
        hops = requests.protection(name)
        self._warn_of(f"Flow {name}", hops)
        return hops

    def _warn_of(self, subject: str, hops: Sequence[HopProtection]) -> None:
        when = " during a failure" if self._admission.engine.ted.failed_links else ""
        for sentence in sentences(hops, when):
            self.warn(f"{subject} {sentence}.")

    def _flow(self, flow: Flow, delivery: Delivery) -> FlowResult:
        request = self._admission.engine.controls.applied_to(flow.request, flow.via)
        stream = self._scenario.stream(flow)
        path, divided = self.paths.get(flow.name), self.divided.starts.get(flow.name)
        skipped = self._fault is not None and flow.name not in self._reasons
        by_agents = self._admission.signalling.routers_choose_paths
        awaited = "the agents had decided" if by_agents else "the routers had answered"
        undecided = None if skipped else f"the run ended before {awaited}"
        return FlowResult(
            **vars(delivery),
            name=flow.name,
            source=request.source,
            destination=request.destination,
            traffic_class=request.traffic_class.value,
            priority=request.priority,
            protocol="tcp" if flow.tcp else "udp",
            rate_bps=stream.rate_bps,
            reserve_bps=request.bandwidth_bps / self._scenario.scale,
            start_s=flow.start_s,
            stop_s=flow.stop_s,
            protect=request.protect,
            protection=request.constraints.protection if request.protect else None,
            protect_bandwidth=request.constraints.protect_bandwidth,
            address=stream.address,
            port=stream.port,
            payload=stream.payload,
            pattern=str(stream.pattern),
            size_bytes=stream.size_bytes,
            streams=stream.streams,
            admitted=path is not None,
            preempted=flow.name in self._preempted,
            reduced=flow.name in self._reduced,
            silent=flow.silent,
            hop_by_hop=self._hop_by_hop.get(flow.name, False),
            lsps=self._lsps.get(flow.name, []),
            parallel=self._parallel.get(flow.name, False),
            partner=request.partner,
            skipped=skipped,
            reason=self._reasons.get(flow.name, undecided),
            path=list(path.routers) if path else None,
            hops=list(self._labelled[flow.name].hops()) if path else [],
            paths=self.divided.listed(flow.name),
            path_count=divided.paths if divided else int(path is not None),
            mean_hops=divided.mean_hops if divided else path.hops if path else None,
            standby_paths=self._standbys.get(flow.name, []),
        )

    def _link(self, arc: Arc, count: ArcCount) -> LinkResult:
        scenario = self._scenario
        capacity, load = arc.capacity_bps / scenario.scale, sum(count.bits) / scenario.duration_s
        spans_s = [stop - start for start, stop in pairwise(scenario.boundaries())]
        return LinkResult(
            link=arc.link + 1,
            source=arc.source,
            destination=arc.target,
            capacity_bps=capacity,
            reserved_bps=self.loads.reserved[arc.index] / scenario.scale,
            backup_bps=self.loads.backups[arc.index] / scenario.scale,
            load_bps=load,
            utilization_percent=100 * load / capacity,
            packets=count.packets,
            dropped=sum(count.dropped.values()),
            dropped_by_class={kind.value: count.dropped[kind] for kind in TrafficClass},
            series=list(map(truediv, count.bits, spans_s)),
            queue_mean=sum(map(mul, count.lengths, spans_s)) / scenario.duration_s,
            queue_max=max(count.longest, *count.lengths),
            queue_series=count.lengths,
            drop_series=count.drops,
        )

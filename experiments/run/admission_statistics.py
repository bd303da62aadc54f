"""Records the admission statistics of a run, in memory that does not grow with the run's length."""

import copy
import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from itertools import accumulate, pairwise
from operator import sub

from controllers.equal_cost import equal_cost_routes
from controllers.lsp import Request, TrafficClass
from controllers.memory import QuickToCopy
from controllers.policy import Learner, Notification
from controllers.te.admission import AdmissionControl
from controllers.te.notifications import TeCounters
from experiments.run.admission_results import (
    ActionCounts,
    AdmissionStatistics,
    AgentWork,
    Available,
    CostRates,
    Outcomes,
    Period,
    SetupTimes,
    SignallingWork,
    in_protocol_order,
    is_refresh,
    percent,
)
from experiments.run.busiest_moment import BusiestMoment
from experiments.run.timeline import Recorder
from experiments.scenario.model import Flow, MatrixStep, Scenario

_Kind = tuple[int, TrafficClass]
_INSTANT_S = 1e-6


def agent_work(
    admission: AdmissionControl, before: Mapping[str, AgentWork] | None = None
) -> dict[str, AgentWork] | None:
    """What each router's agent has done, in all or since `before`. None if there are no agents."""
    if (work := admission.signalling.work()) is None:
        return None
    return {
        router: AgentWork(*(map(sub, figures, astuple(before[router])) if before else figures))
        for router, figures in work.items()
    }


def signalling_work(sent: Counter[tuple[str, str]], setups_us: Counter[int]) -> SignallingWork:
    """`sent` counts messages by router and kind, and `setups_us` set-ups by their microseconds."""
    kinds = in_protocol_order({kind for _, kind in sent})
    by_router = {
        router: {kind: sent[router, kind] for kind in kinds if sent[router, kind]}
        for router in sorted({router for router, _ in sent})
    }
    by_kind = {kind: sum(sent[router, kind] for router in by_router) for kind in kinds}
    refreshes = sum(number for kind, number in by_kind.items() if is_refresh(kind))
    setups, times = setups_us.total(), None
    if setups:
        ranked = sorted(setups_us)
        reached = list(accumulate(setups_us[each] for each in ranked))
        p50, p95 = (ranked[bisect_left(reached, share * setups)] for share in (0.5, 0.95))
        mean = sum(each * number for each, number in setups_us.items()) / setups
        times = SetupTimes(*(each / 1000 for each in (mean, ranked[0], ranked[-1], p50, p95)))
    return SignallingWork(sent.total() - refreshes, refreshes, by_kind, by_router, setups, times)


@dataclass
class _Sums:
    """Counts, and integrals over time."""

    requests: int = 0
    rejected: int = 0
    measuring: int = 0
    estimates: int = 0
    least: float = 0.0
    mean: float = 0.0
    reserved: float = 0.0
    switching: float = 0.0
    carried: float = 0.0


class AdmissionRecorder(Recorder, QuickToCopy):
    _admission: AdmissionControl

    def __init__(self, scenario: Scenario) -> None:
        self.warnings: dict[str, None] = dict.fromkeys(scenario.topology.notes)
        self._scenario = scenario
        self._cuts = scenario.boundaries()
        self._periods = [_Sums() for _ in self._cuts[1:]]
        self._period = 0
        self._whole = _Sums()
        self._now = 0.0
        self._lowest = math.inf
        self._asked: Counter[_Kind] = Counter()
        self._rejected: Counter[_Kind] = Counter()
        self._dropped: Counter[_Kind] = Counter()
        self._stopped: set[str] = set()
        self._carried: dict[str, int] = {}
        self._carried_bps = 0
        self._routed = 0
        self._estimates = 0
        self._warmed_up = False
        self._warm_up_counters = TeCounters()
        self._warm_up_usage: Counter[str] = Counter()
        self._warm_up_work: dict[str, AgentWork] | None = None
        self._warm_up_messages: Counter[tuple[str, str]] = Counter()
        self._setups_us: Counter[int] = Counter()

    def begin(self, admission: AdmissionControl) -> None:
        self._admission = admission
        self.busiest = BusiestMoment(admission, self._scenario.warm_up_s, self._scenario.steps)

    def warn(self, text: str) -> None:
        self.warnings[text] = None

    def agent_restarted(self, router: str) -> None:
        self.warn(f"The agent of {router} died, and was restarted.")

    def signalled(self, lsp: str, setup_s: float) -> None:
        if self._warmed_up:
            self._setups_us[round(1e6 * setup_s)] += 1

    def advancing(self, now: float) -> None:
        warm_up_s = self._scenario.warm_up_s
        before, self._estimates = self._estimates, self._admission.engine.counters.estimates
        self._periods[self._period].estimates += self._estimates - before
        if not self._warmed_up and now >= warm_up_s:
            self._pass_time(warm_up_s)
            self._warmed_up = True
            self._warm_up_counters = copy.deepcopy(self._admission.engine.counters)
            self._warm_up_usage = self._usage()
            if warm_up_s:
                self._warm_up_work = agent_work(self._admission)
                self._warm_up_messages.update(self._admission.signalling.message_counts())
        self._pass_time(now)
        self.busiest.advancing(now)

    def offered(self, flow: Flow) -> None:
        self.busiest.offered(flow)

    def decided(self, request: Request, admitted: bool) -> None:
        engine = self._admission.engine
        before, self._routed = self._routed, engine.counters.routed
        for sums in self._open_sums():
            sums.requests += 1
            sums.rejected += not admitted
            sums.measuring += self._routed > before and engine.controls.measurement is not None
        if self._warmed_up:
            self._asked[request.priority, request.traffic_class] += 1
            self._rejected[request.priority, request.traffic_class] += not admitted

    def request(self, notice: Notification) -> None:
        name, requests = notice.name, self._admission.requests
        self.busiest.changed(name)
        self._carried_bps -= self._carried.pop(name, 0)
        if name not in requests:
            self._stopped.discard(name)
            return
        entry = requests[name]
        if requests.path(name):
            self._carried[name] = entry.request.bandwidth_bps
            self._carried_bps += entry.request.bandwidth_bps
        elif name not in self._stopped and self._is_stopped(entry.lsps[0]):
            self._stopped.add(name)
            kind = entry.request.priority, entry.request.traffic_class
            self._dropped[kind] += self._warmed_up and not entry.request.returning

    def next_matrix(self, step: MatrixStep) -> None:
        requests = self._admission.requests
        self._carried = {name: requests[name].request.bandwidth_bps for name in self._carried}
        self._carried_bps = sum(self._carried.values())

    def admission(self) -> AdmissionStatistics:
        """The statistics. Call this when the run is over."""
        scenario, whole, engine = self._scenario, self._whole, self._admission.engine
        # A run that failed in its warm-up has only its last instant to show.
        end_s = max(scenario.duration_s, scenario.warm_up_s + _INSTANT_S)
        self.advancing(end_s)
        seconds = end_s - scenario.warm_up_s
        kinds = {*self._asked, *+self._dropped}
        cascades = engine.counters.cascades - self._warm_up_counters.cascades
        return AdmissionStatistics(
            **vars(self._outcomes(kinds)),
            warm_up_s=scenario.warm_up_s,
            by_priority={
                str(level): self._outcomes({kind for kind in kinds if kind[0] == level})
                for level in sorted({level for level, _ in kinds})
            },
            by_class={
                each.value: self._outcomes(of_class)
                for each in TrafficClass
                if (of_class := {kind for kind in kinds if kind[1] is each})
            },
            carried_bps=whole.carried / seconds,
            available=Available(whole.least / seconds, whole.mean / seconds, self._lowest),
            costs=self._costs(seconds),
            actions=self._actions(),
            cascades=[cascades[level] for level in range(max(cascades, default=-1) + 1)],
            schemes={name: n - self._warm_up_usage[name] for name, n in self._usage().items()},
            meshed_percent=self._meshed_percent(),
            series=self._series(),
            agents=agent_work(self._admission, self._warm_up_work),
            signalling=self._signalling(),
        )

    def _signalling(self) -> SignallingWork | None:
        if (sent := self._admission.signalling.message_counts()) is None:
            return None
        return signalling_work(sent - self._warm_up_messages, self._setups_us)

    def _is_stopped(self, lsp: str) -> bool:
        record = self._admission.engine.admitted.get(lsp)
        return record is not None and record.stopped and record.role != "shared"

    def _open_sums(self) -> tuple[_Sums, ...]:
        period = self._periods[self._period]
        return (period, self._whole) if self._warmed_up else (period,)

    def _pass_time(self, until: float) -> None:
        """Add the time up to `until` to the integrals. The engine's state is constant over it."""
        if until <= self._now:
            return
        engine, requests = self._admission.engine, self._admission.requests
        ted = engine.ted
        unreserved = list(map(sub, ted.capacities, ted.reserved))
        if ted.failed_links:
            unreserved = [
                bps for index, bps in enumerate(unreserved) if index // 2 not in ted.failed_links
            ]
        least, mean = (min(unreserved), sum(unreserved) / len(unreserved)) if unreserved else (0, 0)
        reserved = sum(ted.reserved)
        # Under ECMP, each arc is one look-up for the share of a request that crosses it.
        ip_bps = reserved / (1 + ted.topology.shared) if equal_cost_routes(ted) else requests.ip_bps
        switching = engine.controls.costs.of_switching(ip_bps, requests.label_bps)
        if self._warmed_up:
            self._lowest = min(self._lowest, least)
        while self._now < until:
            cut = self._cuts[self._period + 1]
            seconds = min(until, cut) - self._now
            for sums in self._open_sums():
                sums.least += least * seconds
                sums.mean += mean * seconds
                sums.reserved += reserved * seconds
                sums.switching += switching * seconds
                sums.carried += self._carried_bps * seconds
            self._now = min(until, cut)
            if self._now == cut and self._period + 1 < len(self._periods):
                self._period += 1

    def _usage(self) -> Counter[str]:
        policy = self._admission.engine.policy
        return Counter(policy.usage) if isinstance(policy, Learner) else Counter()

    def _since_warm_up(self, key: str) -> int:
        return int(
            getattr(self._admission.engine.counters, key) - getattr(self._warm_up_counters, key)
        )

    def _outcomes(self, kinds: set[_Kind]) -> Outcomes:
        asked, rejected, dropped = (
            sum(counts[kind] for kind in kinds)
            for counts in (self._asked, self._rejected, self._dropped)
        )
        return Outcomes(asked, rejected, percent(rejected, asked), dropped)

    def _actions(self) -> ActionCounts:
        keys = ActionCounts.__annotations__.keys() - {"measuring"}
        return ActionCounts(
            self._whole.measuring, **{key: self._since_warm_up(key) for key in keys}
        )

    def _costs(self, seconds: float) -> CostRates:
        costs, whole = self._admission.engine.controls.costs, self._whole
        signalled = self._since_warm_up("signalled_hops"), self._since_warm_up("signallings")
        bandwidth = costs.of_reserving(whole.reserved) / seconds
        switching, signalling = whole.switching / seconds, costs.of_signalling(*signalled) / seconds
        total = bandwidth + switching + signalling
        return CostRates(bandwidth, switching, signalling, total, whole.measuring / seconds)

    def _meshed_percent(self) -> float | None:
        engine, edge = self._admission.engine, set(self._scenario.topology.edge_routers)
        joined = {
            (lsp.request.source, lsp.request.destination)
            for name, lsp in engine.ted.lsps.items()
            if engine.is_signalled(engine.admitted[name])
        }
        return percent(sum(edge.issuperset(pair) for pair in joined), len(edge) * (len(edge) - 1))

    def _series(self) -> list[Period]:
        played = pairwise(self._scenario.boundaries())
        return [
            Period(
                start,
                stop,
                sums.requests,
                sums.rejected,
                sums.measuring,
                sums.least / (stop - start),
                sums.mean / (stop - start),
                sums.switching / (stop - start),
                sums.estimates,
            )
            for sums, (start, stop) in zip(self._periods, played, strict=False)
        ]

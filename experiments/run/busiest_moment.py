"""Finds a run's busiest moment, and records what the policy was carrying then.

The busiest moment is when most bandwidth is requested after the warm-up, admitted or not, so it is
the same under every policy. Among equal moments it is the last, when a policy has had most time.
"""

import heapq
import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from typing import NamedTuple

from controllers.equal_cost import EqualCostRoutes, equal_cost_routes
from controllers.lsp import Lsp, Request
from controllers.memory import QuickToCopy
from controllers.path_constraints import is_constrained
from controllers.te.admission import AdmissionControl
from controllers.te.optimum.problem import flow_problem
from controllers.topology import Arc
from experiments.run.optimum_gap import GapInputs, OptimumGap, StepGap
from experiments.scenario.model import Flow, MatrixStep

_ROUNDING = 1e-9
"""The shares of a divided request may overfill a link by this much, though its LSPs fit."""
_UNCONSTRAINED = (
    "The bounds ignore colours, loose hops and reservable shares, so they may be out of reach."
)


class ActiveFlows(QuickToCopy):
    """The flows that have started and not yet stopped. Add them in order of start."""

    def __init__(self, warm_up_s: float) -> None:
        self.flows: dict[str, Flow] = {}
        self._warm_up_s = warm_up_s
        self._stops: list[tuple[float, str]] = []
        self._total_bps = 0
        self._peak_bps = 1

    def add(self, flow: Flow) -> None:
        self.flows[flow.name] = flow
        self._total_bps += flow.request.bandwidth_bps
        heapq.heappush(self._stops, (flow.stop_s, flow.name))

    def stopping(self, now: float) -> Iterator[tuple[Flow, bool]]:
        """Remove the flows that stop by `now`.

        Each is yielded just before its removal, with whether its stop ends the busiest moment so
        far.
        """
        last = None
        while self._stops and self._stops[0][0] <= now:
            stop_s, name = heapq.heappop(self._stops)
            is_peak = self._total_bps >= self._peak_bps and self._warm_up_s < stop_s != last
            if is_peak:
                self._peak_bps = self._total_bps
            yield self.flows[name], is_peak
            self._total_bps -= self.flows.pop(name).request.bandwidth_bps
            last = stop_s


class _Routed(NamedTuple):
    request: Request
    wanted_bps: int
    bps: int
    paths: Sequence[tuple[tuple[Arc, ...], float]]
    """The arcs of each path, with its share of `bps`. Under ECMP, see the routes instead."""


class BusiestMoment(QuickToCopy):
    """Keeps a snapshot of the busiest moment so far, or judges the end of each step of a series.

    At each new peak, only the requests that changed since the last snapshot are looked up.
    """

    def __init__(
        self, admission: AdmissionControl, warm_up_s: float, steps: Sequence[MatrixStep] = ()
    ) -> None:
        self.steps: list[StepGap] = []
        """Those that have ended, without their bounds."""
        self._admission = admission
        self._warm_up_s = warm_up_s
        self._active = ActiveFlows(math.inf if steps else warm_up_s)
        self._is_series = bool(steps)
        self._to_end = deque(enumerate(steps, start=1))
        self._links_used: dict[str, set[int]] = {}
        self._at_s = 0.0
        self._failed: frozenset[int] = frozenset()
        self._routes: EqualCostRoutes | None = None
        self._snapshot: dict[str, _Routed] = {}
        self._stale: dict[str, None] = {}

    def offered(self, flow: Flow) -> None:
        self._active.add(flow)
        self._stale[flow.name] = None

    def changed(self, name: str) -> None:
        if name in self._active.flows:
            self._stale[name] = None

    def advancing(self, now: float) -> None:
        """Call this before the engine changes anything at `now`."""
        while self._to_end and self._to_end[0][1].stop_s <= now:
            self._end_step(*self._to_end.popleft())
        self._stop_flows(now)

    def distance(self) -> OptimumGap | None:
        """The gap, without its bounds, once the run is over. None if no bandwidth was requested."""
        self.advancing(math.inf)
        if not self.steps:
            return self._gap()
        counted = [step for step in reversed(self.steps) if step.at_s > self._warm_up_s]
        if (busiest := max(counted, key=lambda step: step.offered_bps, default=None)) is None:
            return None
        return OptimumGap(**{each.name: getattr(busiest, each.name) for each in fields(OptimumGap)})

    def present(self, at_s: float) -> OptimumGap | None:
        """The gap just before a time that the run has reached. `distance` is of no use after it."""
        self.take_snapshot(at_s)
        return self._gap()

    def take_snapshot(self, at_s: float) -> None:
        self._stop_flows(math.nextafter(at_s, 0))
        self._look_up(at_s)

    def _look_up(self, at_s: float) -> None:
        flows, engine = self._active.flows, self._admission.engine
        failed = engine.ted.failed_links
        # No notice is sent at once when a request leaves its bypass, or follows its series.
        is_quiet = engine.signalling.answers_later or not failed >= self._failed
        if self._is_series or (failed != self._failed and is_quiet):
            self._stale |= dict.fromkeys(flows)
        for name in self._stale:
            if name in flows:
                self._snapshot[name] = self._routed(flows[name], math.nextafter(at_s, 0))
            else:
                del self._snapshot[name]
        self._at_s, self._failed, self._stale = at_s, failed, {}
        self._routes = equal_cost_routes(engine.ted)

    def _stop_flows(self, now: float) -> None:
        for flow, is_peak in self._active.stopping(now):
            if is_peak:
                self._look_up(flow.stop_s)
            if flow.name in self._snapshot:
                self._stale[flow.name] = None
            else:
                del self._stale[flow.name]

    def _end_step(self, number: int, step: MatrixStep) -> None:
        if not (gap := self.present(step.stop_s)):
            return
        used = {name: set(self._arc_shares(x)) for name, x in self._snapshot.items() if x.bps}
        changed = sum(self._links_used.get(name, own) != own for name, own in used.items())
        self._links_used |= used
        self.steps.append(
            StepGap(
                **vars(gap),
                step=number,
                time=step.time,
                start_s=step.start_s,
                paths_changed=changed,
            )
        )

    def _gap(self) -> OptimumGap | None:
        topology = self._admission.engine.topology
        if not (
            every := [x for x in self._snapshot.values() if x.wanted_bps or not self._is_series]
        ):
            return None
        loads = [0.0] * len(topology.arcs)
        for each in every if self._routes else ():
            for index, share in self._arc_shares(each).items():
                loads[index] += each.bps * share
        for _, _, bps, paths in () if self._routes else every:  # This is most of a survey's time.
            for arcs, share in paths:
                part = bps * share
                for arc in arcs:
                    loads[arc.index] += part
        if topology.shared:
            loads = [load + loads[index ^ 1] for index, load in enumerate(loads)]
        fill = [loads[arc.index] / arc.capacity_bps for arc in topology.arcs]
        carried = self._carried(every, fill)
        problem = flow_problem(
            (arc for arc in topology.arcs if arc.link not in self._failed),
            ((x.request.source, x.request.destination, x.wanted_bps) for x in every),
            topology.shared,
        )
        pairs = zip(every, carried, strict=True)
        unserved = sorted(x.request.name for x, bps in pairs if bps < x.wanted_bps)
        constrained = any(is_constrained(x.request) for x in every) or any(
            topology.settings(arc).reservable < 1 for arc in topology.arcs
        )
        return OptimumGap(
            at_s=self._at_s,
            requests=len(every),
            offered_bps=sum(each.wanted_bps for each in every),
            cut_off_bps=round(problem.cut_off_bps),
            admitted_bps=sum(each.bps for each in every),
            carried_bps=round(sum(carried)),
            peak_percent=100 * max(fill, default=0),
            note=_UNCONSTRAINED if constrained else None,
            workings=GapInputs(problem, tuple(unserved)),
        )

    def _arc_shares(self, routed: _Routed) -> Mapping[int, float]:
        """By arc index. Of parallel LSPs, only one counts on an arc."""
        if not self._routes:
            return {arc.index: share for arcs, share in routed.paths for arc in arcs}
        return self._routes.shares(routed.request.source, routed.request.destination)

    def _carried(self, every: Sequence[_Routed], fill: Sequence[float]) -> list[float]:
        """For each request. A link that is overbooked passes the same share of all that it gets."""
        if max(fill, default=0) <= 1 + _ROUNDING:
            return [each.bps for each in every]
        if routes := self._routes:
            passing = {
                to: routes.passing(to, fill) for to in {x.request.destination for x in every}
            }
            return [x.bps * passing[x.request.destination].get(x.request.source, 0) for x in every]

        def carried(routed: _Routed) -> float:
            parts = [(x, max([1, *(fill[arc.index] for arc in arcs)])) for arcs, x in routed.paths]
            fits = all(fullest == 1 for _, fullest in parts)  # The shares' sum may be rounded.
            return routed.bps if fits else sum(routed.bps * x / fullest for x, fullest in parts)

        return list(map(carried, every))

    def _routed(self, flow: Flow, at_s: float) -> _Routed:
        name, requests, wanted = flow.name, self._admission.requests, flow.demand_at(at_s)
        if name not in requests or not (paths := requests.shares_in_use(name)):
            return _Routed(flow.request, wanted, 0, ())
        carried = requests[name]
        request = carried.request if flow.in_series else flow.request
        held = list(map(self._admission.engine.ted.lsps.get, carried.lsps))
        if not requests.is_parallel(carried.lsps):
            bps = min(self._share_of(lsp, request.bandwidth_bps) for lsp in held)
            return _Routed(flow.request, wanted, min(bps, wanted), paths)
        # Only the parts on LSPs that are up count as admitted.
        bps = sum(map(self._share_of, held, requests.needs(request, carried.lsps)))
        whole = sum(share for _, share in paths)
        paths = [(arcs, share / whole) for arcs, share in paths]
        return _Routed(flow.request, wanted, min(bps, wanted), paths)

    def _share_of(self, lsp: Lsp | None, needed_bps: int) -> int:
        """What a request gets on an LSP. A reduced one gives all its requests the same share."""
        if lsp is None or not lsp.request.is_reduced:
            return needed_bps if lsp else 0
        used = self._admission.requests.used_bps(lsp.name)
        return min(needed_bps, needed_bps * lsp.bandwidth_bps // used) if used else needed_bps

"""A run's busiest moment, and what a policy was carrying then.

It is the moment after the warm-up at which most bandwidth is requested, admitted or not, so it is
the same under every policy. Of equal moments it is the last, when a policy has had most time.
"""

import heapq
import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from controllers.lsp import Request
from controllers.te.admission import AdmissionControl
from controllers.te.optimum.bounds import pool_of, pose
from controllers.topology import Arc
from experiments.run.distance import Distance, Workings
from experiments.scenario.model import Flow


class Offers:
    """The flows that are between their start and their stop. Give them in order of start."""

    def __init__(self, warm_up_s: float) -> None:
        self.flows: dict[str, Flow] = {}
        self._warm_up_s = warm_up_s
        self._stops: list[tuple[float, str]] = []
        self._total_bps = 0
        self._record_bps = 1

    def add(self, flow: Flow) -> None:
        self.flows[flow.name] = flow
        self._total_bps += flow.request.bandwidth_bps
        heapq.heappush(self._stops, (flow.stop_s, flow.name))

    def stopping(self, now: float) -> Iterator[tuple[Flow, bool]]:
        """Each flow just before it goes, and whether that ends the busiest moment so far."""
        last = None
        while self._stops and self._stops[0][0] <= now:
            stop_s, name = heapq.heappop(self._stops)
            record = self._total_bps >= self._record_bps and self._warm_up_s < stop_s != last
            if record:
                self._record_bps = self._total_bps
            yield self.flows[name], record
            self._total_bps -= self.flows.pop(name).request.bandwidth_bps
            last = stop_s


class _Carriage(NamedTuple):
    request: Request
    bps: int
    arcs: tuple[Arc, ...]


class Busiest:
    """At each new record, only the requests that have changed since the last are looked up."""

    def __init__(self, admission: AdmissionControl, warm_up_s: float) -> None:
        self._admission = admission
        self._offers = Offers(warm_up_s)
        self._at_s = 0.0
        self._failed: frozenset[int] = frozenset()
        self._then: dict[str, _Carriage] = {}
        self._stale: dict[str, None] = {}

    def offered(self, flow: Flow) -> None:
        self._offers.add(flow)
        self._stale[flow.name] = None

    def changed(self, name: str) -> None:
        if name in self._offers.flows:
            self._stale[name] = None

    def advancing(self, now: float) -> None:
        """Nothing has changed since the last step."""
        for flow, record in self._offers.stopping(now):
            if record:
                self._look(flow.stop_s)
            if flow.name in self._then:
                self._stale[flow.name] = None
            else:
                del self._stale[flow.name]

    def distance(self) -> Distance | None:
        """Without its bounds. None if no bandwidth was requested. Call it when the run is over."""
        self.advancing(math.inf)
        if not self._then:
            return None
        topology, every = self._admission.engine.topology, self._then.values()
        loads: Counter[int] = Counter()
        for each in every:
            for arc in each.arcs:
                loads[pool_of(arc, topology.shared)] += each.bps
        fill = [loads[pool_of(arc, topology.shared)] / arc.capacity_bps for arc in topology.arcs]
        # A link that is overbooked passes the same share of every request.
        carried = [x.bps / max([1, *(fill[arc.index] for arc in x.arcs)]) for x in every]
        problem = pose(
            (arc for arc in topology.arcs if arc.link not in self._failed),
            ((x.request.source, x.request.destination, x.request.bandwidth_bps) for x in every),
            topology.shared,
        )
        pairs = zip(every, carried, strict=True)
        unserved = sorted(x.request.name for x, bps in pairs if bps < x.request.bandwidth_bps)
        return Distance(
            at_s=self._at_s,
            requests=len(every),
            offered_bps=sum(each.request.bandwidth_bps for each in every),
            cut_off_bps=round(problem.cut_off_bps),
            admitted_bps=sum(each.bps for each in every),
            carried_bps=round(sum(carried)),
            peak_percent=100 * max(fill, default=0),
            workings=Workings(problem, tuple(unserved)),
        )

    def _look(self, at_s: float) -> None:
        flows, failed = self._offers.flows, self._admission.engine.ted.failed_links
        if failed != self._failed:  # Nothing is said of a request that comes off its bypass.
            self._stale |= dict.fromkeys(flows)
        for name in self._stale:
            if name in flows:
                self._then[name] = self._carriage(flows[name].request, failed)
            else:
                del self._then[name]
        self._at_s, self._failed, self._stale = at_s, failed, {}

    def _carriage(self, request: Request, failed: frozenset[int]) -> _Carriage:
        name, bookings = request.name, self._admission.requests
        if name not in bookings or (path := bookings.path(name)) is None:
            return _Carriage(request, 0, ())
        arcs = path.arcs
        if any(arc.link in failed for arc in arcs):
            ways = {arc: way for arc, way in bookings.bypasses(name).items() if arc.link in failed}
            arcs = tuple(hop for arc in arcs for hop in ways.get(arc) or (arc,))
            if any(arc.link in failed for arc in arcs):
                return _Carriage(request, 0, ())
        bps = request.bandwidth_bps
        for leg in bookings[name].lsps:
            held = self._admission.engine.ted.lsps[leg]
            if held.request.is_reduced and (used := bookings.used_bps(leg)):
                bps = min(bps, request.bandwidth_bps * held.bandwidth_bps // used)
        return _Carriage(request, bps, arcs)

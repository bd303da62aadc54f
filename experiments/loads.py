"""The most that a run's routes ever put on each arc, by the model and before `scale`."""

import math
from collections import defaultdict

from controllers.broker import Broker
from controllers.lsp import TrafficClass
from controllers.topology import Arc
from experiments.scenario import Flow, Scenario


class PeakLoads:
    """`reserved` and `flows` go by arc index."""

    def __init__(self, scenario: Scenario) -> None:
        count = len(scenario.topology.arcs)
        self.reserved = [0] * count
        self.flows = [0] * count
        self.overloaded: set[Arc] = set()
        """The arcs that were offered more than they, or a class's limit, allow.

        TCP, random gaps and traces always do so for a moment.
        """
        self.routes: dict[str, list[tuple[float, list[Arc]]]] = defaultdict(list)
        """For each flow, from when on it crossed which arcs."""
        self._flows = {flow.name: flow for flow in scenario.flows}

    def crossed(self, flow: str) -> set[Arc]:
        """All the arcs that a flow's packets have been sent over."""
        return {arc for _, arcs in self.routes.get(flow, ()) for arc in arcs}

    def note_reservations(self, broker: Broker) -> None:
        self.reserved = list(map(max, self.reserved, broker.engine.ledger.reserved))

    def note_traffic(self, broker: Broker) -> None:
        ledger, flows = broker.engine.ledger, [0] * len(self.flows)
        offered: dict[tuple[Arc, TrafficClass], float] = defaultdict(float)
        for booking in broker.bookings:
            flow = self._flows[booking.request.name]
            arcs = _arcs_in_use(broker, flow)
            if arcs and (not (routes := self.routes[flow.name]) or routes[-1][1] != arcs):
                routes.append((broker.engine.now, arcs))
            unbounded = flow.tcp or flow.pattern.is_random or flow.pattern.trace
            rate = math.inf if unbounded else flow.peak_bps
            for arc in arcs:
                offered[arc, flow.request.traffic_class] += rate
                flows[arc.index] += 1
        self.overloaded.update(
            arc
            for arc, _ in offered
            for limit in ledger.limits.constraints
            if sum(offered.get((arc, kind), 0) for kind in limit.classes)
            > limit.limit_bps(arc.capacity_bps)
        )
        self.flows = list(map(max, self.flows, flows))


def _arcs_in_use(broker: Broker, flow: Flow) -> list[Arc]:
    """The flow's path, with any bypass that it rides, and the way back of acknowledgements."""
    network = broker.engine.network
    arcs: list[Arc] = []
    for arc in broker.bookings.path(flow.name) or ():
        arcs += [arc] if network.is_up(arc) else broker.bookings.bypasses(flow.name)[arc] or ()
    if arcs and flow.tcp:
        arcs += network.shortest_path(flow.request.destination, flow.request.source) or ()
    return arcs

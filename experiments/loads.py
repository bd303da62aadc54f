"""The most that a run's routes ever put on each arc, by the model and before `scale`."""

import math
from collections import defaultdict

from controllers.engine import Engine
from controllers.lsp import Lsp
from controllers.topology import Arc
from experiments.scenario import Scenario


class PeakLoads:
    """`reserved`, `offered` and `flows` go by arc index. TCP offers without limit."""

    def __init__(self, scenario: Scenario) -> None:
        count = len(scenario.topology.arcs)
        self.reserved = [0] * count
        self.offered = [0.0] * count
        self.flows = [0] * count
        self.crossed: dict[str, set[Arc]] = defaultdict(set)
        """All the arcs that each flow's packets have been sent over."""
        self._flows = {flow.name: flow for flow in scenario.flows}

    def update(self, engine: Engine) -> None:
        offered, flows = [0.0] * len(self.offered), [0] * len(self.flows)
        for name, lsp in engine.ledger.lsps.items():
            flow, arcs = self._flows[name], self._arcs_in_use(engine, lsp)
            self.crossed[name].update(arcs)
            for arc in arcs:
                offered[arc.index] += math.inf if flow.tcp else flow.rate_bps or 0
                flows[arc.index] += 1
        self.reserved = list(map(max, self.reserved, engine.ledger.reserved))
        self.offered = list(map(max, self.offered, offered))
        self.flows = list(map(max, self.flows, flows))

    def _arcs_in_use(self, engine: Engine, lsp: Lsp) -> list[Arc]:
        """The LSP's path, with any bypass that it rides, and the way back of acknowledgements."""
        arcs: list[Arc] = []
        for arc in lsp.path:
            up = engine.network.is_up(arc)
            arcs += [arc] if up else engine.signalling.bypasses(lsp.name)[arc] or ()
        if self._flows[lsp.name].tcp:
            arcs += engine.network.shortest_path(lsp.request.destination, lsp.request.source) or ()
        return arcs

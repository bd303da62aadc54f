"""A proactive agent, which Rahim-Amoud, Merghem-Boulahia and Gaiti leave as future work.

It learns how requests come and go for each egress and class. When it must enlarge an LSP, it also
reserves for the requests that it expects next, so that those need no signalling. It returns idle
bandwidth that it does not expect to need, and all of it when a router lacks it for another LSP.
"""

from collections import defaultdict
from dataclasses import dataclass

from controllers.lsp import Request, TrafficClass
from controllers.signalling.agents.agent import Agent, Scheme
from controllers.signalling.agents.creation import CreationAgent
from controllers.signalling.agents.ingress import IngressLsp, Task
from controllers.signalling.agents.messages import Message
from controllers.signalling.agents.node import AgentNode
from controllers.signalling.agents.reallocation import BorrowingTransit
from controllers.signalling.agents.transit import TransitRole
from controllers.signalling.orders import Admit

AHEAD = 2
"""For how many of a pair's next arrivals and departures the agent plans."""
SCARCE = 4
"""A route is nearly full if it has room for fewer requests than this."""
SLACK = 2
"""Idle bandwidth is returned unasked only if it is for more than this many further requests."""

_KEPT = 0.9
"""The weight that older observations keep at each new one."""


@dataclass
class Demand:
    """The requests for one egress and class. Older observations count less and less."""

    arrivals: float = 0.0
    departures: float = 0.0
    seconds: float = 0.0
    request_seconds: float = 0.0
    size_bps: int = 0
    """The size of the largest recent request."""
    active: int = 0
    since: float | None = None

    def observe(self, now: float, arriving_bps: int | None) -> None:
        """Take an arrival, or with None a departure."""
        seconds = 0.0 if self.since is None else now - self.since
        self.arrivals = _KEPT * self.arrivals + (arriving_bps is not None and seconds > 0)
        self.departures = _KEPT * self.departures + (arriving_bps is None)
        self.seconds = _KEPT * self.seconds + seconds
        self.request_seconds = _KEPT * self.request_seconds + seconds * self.active
        if arriving_bps is not None:
            self.size_bps = max(arriving_bps, round(_KEPT * self.size_bps))
        self.active, self.since = max(0, self.active + (-1 if arriving_bps is None else 1)), now

    @property
    def expected_bps(self) -> int:
        """Room for those of the next `AHEAD` events that should be arrivals."""
        if not self.arrivals:
            return 0
        coming = self.arrivals / self.seconds
        going = self.active * self.departures / (self.request_seconds or 1)
        return self.size_bps * round(AHEAD * coming / (coming + going))


@dataclass(frozen=True)
class ProactiveCreation(Scheme):
    def agent(self, node: AgentNode) -> Agent:
        return _ProactiveAgent(node)


class _ReclaimingTransit(BorrowingTransit):
    """It also asks for idle bandwidth before it refuses a new LSP."""

    def may_borrow(self, message: Message, hop: int) -> bool:
        return message.bps > (message.held_bps or 0)


class _ProactiveAgent(CreationAgent):
    def __init__(self, node: AgentNode) -> None:
        self._demands: defaultdict[tuple[str, TrafficClass], Demand] = defaultdict(Demand)
        super().__init__(node)
        node.view.tries_full_links = True

    def make_room(self, lsp: IngressLsp, request: Request) -> Task[str | None]:
        refusal = None if lsp.is_up else f"LSP {lsp.name} is down"
        # While the LSP grows, smaller requests may take what it had free.
        while refusal is None and lsp.free_bps < request.bandwidth_bps:
            size = lsp.used_bps + request.bandwidth_bps + self._spare_bps(lsp)
            refusal = yield from self.ingress.grow(lsp, size, f"for {request.name}")
        return refusal

    def accept(self, order: Admit, lsp: IngressLsp, signalled: bool = False) -> None:
        super().accept(order, lsp, signalled)
        self._demand(lsp.request).observe(self.node.now, order.request.bandwidth_bps)

    def released(self, lsp: IngressLsp) -> None:
        demand = self._demand(lsp.request)
        demand.observe(self.node.now, None)
        if lsp.free_bps > demand.expected_bps + SLACK * demand.size_bps:
            self._return_idle(lsp, demand.expected_bps, "its pair needs less")

    def _create_transit(self) -> TransitRole:
        return _ReclaimingTransit(
            self.node, lambda back: self.ingress.arrived(back), self._lend, anywhere=True
        )

    def _demand(self, request: Request) -> Demand:
        return self._demands[request.destination, request.traffic_class]

    def _spare_bps(self, lsp: IngressLsp) -> int:
        """What a growing LSP reserves beyond its requests: nothing, if its route is nearly full."""
        demand, node = self._demand(lsp.request), self.node
        route = lsp.instance.route if lsp.instance else ()
        free = node.view.free_bps(node.now, route, lsp.request.traffic_class)
        return demand.expected_bps if free >= SCARCE * demand.size_bps else 0

    def _lend(self, loan: Message) -> bool:
        lsp = self.ingress.lsps.get(loan.lsp)
        if lsp is None or lsp.instance is None or lsp.instance.id != loan.way:
            return False
        return self._return_idle(lsp, 0, "another LSP needs what it had idle")

    def _return_idle(self, lsp: IngressLsp, keep_bps: int, why: str) -> bool:
        """Return whether the LSP has become smaller. A configured LSP keeps its size."""
        if lsp.configured or not lsp.is_up or self.is_busy(lsp) or lsp.free_bps <= keep_bps:
            return False
        self.ingress.exchanges.start(self.ingress.shrink(lsp, lsp.used_bps + keep_bps, why))
        return True

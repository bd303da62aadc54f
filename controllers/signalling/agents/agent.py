"""One router's agent, as a state machine, and the configuration that it starts with.

An agent takes a message, an order, a link reading or the time, and returns reports and messages.
Each paper's strategy is a subclass. Tasks for the same egress and class run one at a time.
"""

import itertools
from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass

from controllers.bandwidth_constraints import ClassLimits
from controllers.lsp import Request, TrafficClass
from controllers.path_constraints import unmet_by
from controllers.signalling.agents import orders
from controllers.signalling.agents.ingress import IngressLsp, IngressRole, Task
from controllers.signalling.agents.messages import Message
from controllers.signalling.agents.node import AgentNode, Timers
from controllers.signalling.agents.orders import Order
from controllers.signalling.agents.transit import TransitRole
from controllers.signalling.orders import (
    Admit,
    Answered,
    Configure,
    Question,
    Released,
    Remove,
    Reroute,
    Resize,
)
from controllers.signalling.transport import AgentOutput, LinkReading, Received, Started
from controllers.tables import DiffServ
from controllers.topology import Arc, Topology
from controllers.units import count, format_rate

_FIRST_RETRY_S = 0.5
"""The wait before an LSP with no path tries again. It doubles, up to the refresh interval."""


AgentInput = Received | Order | LinkReading | None


class Agent(ABC):
    def __init__(self, node: AgentNode) -> None:
        self.node = node
        self.transit = self._create_transit()
        self.ingress = IngressRole(
            node, lambda message: self.transit.receive(message, 0), self._lost
        )
        self._lsp_of: dict[str, IngressLsp] = {}
        self._pending: dict[str, IngressLsp] = {}
        self._idle_since: dict[str, float] = {}
        self._queues: dict[tuple[str, TrafficClass], deque[Task[None]]] = {}
        self._numbers = itertools.count(1)
        self._restored = False
        node.reports.append(Started(node.router, node.boot))
        for arc in node.links.arcs if node.boot else ():
            node.send(arc, Message("hello", purpose="retry"))

    @property
    def due(self) -> float | None:
        return self.node.due

    def step(self, now: float, event: AgentInput = None) -> AgentOutput:
        """Handle one event, and the timers that are due. Call it again by `due`."""
        node = self.node
        node.advance(now)
        if isinstance(event, Received):
            self._receive(*event)
        elif isinstance(event, LinkReading):
            self._take_reading(event)
        elif isinstance(event, orders.Restore):
            self._restore(event)
        elif isinstance(event, orders.NewMetrics):
            node.view.set_metrics(event.changed)
            for lsp in self.ingress.lsps.values():
                self.queue(lsp.request, self.ingress.reoptimize(lsp))
        elif event and self._restored:
            self._execute(event)
        node.advance(now)
        output = AgentOutput(node.reports, node.outbox)
        node.reports, node.outbox = [], []
        return output

    def decide_at_once(self, order: Admit) -> bool:
        """Answer a request now if that needs no message. Return whether it was answered."""
        for lsp in self.suitable(order):
            if lsp.is_up and lsp.free_bps >= order.request.bandwidth_bps:
                self.accept(order, lsp)
                return True
        return False

    @abstractmethod
    def admit(self, order: Admit) -> Task[None]:
        """Answer a request that `decide_at_once` could not answer."""

    def suitable(self, order: Admit) -> list[IngressLsp]:
        """The LSPs to the request's egress in its class's virtual topology, oldest first."""
        request = order.request
        if order.via:
            return [self.ingress.lsps[name] for name in order.via if name in self.ingress.lsps]
        return [
            lsp
            for lsp in self.ingress.lsps.values()
            if _queue_key(lsp.request) == _queue_key(request)
            and not _needs_own_lsp(request)
            and (lsp.configured or not _needs_own_lsp(lsp.request))
            and not lsp.request.constraints.match
            and not unmet_by([lsp.request], request)
        ]

    def create(self, order: Admit) -> Task[None]:
        """Set up a new LSP for a request, or refuse it."""
        request, given = order.request, order.request.constraints
        names = (f"auto-{number}@{self.node.router}" for number in self._numbers)
        made = Request(
            next(name for name in names if name not in self.ingress.lsps),
            request.source,
            request.destination,
            request.bandwidth_bps,
            request.traffic_class,
            explicit_path=request.explicit_path if request.pinned else None,
            pinned=request.pinned,
            police=request.police,
        ).with_constraints(include=given.include, exclude=given.exclude, via=given.via)
        lsp = IngressLsp(made, configured=False)
        if refusal := (yield from self.ingress.set_up(lsp, lsp.bps, f"for {request.name}")):
            self.answer(order, refusal)
        else:
            self.accept(order, lsp, signalled=True)

    def accept(self, order: Admit, lsp: IngressLsp, signalled: bool = False) -> None:
        """Put a request on an LSP, and report that."""
        self._attach(order.request.name, lsp, order.request.bandwidth_bps)
        self.node.reports.append(Answered(order, None, lsp.name, signalled))

    def released(self, lsp: IngressLsp) -> None:  # noqa: B027
        """A request has left this LSP."""

    def answer(self, question: Question, refusal: str | None = None) -> None:
        self.node.reports.append(Answered(question, refusal))

    def queue(self, request: Request, task: Task[None]) -> None:
        """Run a task after the earlier tasks for the same egress and class have ended."""
        tasks = self._queues.setdefault(_queue_key(request), deque())
        tasks.append(task)
        if len(tasks) == 1:
            self.ingress.exchanges.start(self._run_queue(_queue_key(request)))

    def is_busy(self, lsp: IngressLsp) -> bool:
        return _queue_key(lsp.request) in self._queues

    def _create_transit(self) -> TransitRole:
        return TransitRole(self.node, lambda message: self.ingress.arrived(message))

    def _run_queue(self, key: tuple[str, TrafficClass]) -> Task[None]:
        tasks = self._queues[key]
        while tasks:
            yield from tasks[0]
            tasks.popleft()
        del self._queues[key]

    def _receive(self, arc: Arc, message: Message) -> None:
        view, back = self.node.view, arc.index ^ 1
        view.heard(back)
        view.merge(message.view)
        if message.kind in ("path", "tear", "decline"):
            if message.kind == "path" and message.purpose == "retry":
                self.node.send(back, Message("hello", purpose="retry"))
            if arc.index in message.route:
                self.transit.receive(message._replace(view=()), message.route.index(arc.index) + 1)
        elif back in message.route:
            self.transit.receive(message._replace(view=()), message.route.index(back))

    def _take_reading(self, reading: LinkReading) -> None:
        links = self.node.links
        before, links.down = links.down, reading.down
        links.measured(reading.loads_bps)
        for arc in sorted(reading.down - before):
            self.transit.link_failed(arc)

    def _restore(self, restore: orders.Restore) -> None:
        if self._restored or restore.boot != self.node.boot:
            return
        self._restored = True
        self.node.view.set_metrics(restore.metrics)
        lsps = [self.ingress.restore(state) for state in restore.lsps]
        for name, (lsp_name, bps) in restore.requests.items():
            self._attach(name, self.ingress.lsps[lsp_name], bps)
        for lsp in sorted(lsps, key=lambda lsp: lsp.instance is None):
            self.queue(
                lsp.request, self.ingress.renew(lsp) if lsp.instance else self._reestablish(lsp)
            )
            self._watch_idle(lsp)

    def _execute(self, order: Question | orders.Release) -> None:
        if isinstance(order, orders.Release):
            if lsp := self._lsp_of.pop(order.request, None):
                lsp.used_bps -= lsp.requests.pop(order.request)
                self.node.reports.append(Released(self.node.router, order.request))
                self._watch_idle(lsp)
                self.released(lsp)
        elif isinstance(order, Admit):
            if not self.decide_at_once(order):
                self.queue(order.request, self._admit(order))
        elif isinstance(order, Configure):
            self._pending[order.request.name] = new = IngressLsp(order.request, configured=True)
            self.queue(order.request, self._configure(order, new))
        elif lsp := self.ingress.lsps.get(order.lsp) or self._pending.get(order.lsp):
            self.queue(lsp.request, self._change(order, lsp))
        else:
            self.answer(order, f"LSP {order.lsp} was not set up, or has been torn down")

    def _admit(self, order: Admit) -> Task[None]:
        if order.via and order.via[0] not in self.ingress.lsps:
            self.answer(order, f"LSP {order.via[0]} was not set up")
        elif not self.decide_at_once(order):
            yield from self.admit(order)

    def _configure(self, order: Configure, lsp: IngressLsp) -> Task[None]:
        if lsp.name in self.ingress.lsps:
            self.answer(order, f"there is already an LSP named {lsp.name!r}")
        else:
            self.answer(order, (yield from self.ingress.set_up(lsp, lsp.bps, "")))
        self._pending.pop(lsp.name, None)

    def _change(self, order: Resize | Reroute | Remove, lsp: IngressLsp) -> Task[None]:
        ingress, refusal = self.ingress, None
        if ingress.lsps.get(lsp.name) is not lsp:
            refusal = f"LSP {lsp.name} was not set up, or has been torn down"
        elif isinstance(order, Reroute):
            refusal = yield from ingress.set_up(lsp, lsp.bps, "on request", through=order.routers)
        elif isinstance(order, Remove):
            if lsp.requests:
                refusal = f"LSP {lsp.name} carries {count(len(lsp.requests), 'request')}"
            else:
                ingress.remove(lsp)
        elif (bps := order.bandwidth_bps) < lsp.used_bps:
            refusal = f"the requests on LSP {lsp.name} need {format_rate(lsp.used_bps)}"
        elif bps <= lsp.bps:
            yield from ingress.shrink(lsp, bps, "on request")
        elif (yield from ingress.grow(lsp, bps, "on request")):
            refusal = yield from ingress.set_up(lsp, bps, "it needed a wider path")
        self.answer(order, refusal)

    def _attach(self, request: str, lsp: IngressLsp, bps: int) -> None:
        self._lsp_of[request], lsp.requests[request] = lsp, bps
        lsp.used_bps += bps
        self._idle_since.pop(lsp.name, None)

    def _watch_idle(self, lsp: IngressLsp) -> None:
        if lsp.requests or lsp.configured:
            return
        since = self._idle_since[lsp.name] = self.node.now
        idle_s = 0 if _needs_own_lsp(lsp.request) else self.node.timers.idle_s
        self.node.at(
            since + idle_s, lambda: self.queue(lsp.request, self._remove_if_idle(lsp, since))
        )

    def _remove_if_idle(self, lsp: IngressLsp, since: float) -> Task[None]:
        yield from ()
        if self._idle_since.get(lsp.name) == since:
            del self._idle_since[lsp.name]
            if self.ingress.lsps.get(lsp.name) is lsp:
                self.ingress.remove(lsp)

    def _lost(self, lsp: IngressLsp) -> None:
        self.queue(lsp.request, self._reestablish(lsp))

    def _reestablish(self, lsp: IngressLsp, pause_s: float = _FIRST_RETRY_S) -> Task[None]:
        """Find a path for an LSP that is down: at its size, or else at what its requests need."""
        ingress, node, why = self.ingress, self.node, "its agent found a new path"
        if lsp.instance or ingress.lsps.get(lsp.name) is not lsp:
            return
        if not (lsp.requests or lsp.configured):
            ingress.remove(lsp)
            return
        refusal = yield from ingress.set_up(lsp, lsp.bps, why)
        if refusal and 0 < lsp.used_bps < lsp.bps:
            refusal = yield from ingress.set_up(lsp, lsp.used_bps, f"{why}, at a smaller size")
        if refusal:
            again = self._reestablish(lsp, min(2 * pause_s, node.timers.refresh_s))
            node.at(node.now + pause_s, lambda: self.queue(lsp.request, again))


def _queue_key(request: Request) -> tuple[str, TrafficClass]:
    return request.destination, request.traffic_class


def _needs_own_lsp(request: Request) -> bool:
    """Pinning and policing apply to a whole LSP, so such a request cannot share one."""
    return request.pinned or request.police


@dataclass(frozen=True)
class Scheme(Timers, ABC):
    """A paper's strategy and its settings. It creates the agents that follow the strategy."""

    @abstractmethod
    def agent(self, node: AgentNode) -> Agent: ...


@dataclass(frozen=True)
class AgentConfig:
    """All that an agent is told before it starts, as plain data that any process can be given.

    `topology` is the map that an IGP would give, with no loads or failures. If `measure_s` is set,
    an agent measures its own links that often, and counts traffic that nobody reserved.
    """

    topology: Topology
    scheme: Scheme
    limits: ClassLimits
    php: bool = True
    scale: float = 1.0
    measure_s: float | None = None
    diffserv: DiffServ = "l-lsp"
    programs_router = False

    def create_agent(self, router: str, boot: int, now: float) -> Agent:
        node = AgentNode(
            self.topology, self.limits, self.scheme, self.php, router, boot, now, self.diffserv
        )
        return self.scheme.agent(node)

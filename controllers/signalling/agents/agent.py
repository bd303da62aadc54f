"""One router's agent: a message, an order, a reading or the time goes in, and `Output` comes out.

A paper's strategy is a subclass. The work for one egress and class is done one job at a time.
"""

import itertools
from abc import ABC, abstractmethod
from collections import deque
from typing import NamedTuple

from controllers.lsp import Request, TrafficClass
from controllers.signalling.agents import orders
from controllers.signalling.agents.exchanges import Task
from controllers.signalling.agents.ingress import Head, OwnLsp
from controllers.signalling.agents.messages import Message
from controllers.signalling.agents.node import Node
from controllers.signalling.agents.orders import Answered, Ask, Order, Report, Sensed
from controllers.signalling.agents.transit import Relay
from controllers.topology import Arc
from controllers.units import count, format_rate

_FIRST_PAUSE_S = 0.5
"""Before an LSP that found no path tries again. It doubles, up to the time between refreshes."""


class Heard(NamedTuple):
    """`arc` is the one that the message came in on."""

    arc: Arc
    message: Message


class Output(NamedTuple):
    """The reports are to be handed in before the messages are sent."""

    reports: list[Report]
    messages: list[tuple[Arc, Message]]


Input = Heard | Order | Sensed | None


class Agent(ABC):
    def __init__(self, node: Node) -> None:
        self.node = node
        self.relay = self._relay()
        self.head = Head(node, lambda message: self.relay.receive(message, 0), self._lost)
        self._riding: dict[str, OwnLsp] = {}
        self._coming: dict[str, OwnLsp] = {}
        self._emptied: dict[str, float] = {}
        self._lanes: dict[tuple[str, TrafficClass], deque[Task[None]]] = {}
        self._numbers = itertools.count(1)
        self._recalled = False
        node.reports.append(orders.Born(node.router, node.boot))
        for arc in node.links.arcs if node.boot else ():
            node.send(arc, Message("hello", purpose="retry"))

    def step(self, now: float, given: Input = None) -> Output:
        """Call it again no later than `node.due`."""
        node = self.node
        node.advance(now)
        if isinstance(given, Heard):
            self._hear(*given)
        elif isinstance(given, Sensed):
            self._sense(given)
        elif isinstance(given, orders.Recall):
            self._recall(given)
        elif given and self._recalled:
            self._obey(given)
        node.advance(now)
        output = Output(node.reports, node.outbox)
        node.reports, node.outbox = [], []
        return output

    def decide_at_once(self, ask: Ask) -> bool:
        """Answer a request without waiting for other work, if that takes no message."""
        for lsp in self.suitable(ask):
            if lsp.is_up and lsp.free_bps >= ask.request.bandwidth_bps:
                self.board(ask, lsp)
                return True
        return False

    @abstractmethod
    def carry(self, ask: Ask) -> Task[None]:
        """Answer a request that `decide_at_once` could not."""

    def suitable(self, ask: Ask) -> list[OwnLsp]:
        """The LSPs to the request's egress in its class's virtual topology, oldest first."""
        request = ask.request
        if ask.via:
            return [self.head.lsps[ask.via]] if ask.via in self.head.lsps else []
        return [
            lsp
            for lsp in self.head.lsps.values()
            if _lane(lsp.request) == _lane(request)
            and not _is_particular(request)
            and (lsp.configured or not _is_particular(lsp.request))
        ]

    def create(self, ask: Ask) -> Task[None]:
        """Set up a new LSP for a request, or refuse it."""
        request = ask.request
        names = (f"auto-{number}@{self.node.router}" for number in self._numbers)
        made = Request(
            next(name for name in names if name not in self.head.lsps),
            request.source,
            request.destination,
            request.bandwidth_bps,
            request.traffic_class,
            explicit_path=request.explicit_path if request.pinned else None,
            pinned=request.pinned,
            police=request.police,
        )
        lsp = OwnLsp(made, configured=False)
        if refusal := (yield from self.head.set_up(lsp, lsp.bps, f"for {request.name}")):
            self.answer(ask, refusal)
        else:
            self.board(ask, lsp, signalled=True)

    def board(self, ask: Ask, lsp: OwnLsp, signalled: bool = False) -> None:
        self._ride(ask.request.name, lsp, ask.request.bandwidth_bps)
        self.node.reports.append(Answered(ask, None, lsp.name, signalled))

    def answer(self, question: orders.Question, refusal: str | None = None) -> None:
        self.node.reports.append(Answered(question, refusal))

    def queue(self, request: Request, task: Task[None]) -> None:
        """Run a task when those before it, for the same egress and class, have ended."""
        lane = self._lanes.setdefault(_lane(request), deque())
        lane.append(task)
        if len(lane) == 1:
            self.head.exchanges.start(self._work(_lane(request)))

    def is_busy(self, lsp: OwnLsp) -> bool:
        return _lane(lsp.request) in self._lanes

    def _relay(self) -> Relay:
        return Relay(self.node, lambda message: self.head.arrived(message))

    def _work(self, key: tuple[str, TrafficClass]) -> Task[None]:
        lane = self._lanes[key]
        while lane:
            yield from lane[0]
            lane.popleft()
        del self._lanes[key]

    def _hear(self, arc: Arc, message: Message) -> None:
        view, back = self.node.view, arc.index ^ 1
        view.heard(back)
        view.merge(message.view)
        if message.kind in ("path", "tear", "decline"):
            if message.kind == "path" and message.purpose == "retry":
                self.node.send(back, Message("hello", purpose="retry"))
            if arc.index in message.route:
                self.relay.receive(message._replace(view=()), message.route.index(arc.index) + 1)
        elif back in message.route:
            self.relay.receive(message._replace(view=()), message.route.index(back))

    def _sense(self, sensed: Sensed) -> None:
        links = self.node.links
        before, links.down = links.down, sensed.down
        links.measured(sensed.loads_bps)
        for arc in sorted(sensed.down - before):
            self.relay.link_failed(arc)

    def _recall(self, recall: orders.Recall) -> None:
        if self._recalled or recall.boot != self.node.boot:
            return
        self._recalled = True
        lsps = [self.head.recall(agreed) for agreed in recall.lsps]
        for name, (lsp_name, bps) in recall.riders.items():
            self._ride(name, self.head.lsps[lsp_name], bps)
        for lsp in sorted(lsps, key=lambda lsp: lsp.way is None):
            self.queue(lsp.request, self.head.renew(lsp) if lsp.way else self._mend(lsp))
            self._watch_idle(lsp)

    def _obey(self, order: orders.Question | orders.Leave) -> None:
        if isinstance(order, orders.Leave):
            if lsp := self._riding.pop(order.request, None):
                lsp.used_bps -= lsp.riders.pop(order.request)
                self.node.reports.append(orders.Left(self.node.router, order.request))
                self._watch_idle(lsp)
        elif isinstance(order, Ask):
            if not self.decide_at_once(order):
                self.queue(order.request, self._carry(order))
        elif isinstance(order, orders.Configure):
            self._coming[order.request.name] = new = OwnLsp(order.request, configured=True)
            self.queue(order.request, self._configure(order, new))
        elif lsp := self.head.lsps.get(order.lsp) or self._coming.get(order.lsp):
            self.queue(lsp.request, self._change(order, lsp))
        else:
            self.answer(order, f"LSP {order.lsp} was not set up, or has been torn down")

    def _carry(self, ask: Ask) -> Task[None]:
        if ask.via and ask.via not in self.head.lsps:
            self.answer(ask, f"LSP {ask.via} was not set up")
        elif not self.decide_at_once(ask):
            yield from self.carry(ask)

    def _configure(self, order: orders.Configure, lsp: OwnLsp) -> Task[None]:
        if lsp.name in self.head.lsps:
            self.answer(order, f"there is already an LSP named {lsp.name!r}")
        else:
            self.answer(order, (yield from self.head.set_up(lsp, lsp.bps, "")))
        self._coming.pop(lsp.name, None)

    def _change(
        self, order: orders.Resize | orders.Move | orders.Remove, lsp: OwnLsp
    ) -> Task[None]:
        head, refusal = self.head, None
        if head.lsps.get(lsp.name) is not lsp:
            refusal = f"LSP {lsp.name} was not set up, or has been torn down"
        elif isinstance(order, orders.Move):
            refusal = yield from head.set_up(lsp, lsp.bps, "on request", through=order.routers)
        elif isinstance(order, orders.Remove):
            if lsp.riders:
                refusal = f"LSP {lsp.name} carries {count(len(lsp.riders), 'request')}"
            else:
                head.remove(lsp)
        elif (bps := order.bandwidth_bps) < lsp.used_bps:
            refusal = f"the requests on LSP {lsp.name} need {format_rate(lsp.used_bps)}"
        elif bps <= lsp.bps:
            yield from head.shrink(lsp, bps, "on request")
        elif (yield from head.grow(lsp, bps, "on request")):
            refusal = yield from head.set_up(lsp, bps, "it needed a wider path")
        self.answer(order, refusal)

    def _ride(self, request: str, lsp: OwnLsp, bps: int) -> None:
        self._riding[request], lsp.riders[request] = lsp, bps
        lsp.used_bps += bps
        self._emptied.pop(lsp.name, None)

    def _watch_idle(self, lsp: OwnLsp) -> None:
        if lsp.riders or lsp.configured:
            return
        since = self._emptied[lsp.name] = self.node.now
        idle_s = 0 if _is_particular(lsp.request) else self.node.scheme.idle_s
        self.node.at(since + idle_s, lambda: self.queue(lsp.request, self._retire(lsp, since)))

    def _retire(self, lsp: OwnLsp, since: float) -> Task[None]:
        yield from ()
        if self._emptied.get(lsp.name) == since:
            del self._emptied[lsp.name]
            if self.head.lsps.get(lsp.name) is lsp:
                self.head.remove(lsp)

    def _lost(self, lsp: OwnLsp) -> None:
        self.queue(lsp.request, self._mend(lsp))

    def _mend(self, lsp: OwnLsp, pause_s: float = _FIRST_PAUSE_S) -> Task[None]:
        """Find a path for an LSP that is down: at its size, or else for what its requests need."""
        head, node, why = self.head, self.node, "its agent found a new path"
        if lsp.way or head.lsps.get(lsp.name) is not lsp:
            return
        if not (lsp.riders or lsp.configured):
            head.remove(lsp)
            return
        refusal = yield from head.set_up(lsp, lsp.bps, why)
        if refusal and 0 < lsp.used_bps < lsp.bps:
            refusal = yield from head.set_up(lsp, lsp.used_bps, f"{why}, at a smaller size")
        if refusal:
            again = self._mend(lsp, min(2 * pause_s, node.scheme.refresh_s))
            node.at(node.now + pause_s, lambda: self.queue(lsp.request, again))


def _lane(request: Request) -> tuple[str, TrafficClass]:
    return request.destination, request.traffic_class


def _is_particular(request: Request) -> bool:
    """An LSP is pinned or policed as a whole, so such a request has one to itself."""
    return request.pinned or request.police

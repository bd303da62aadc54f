"""The bandwidth reallocation strategy of Marzo, Vilà, Bueno, Fàbrega and Calle (sections III, IV).

A request uses the logical path (an LSP) between its two routers, or is rejected at once. Each path
has a monitoring (M) agent. When that agent finds the path congested, the router's performance (P)
agent tries to enlarge the path, and then to reroute it.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from controllers.signalling.agents.agent import Agent, Scheme
from controllers.signalling.agents.ingress import IngressLsp, Task
from controllers.signalling.agents.messages import Fault, Message
from controllers.signalling.agents.node import AgentNode
from controllers.signalling.agents.transit import PathState, TransitRole
from controllers.signalling.orders import Admit
from controllers.units import format_rate

TriggerKind = Literal["rejections", "blocking", "load", "never"]


@dataclass(frozen=True)
class Trigger:
    """When a path counts as congested.

    `kind` chooses the test: a number of `rejections`, a `blocking` ratio over the last `window`
    requests, or a `load` as a share of the path's size.
    """

    kind: TriggerKind
    rejections: int
    blocking: float
    window: int
    load: float


class MonitorAgent:
    """The paper's M agent, which watches one path. Its counts restart when the trigger fires."""

    def __init__(self, trigger: Trigger) -> None:
        self._trigger = trigger
        self._rejections = 0
        self._latest: deque[bool] = deque(maxlen=trigger.window)

    def is_congested(self, rejected: bool, used_bps: int, size_bps: int) -> bool:
        """Record the outcome of one more request, and say whether the trigger fires."""
        trigger = self._trigger
        self._rejections += rejected
        self._latest.append(rejected)
        if trigger.kind == "rejections":
            fires = self._rejections >= trigger.rejections
        elif trigger.kind == "blocking":
            fires = sum(self._latest) / trigger.window >= trigger.blocking
        else:
            fires = trigger.kind == "load" and (rejected or used_bps >= trigger.load * size_bps)
        if fires:
            self._rejections = 0
            self._latest.clear()
        return fires


Lend = Callable[[Message], bool]
"""Shrinks a local LSP by the `bps` of a `lend` message, if that leaves it `keep_bps` free."""


@dataclass
class _WaitingPath:
    """A `path` that waits here for bandwidth, and the LSPs that have been asked to lend some."""

    message: Message
    hop: int
    asked: set[str] = field(default_factory=set)
    lender: PathState | None = None
    lender_bps: int = 0


class BorrowingTransit(TransitRole):
    """A router that borrows spare bandwidth from another LSP before it refuses to enlarge one.

    With `anywhere`, it borrows at any hop and from any LSP. Otherwise it borrows only at the
    ingress, from LSPs that start there too.
    """

    def __init__(
        self, node: AgentNode, arrived: Callable[[Message], None], lend: Lend, anywhere: bool
    ) -> None:
        super().__init__(node, arrived)
        self._lend = lend
        self._anywhere = anywhere
        self._waits: dict[str, _WaitingPath] = {}
        self._declined: dict[str, float] = {}

    def receive(self, message: Message, hop: int) -> None:
        if message.kind == "lend" and hop == 0:
            if not self._lend(message):
                self._node.send(message.route[0], message._replace(kind="decline"))
            return
        declined = message.kind == "decline" and hop >= message.hop
        if declined:
            self._declined[message.lsp] = self._node.now
        else:
            super().receive(message, hop)
        for wait in list(self._waits.values()):
            lender = wait.lender
            if lender is None or lender.message.lsp != message.lsp:
                continue
            if declined or lender.bps < wait.lender_bps:  # A lender agrees by shrinking.
                self._resume(wait)

    def refuse(self, message: Message, hop: int, fault: Fault) -> None:
        if not (fault == "full" and self.may_borrow(message, hop) and self._borrow(message, hop)):
            super().refuse(message, hop, fault)

    def may_borrow(self, message: Message, hop: int) -> bool:
        growing = message.held_bps is not None and message.bps > message.held_bps
        return growing and (self._anywhere or hop == 0)

    def _borrow(self, message: Message, hop: int) -> bool:
        node, arc, kind = self._node, message.route[hop], message.traffic_class
        wait = self._waits.get(message.lsp)
        if wait and wait.message.serial > message.serial:
            return False
        if wait is None or wait.message.serial < message.serial:
            wait = self._waits[message.lsp] = _WaitingPath(message, hop, {message.lsp})
            node.at(node.now + node.timers.refresh_s, lambda: self._forget(wait))
        missing = node.links.missing(arc, (message.lsp, kind), message.bps)
        others = [
            state
            for state in self.states.values()
            if state.arc == arc and state.message.traffic_class is kind and state.bps > missing
        ]
        # Local LSPs first, whose free bandwidth is known, then those that declined longest ago.
        others.sort(key=lambda h: (h.hop > 0, self._declined.get(h.message.lsp, -1), -h.bps))
        step = message.bps - (message.held_bps or 0)
        for state in others:
            theirs = state.message
            if theirs.lsp in wait.asked or (state.hop and not self._anywhere):
                continue
            wait.asked.add(theirs.lsp)
            loan = Message(
                "lend",
                theirs.lsp,
                theirs.way,
                route=theirs.route,
                bps=missing,
                keep_bps=step,
                purpose=message.purpose,
                hop=state.hop,
            )
            if state.hop:
                self.send_upstream(loan, state.hop)
            elif not self._lend(loan):
                continue
            wait.lender, wait.lender_bps = state, state.bps
            return True
        return False

    def _resume(self, wait: _WaitingPath) -> None:
        wait.lender = None
        self.admit(wait.message, wait.hop)

    def _forget(self, wait: _WaitingPath) -> None:
        if self._waits.get(wait.message.lsp) is wait:
            del self._waits[wait.message.lsp]
        held = {lsp for lsp, _ in self.states}
        self._declined = {lsp: at for lsp, at in self._declined.items() if lsp in held}


Algorithm = Literal["fbo", "fno", "alp"]


@dataclass(frozen=True)
class Reallocation(Scheme):
    """With no `step_bps`, a path grows by the size of the request that fired its trigger."""

    algorithm: Algorithm
    trigger: Trigger
    step_bps: int | None
    reroute: bool

    def agent(self, node: AgentNode) -> Agent:
        return _PerformanceAgent(node, self)


class _PerformanceAgent(Agent):
    def __init__(self, node: AgentNode, scheme: Reallocation) -> None:
        self._scheme = scheme
        self._monitors: dict[str, MonitorAgent] = {}
        self._congested: set[str] = set()
        super().__init__(node)

    def decide_at_once(self, order: Admit) -> bool:
        paths, bps = self.suitable(order), order.request.bandwidth_bps
        if not paths or any(lsp.instance and lsp.instance.restored for lsp in paths):
            return False
        lsp = max(paths, key=lambda lsp: (lsp.is_up, lsp.free_bps))
        rejected = not lsp.is_up or lsp.free_bps < bps
        if rejected:
            state = f"has {format_rate(lsp.free_bps)} free" if lsp.is_up else "is down"
            self.answer(order, f"LSP {lsp.name} {state}, and {format_rate(bps)} is needed")
        else:
            self.accept(order, lsp)
        if lsp.is_up and bps:
            self._observe(lsp, rejected, self._scheme.step_bps or bps)
        return True

    def admit(self, order: Admit) -> Task[None]:
        if paths := self.suitable(order):
            self.answer(order, f"the agents on the path of LSP {paths[0].name} do not answer")
        else:
            yield from self.create(order)

    def _create_transit(self) -> TransitRole:
        if self._scheme.algorithm == "fbo":
            return super()._create_transit()
        anywhere = self._scheme.algorithm == "alp"
        return BorrowingTransit(
            self.node, lambda back: self.ingress.arrived(back), self._lend, anywhere
        )

    def _observe(self, lsp: IngressLsp, rejected: bool, step_bps: int) -> None:
        if lsp.name not in self._monitors:
            self._monitors = {n: m for n, m in self._monitors.items() if n in self.ingress.lsps}
            self._monitors[lsp.name] = MonitorAgent(self._scheme.trigger)
        congested = self._monitors[lsp.name].is_congested(rejected, lsp.used_bps, lsp.bps)
        if congested and lsp.name not in self._congested:
            self._congested.add(lsp.name)
            self.queue(lsp.request, self._relieve(lsp, step_bps))

    def _relieve(self, lsp: IngressLsp, step_bps: int) -> Task[None]:
        size = lsp.bps + step_bps
        refusal = yield from self.ingress.grow(lsp, size, "as it was congested")
        if refusal and self._scheme.reroute and lsp.is_up and not lsp.request.pinned:
            yield from self.ingress.set_up(
                lsp, size, f"it was congested, and {refusal}", loose=True
            )
        self._congested.discard(lsp.name)

    def _lend(self, loan: Message) -> bool:
        lsp = self.ingress.lsps.get(loan.lsp)
        if lsp is None or lsp.instance is None or lsp.instance.id != loan.way:
            return False
        if not lsp.is_up or self.is_busy(lsp) or lsp.free_bps < loan.bps + loan.keep_bps:
            return False
        arc = self.node.arcs[lsp.instance.route[min(loan.hop, len(lsp.instance.route) - 1)]]
        why = f"for a congested LSP on {arc.name}"
        self.ingress.exchanges.start(self.ingress.shrink(lsp, lsp.bps - loan.bps, why))
        return True

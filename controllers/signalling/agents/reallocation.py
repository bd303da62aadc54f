"""JOINED: The M agents of Marzo and others: each says when its one logical path is congested.

A router that, before it refuses to enlarge an LSP, looks for another with bandwidth to spare.

The P agent of Marzo, Vilà, Bueno, Fàbrega and Calle (sections III and IV).

A request rides its pair's logical path, or is rejected at once. When the path's M agent finds it
congested, the P agent tries to enlarge it, and failing that to reroute it.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from controllers.signalling.agents.agent import Agent
from controllers.signalling.agents.config import Scheme
from controllers.signalling.agents.exchanges import Task
from controllers.signalling.agents.ingress import OwnLsp
from controllers.signalling.agents.messages import Fault, Message
from controllers.signalling.agents.node import Node
from controllers.signalling.agents.orders import Ask
from controllers.signalling.agents.transit import Hold, Relay
from controllers.units import format_rate

TriggerKind = Literal["rejections", "blocking", "load", "never"]


@dataclass(frozen=True)
class Trigger:
    """It fires at so many `rejections`, a `blocking` ratio over `window` requests, or a `load`."""

    kind: TriggerKind
    rejections: int
    blocking: float
    window: int
    load: float


class MonitorAgent:
    """After it has fired, it counts afresh."""

    def __init__(self, trigger: Trigger) -> None:
        self._trigger = trigger
        self._rejections = 0
        self._latest: deque[bool] = deque(maxlen=trigger.window)

    def is_congested(self, rejected: bool, used_bps: int, size_bps: int) -> bool:
        """Take in the fate of one more request."""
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
"""Shrinks an LSP that starts here by a `lend`'s `bps`, if that leaves it `keep_bps` free."""


@dataclass
class _Wait:
    """A `path` that waits at this router, and the LSPs that have been asked on its behalf."""

    message: Message
    hop: int
    asked: set[str] = field(default_factory=set)
    lender: Hold | None = None
    lender_bps: int = 0


class Borrower(Relay):
    """With `anywhere` it borrows at any hop and from any LSP; else only among its own LSPs."""

    def __init__(
        self, node: Node, arrived: Callable[[Message], None], lend: Lend, anywhere: bool
    ) -> None:
        super().__init__(node, arrived)
        self._lend = lend
        self._anywhere = anywhere
        self._waits: dict[str, _Wait] = {}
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
            if declined or lender.bps < wait.lender_bps:  # Its smaller `path` is the yes.
                self._go_on(wait)

    def refuse(self, message: Message, hop: int, fault: Fault) -> None:
        growing = message.held_bps is not None and message.bps > message.held_bps
        may = fault == "full" and growing and (self._anywhere or hop == 0)
        if not (may and self._borrow(message, hop)):
            super().refuse(message, hop, fault)

    def _borrow(self, message: Message, hop: int) -> bool:
        node, arc, kind = self._node, message.route[hop], message.traffic_class
        wait = self._waits.get(message.lsp)
        if wait and wait.message.serial > message.serial:
            return False
        if wait is None or wait.message.serial < message.serial:
            wait = self._waits[message.lsp] = _Wait(message, hop, {message.lsp})
            node.at(node.now + node.scheme.refresh_s, lambda: self._forget(wait))
        missing = node.links.missing(arc, (message.lsp, kind), message.bps)
        others = [
            hold
            for hold in self.holds.values()
            if hold.arc == arc and hold.message.traffic_class is kind and hold.bps > missing
        ]
        # Its own LSPs first, of which it is sure, and then those that have not lately said no.
        others.sort(key=lambda h: (h.hop > 0, self._declined.get(h.message.lsp, -1), -h.bps))
        step = message.bps - (message.held_bps or 0)
        for hold in others:
            theirs = hold.message
            if theirs.lsp in wait.asked or (hold.hop and not self._anywhere):
                continue
            wait.asked.add(theirs.lsp)
            plea = Message(
                "lend",
                theirs.lsp,
                theirs.way,
                route=theirs.route,
                bps=missing,
                keep_bps=step,
                purpose=message.purpose,
                hop=hold.hop,
            )
            if hold.hop:
                self.send_up(plea, hold.hop)
            elif not self._lend(plea):
                continue
            wait.lender, wait.lender_bps = hold, hold.bps
            return True
        return False

    def _go_on(self, wait: _Wait) -> None:
        wait.lender = None
        self.admit(wait.message, wait.hop)

    def _forget(self, wait: _Wait) -> None:
        if self._waits.get(wait.message.lsp) is wait:
            del self._waits[wait.message.lsp]
        held = {lsp for lsp, _ in self.holds}
        self._declined = {lsp: at for lsp, at in self._declined.items() if lsp in held}


Algorithm = Literal["fbo", "fno", "alp"]


@dataclass(frozen=True)
class Reallocation(Scheme):
    """With no `step_bps`, a path grows by the size of the request that fired its trigger."""

    algorithm: Algorithm
    trigger: Trigger
    step_bps: int | None
    reroute: bool

    def agent(self, node: Node) -> Agent:
        return _Performer(node, self)


class _Performer(Agent):
    def __init__(self, node: Node, scheme: Reallocation) -> None:
        self._scheme = scheme
        self._monitors: dict[str, MonitorAgent] = {}
        self._congested: set[str] = set()
        super().__init__(node)

    def decide_at_once(self, ask: Ask) -> bool:
        paths, bps = self.suitable(ask), ask.request.bandwidth_bps
        if not paths or any(lsp.way and lsp.way.recalled for lsp in paths):
            return False
        lsp = max(paths, key=lambda lsp: (lsp.is_up, lsp.free_bps))
        rejected = not lsp.is_up or lsp.free_bps < bps
        if rejected:
            state = f"has {format_rate(lsp.free_bps)} free" if lsp.is_up else "is down"
            self.answer(ask, f"LSP {lsp.name} {state}, and {format_rate(bps)} is needed")
        else:
            self.board(ask, lsp)
        if lsp.is_up and bps:
            self._observe(lsp, rejected, self._scheme.step_bps or bps)
        return True

    def carry(self, ask: Ask) -> Task[None]:
        if paths := self.suitable(ask):
            self.answer(ask, f"the agents on the path of LSP {paths[0].name} do not answer")
        else:
            yield from self.create(ask)

    def _relay(self) -> Relay:
        if self._scheme.algorithm == "fbo":
            return super()._relay()
        anywhere = self._scheme.algorithm == "alp"
        return Borrower(self.node, lambda back: self.head.arrived(back), self._lend, anywhere)

    def _observe(self, lsp: OwnLsp, rejected: bool, step_bps: int) -> None:
        if lsp.name not in self._monitors:
            self._monitors = {n: m for n, m in self._monitors.items() if n in self.head.lsps}
            self._monitors[lsp.name] = MonitorAgent(self._scheme.trigger)
        congested = self._monitors[lsp.name].is_congested(rejected, lsp.used_bps, lsp.bps)
        if congested and lsp.name not in self._congested:
            self._congested.add(lsp.name)
            self.queue(lsp.request, self._relieve(lsp, step_bps))

    def _relieve(self, lsp: OwnLsp, step_bps: int) -> Task[None]:
        size = lsp.bps + step_bps
        refusal = yield from self.head.grow(lsp, size, "as it was congested")
        if refusal and self._scheme.reroute and lsp.is_up and not lsp.request.pinned:
            yield from self.head.set_up(lsp, size, f"it was congested, and {refusal}", loose=True)
        self._congested.discard(lsp.name)

    def _lend(self, plea: Message) -> bool:
        lsp = self.head.lsps.get(plea.lsp)
        if lsp is None or lsp.way is None or lsp.way.number != plea.way:
            return False
        if not lsp.is_up or self.is_busy(lsp) or lsp.free_bps < plea.bps + plea.keep_bps:
            return False
        arc = self.node.arcs[lsp.way.route[min(plea.hop, len(lsp.way.route) - 1)]]
        why = f"for a congested LSP on {arc.name}"
        self.head.exchanges.start(self.head.shrink(lsp, lsp.bps - plea.bps, why))
        return True

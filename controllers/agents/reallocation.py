"""The P agent of Marzo, Vilà, Bueno, Fàbrega and Calle (sections III and IV).

A request rides its pair's logical path, or is rejected at once. When the path's M agent finds it
congested, the P agent tries to enlarge it, and failing that to reroute it.
"""

from dataclasses import dataclass
from typing import Literal

from controllers.agents.agent import Agent
from controllers.agents.borrowing import Borrower
from controllers.agents.calls import Ask
from controllers.agents.charter import Scheme
from controllers.agents.exchanges import Task
from controllers.agents.head import OwnLsp
from controllers.agents.messages import Message
from controllers.agents.monitors import Monitor, Trigger
from controllers.agents.node import Node
from controllers.agents.relay import Relay
from controllers.units import format_rate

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
        self._monitors: dict[str, Monitor] = {}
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
            self._monitors[lsp.name] = Monitor(self._scheme.trigger)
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

"""A router that, before it refuses to enlarge an LSP, looks for another with bandwidth to spare."""

from collections.abc import Callable
from dataclasses import dataclass, field

from controllers.agents.messages import Fault, Message
from controllers.agents.node import Node
from controllers.agents.relay import Hold, Relay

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

"""What every router on an LSP's route does: it leases bandwidth, and hands out a label.

A `path` pre-reserves on its way down. The `resv` that comes back gathers the labels, and a `refuse`
takes the pre-reservations back. Whatever a lost message leaves behind ends with its lease.
"""

from collections.abc import Callable
from dataclasses import dataclass

from controllers.signalling.agents.messages import Fault, Message
from controllers.signalling.agents.node import Node
from controllers.signalling.agents.orders import Lapsed
from controllers.signalling.labels import LabelAllocator


@dataclass
class Hold:
    """`message` is the latest `path`. `arc` is None at the egress."""

    message: Message
    hop: int
    arc: int | None = None
    bps: int = 0
    label: int | None = None
    expires: float = 0.0
    answered: bool = False


class Relay:
    """`arrived` is given the messages that have come back to their head end, here."""

    def __init__(self, node: Node, arrived: Callable[[Message], None]) -> None:
        self.holds: dict[tuple[str, int], Hold] = {}
        self.labels = LabelAllocator(node.config.topology)
        self._node = node
        self._arrived = arrived
        # What an agent that died had granted is known again, or void, after one lease.
        self._recovered_at = node.now + node.scheme.lease_s * (node.boot > 0)

    def receive(self, message: Message, hop: int) -> None:
        hold = self.holds.get((message.lsp, message.way))
        if message.kind == "path":
            self.admit(message, hop)
        elif message.kind in ("resv", "refuse"):
            # One answer for each question, so that no refusal undoes what a `resv` has promised.
            if hold and hold.message.serial == message.serial and not hold.answered:
                self._answer(hold, message)
        elif message.kind == "tear":
            if hold:
                self._drop(hold)
                if hold.arc is not None:
                    self._node.send(hold.arc, message._replace(route=hold.message.route))
        elif message.kind == "decline":
            if hop < len(message.route):
                self._node.send(message.route[hop], message)
        else:
            self.send_up(message, hop)

    def admit(self, message: Message, hop: int) -> None:
        node, hold = self._node, self.holds.get((message.lsp, message.way))
        if hold and message.serial <= hold.message.serial:
            return None
        last = hop == len(message.route)
        if last and node.config.php:
            return self.send_up(message._replace(kind="resv"), hop)
        if message.loose and hop and not last:
            so_far, egress = message.route[:hop], node.arcs[message.route[-1]].target
            if not (rest := node.view.route(node.now, message._replace(route=so_far), egress)):
                return self.refuse(message, hop, "no_route")
            message = message._replace(route=so_far + rest)
        arc = None if last else message.route[hop]
        if fault := self._fault(message, arc):
            return self.refuse(message, hop, fault)
        label = hold.label if hold else None
        if label is None and hop and message.held_bps is not None:
            label = self._reclaim(message, hop)
            if label is None:
                return self.refuse(message, hop, "label")
        hold = self._keep(hold, message, hop, arc)
        hold.label = label
        if arc is None:
            return self._answer(hold, message._replace(kind="resv"))
        if message.purpose == "retry":
            node.view.repeated(arc, node.now)
        return node.send(arc, message)

    def refuse(self, message: Message, hop: int, fault: Fault) -> None:
        self.send_up(message._replace(kind="refuse", fault=fault, hop=hop), hop)

    def send_up(self, message: Message, hop: int) -> None:
        if hop:
            self._node.send(message.route[hop - 1] ^ 1, message)
        else:
            self._node.soon(lambda: self._arrived(message))

    def link_failed(self, arc: int) -> None:
        for hold in self.holds.values():
            if hold.arc == arc:
                broken = hold.message._replace(kind="broken", fault="down", purpose="first")
                self.send_up(broken._replace(hop=hold.hop), hold.hop)

    def _fault(self, message: Message, arc: int | None) -> Fault | None:
        node, new = self._node, message.held_bps is None
        more = new or message.bps > (message.held_bps or 0)
        if more and node.now < self._recovered_at:
            return "recovering"
        if arc is None:
            return None
        if arc in node.links.down:
            return "down"
        if new and node.view.is_silent(arc, node.now):
            return "silent"
        owner = message.lsp, message.traffic_class
        return "full" if node.links.missing(arc, owner, message.bps, measured=more) else None

    def _reclaim(self, message: Message, hop: int) -> int | None:
        """Learn a label again from a refresh, after this agent or the head end's has restarted."""
        if hop > len(message.labels):
            return None
        label = message.labels[hop - 1]
        if (self._node.router, label) not in self.labels.in_use:
            return self.labels.claim(self._node.router, message.traffic_class, label)
        holder = next(hold for hold in self.holds.values() if hold.label == label)
        if holder.message.lsp != message.lsp or holder.message.way > message.way:
            return None
        holder.label = None
        self._drop(holder)
        return label

    def _keep(self, hold: Hold | None, message: Message, hop: int, arc: int | None) -> Hold:
        expires = self._node.now + self._node.scheme.lease_s
        if hold is None:
            hold = self.holds[message.lsp, message.way] = Hold(message, hop, expires=expires)
            self._watch(hold)
        if hold.arc != arc:
            self._book(hold, None)
        hold.message, hold.hop, hold.arc = message, hop, arc
        hold.expires, hold.answered = expires, False
        self._book(hold, message.bps)
        return hold

    def _answer(self, hold: Hold, answer: Message) -> None:
        hold.answered = True
        held_bps = hold.message.held_bps
        if answer.kind == "refuse":
            if held_bps is None:
                self._drop(hold)
            else:
                self._book(hold, min(held_bps, hold.bps))
        elif held_bps is None and hold.hop:
            if hold.label is None:
                hold.label = self.labels.take(self._node.router, answer.traffic_class)
            answer = answer._replace(labels=(hold.label, *answer.labels))
        self.send_up(answer, hold.hop)

    def _watch(self, hold: Hold) -> None:
        node, message = self._node, hold.message
        if self.holds.get((message.lsp, message.way)) is not hold:
            return
        if node.now < hold.expires:
            node.at(hold.expires, lambda: self._watch(hold))
            return
        if hold.label is not None:
            node.reports.append(Lapsed(message.lsp, node.router, hold.label))
        self._drop(hold)

    def _book(self, hold: Hold, bps: int | None) -> None:
        if hold.arc is not None:
            message, hold.bps = hold.message, bps or 0
            self._node.links.book(hold.arc, (message.lsp, message.traffic_class), message.way, bps)

    def _drop(self, hold: Hold) -> None:
        del self.holds[hold.message.lsp, hold.message.way]
        self._book(hold, None)
        if hold.label is not None:
            self.labels.free(self._node.router, hold.label)

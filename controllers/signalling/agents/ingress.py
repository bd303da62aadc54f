"""The head end: the table of the LSPs that start at a router, and the signalling of them.

It reports what it gives up before it says so to a neighbour, and what it gains only afterwards.
So, in the order of their reports, the head ends never claim more of a link than it has.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from controllers.lsp import Request
from controllers.signalling.agents.exchanges import Exchanges, Reply, Task
from controllers.signalling.agents.messages import Message, Purpose
from controllers.signalling.agents.node import Node
from controllers.signalling.agents.orders import Agreed, Gone
from controllers.units import format_rate

MOST_ROUTES = 8
"""How many routes one set-up tries."""


@dataclass
class Way:
    """One that is `recalled` has not been confirmed since the agent started."""

    number: int
    route: tuple[int, ...]
    labels: tuple[int, ...]
    confirmed_at: float
    recalled: bool = False


@dataclass
class OwnLsp:
    request: Request
    configured: bool
    way: Way | None = None
    riders: dict[str, int] = field(default_factory=dict)
    used_bps: int = 0

    @property
    def name(self) -> str:
        return self.request.name

    @property
    def bps(self) -> int:
        return self.request.bandwidth_bps

    @property
    def free_bps(self) -> int:
        return self.bps - self.used_bps

    @property
    def is_up(self) -> bool:
        return self.way is not None and not self.way.recalled


class Head:
    """A task returns None if it succeeds, and otherwise the reason. `lost` hears of an LSP down."""

    def __init__(
        self, node: Node, send: Callable[[Message], None], lost: Callable[[OwnLsp], None]
    ) -> None:
        self.lsps: dict[str, OwnLsp] = {}
        self.exchanges = Exchanges(node, send)
        self._node = node
        self._send = send
        self._lost = lost

    def arrived(self, message: Message) -> None:
        if message.kind != "broken":
            self.exchanges.answered(message)
        elif (lsp := self.lsps.get(message.lsp)) and lsp.way and lsp.way.number == message.way:
            self._lose(lsp, self._words(message))

    def recall(self, agreed: Agreed) -> OwnLsp:
        lsp = self.lsps[agreed.request.name] = OwnLsp(agreed.request, agreed.configured)
        if agreed.route:
            number = next(self.exchanges.serials)
            lsp.way = Way(number, agreed.route, agreed.labels, self._node.now, recalled=True)
            self._keep(lsp, lsp.way)
        return lsp

    def set_up(
        self,
        lsp: OwnLsp,
        bps: int,
        why: str,
        *,
        through: Sequence[str] | None = None,
        loose: bool = False,
    ) -> Task[str | None]:
        """Find an LSP a route, before it leaves any that it has. After a refusal, go round.

        A `loose` route is worked out again at each hop, and is not tried against the view.
        """
        node, request = self._node, lsp.request
        through = through or (request.explicit_path if request.pinned else None)
        where = f"room on {'-'.join(through)}" if through else "a path with room"
        reason = f"the agent of {node.router} does not know of {where} for {format_rate(bps)}"
        wish = Message("path", lsp.name, traffic_class=request.traffic_class, bps=bps, loose=loose)
        if lsp.way:
            wish = wish._replace(leaving=lsp.way.route, leaving_bps=lsp.bps)
        for _ in range(MOST_ROUTES):
            route = node.view.route(node.now, wish, request.destination, through)
            if not (route or loose):  # What it has heard may be out of date.
                route = node.view.route(node.now, wish, request.destination, through, hearsay=False)
            if not route:
                break
            asked = wish._replace(way=next(self.exchanges.serials), route=route)
            reply = yield asked
            if reply is None:
                self._send(Message("tear", lsp.name, asked.way, route=route, purpose="retry"))
                return "an agent on the path did not answer"
            answer = reply.message
            if reply.granted:
                old, lsp.way = lsp.way, Way(asked.way, answer.route, answer.labels, reply.asked_at)
                if through and request.pinned:
                    lsp.request = replace(lsp.request, explicit_path=tuple(through))
                self.lsps[lsp.name] = lsp
                self._report(lsp, why, bps)
                self._tear(lsp, old)
                self._keep(lsp, lsp.way)
                return None
            reason = self._words(answer)
            at_fault = answer.hop - (answer.fault not in ("full", "down", "silent"))
            if at_fault < 0:
                break
            wish = wish._replace(avoid=(*wish.avoid, answer.route[at_fault]))
        return reason

    def grow(self, lsp: OwnLsp, bps: int, why: str) -> Task[str | None]:
        """Enlarge an LSP where it is."""
        way = lsp.way
        if way and self._node.now > way.confirmed_at + 1.5 * self._node.scheme.refresh_s:
            yield from self.renew(lsp)  # Or refusal after refusal could crowd its refreshes out.
        if way is None or lsp.way is not way or way.recalled:
            return f"LSP {lsp.name} is down"
        reply = yield self._path(lsp, way, "first")._replace(bps=bps)
        if lsp.way is not way:
            return f"LSP {lsp.name} is down"
        if reply is None:
            self.exchanges.start(self.renew(lsp, "retry"))  # Takes the pre-reservations back.
            return "an agent on the path did not answer"
        if not reply.granted:
            return self._words(reply.message)
        way.confirmed_at = reply.asked_at
        self._report(lsp, why, bps)
        return None

    def shrink(self, lsp: OwnLsp, bps: int, why: str) -> Task[None]:
        """The LSP is smaller at once. The task tells its route."""
        self._report(lsp, why, bps)
        return self.renew(lsp, "first")

    def renew(self, lsp: OwnLsp, purpose: Purpose = "refresh") -> Task[None]:
        """State the LSP's size and labels to the whole route again."""
        if (way := lsp.way) is None or (purpose != "first" and way.number in self.exchanges):
            return
        reply: Reply | None = yield self._path(lsp, way, purpose)
        if reply is None or lsp.way is not way:
            return
        if not reply.granted:
            self._lose(lsp, self._words(reply.message))
            return
        way.confirmed_at = reply.asked_at
        if way.recalled:
            way.recalled = False
            self._report(lsp, "its agent has restarted", lsp.bps)

    def remove(self, lsp: OwnLsp) -> None:
        del self.lsps[lsp.name]
        self._node.reports.append(Gone(lsp.name))
        old, lsp.way = lsp.way, None
        self._tear(lsp, old)

    def _keep(self, lsp: OwnLsp, way: Way) -> None:
        node = self._node
        if lsp.way is not way:
            return
        if node.now >= (lapse := way.confirmed_at + node.scheme.trust_s):
            self._lose(lsp, "its refreshes went unanswered")
            return
        if node.now >= (due := way.confirmed_at + node.scheme.refresh_s):
            self.exchanges.start(self.renew(lsp))
            due = node.now + node.scheme.refresh_s
        node.at(min(due, lapse), lambda: self._keep(lsp, way))

    def _lose(self, lsp: OwnLsp, why: str) -> None:
        old, lsp.way = lsp.way, None
        self._report(lsp, why, lsp.bps)
        self._tear(lsp, old)
        self._lost(lsp)

    def _tear(self, lsp: OwnLsp, way: Way | None) -> None:
        if way:
            self.exchanges.cancel(way.number)
            self._send(Message("tear", lsp.name, way.number, route=way.route))

    def _report(self, lsp: OwnLsp, why: str, bps: int) -> None:
        lsp.request = replace(lsp.request, bandwidth_bps=bps)
        route, labels = (lsp.way.route, lsp.way.labels) if lsp.way else (None, ())
        self._node.reports.append(Agreed(lsp.request, lsp.configured, route, labels, why))

    def _path(self, lsp: OwnLsp, way: Way, purpose: Purpose) -> Message:
        kind, bps = lsp.request.traffic_class, lsp.bps
        return Message(
            "path", lsp.name, way.number, 0, way.route, kind, bps, bps, way.labels, purpose
        )

    def _words(self, refusal: Message) -> str:
        arcs = [self._node.arcs[index] for index in refusal.route]
        router = arcs[refusal.hop - 1].target if refusal.hop else self._node.router
        arc = arcs[min(refusal.hop, len(arcs) - 1)]
        return {
            "full": f"the agent of {router} has no room for {format_rate(refusal.bps)} "
            f"on {arc.name}",
            "down": f"link {arc.name} is down",
            "silent": f"the agent of {arc.target} does not answer",
            "recovering": f"the agent of {router} has just restarted, and grants nothing new yet",
            "label": f"the agent of {router} has given its label to another LSP",
            "no_route": f"the agent of {router} knows of no way on with room",
        }[refusal.fault or "no_route"]

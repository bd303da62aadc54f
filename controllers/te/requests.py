"""The table of admitted bandwidth requests, and the LSPs that carry each one.

A two-way request has a row for each direction.
"""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator, KeysView, Sequence
from dataclasses import replace
from typing import Literal

from controllers.errors import InputError, unknown
from controllers.lsp import BACK, Lsp, Request, divided, may_divide, usable_weights, weight_of
from controllers.memory import Immutable, QuickToCopy, value
from controllers.path_constraints import unmet_by
from controllers.policy import Notification, NotificationKind, Reject
from controllers.signalling.ftn import LspChain
from controllers.tables import Fec
from controllers.te.engine import LEAVES_DETOUR, Engine
from controllers.te.lsp_database import Role
from controllers.te.notifications import Listener
from controllers.te.protection import HopProtection, assess, protection_fault
from controllers.topology import Arc, Path
from controllers.units import count, format_rate

State = Literal["up", "bypassed", "reduced", "down", "preempted"]


@value
class CarriedRequest(Immutable):
    """An admitted request, the FEC of its packets, and the LSPs that carry them."""

    request: Request
    fec: Fec
    lsps: LspChain


class RequestTable(QuickToCopy):
    """`ip_bps` and `label_bps` are the requests' bandwidth, summed over the routers that forward
    it by IP address and over the routers that switch it by label.
    """

    def __init__(self, engine: Engine, listener: Listener) -> None:
        self.ip_bps = 0
        self.label_bps = 0
        self.on_new_path: Callable[[str], None] | None = None
        """Is given the name of each request that has been placed or moved."""
        self._engine = engine
        self._listener = listener
        self._table: dict[str, CarriedRequest] = {}
        self._on_lsp: dict[str, dict[str, Request]] = {}
        self._last: dict[str, tuple[Path | None, int, int]] = {}
        self._last_paths: dict[str, list[tuple[Path, float]]] = {}
        """Of the requests on parallel LSPs."""

    def __contains__(self, name: str) -> bool:
        return name in self._table

    def __iter__(self) -> Iterator[CarriedRequest]:
        return iter(self._table.values())

    def __len__(self) -> int:
        return len(self._table)

    def __getitem__(self, name: str) -> CarriedRequest:
        if name not in self._table:
            raise InputError(unknown("request", name, self._table))
        return self._table[name]

    @property
    def names(self) -> KeysView[str]:
        return self._table.keys()

    def fecs(self, name: str) -> list[Fec]:
        """The FEC of each direction of a request."""
        return [self[each].fec for each in self[name].request.names]

    def on_lsp(self, lsp: str) -> list[Request]:
        return list(self._on_lsp.get(lsp, {}).values())

    def used_bps(self, lsp: str) -> int:
        return sum(request.bandwidth_bps for request in self._on_lsp.get(lsp, {}).values())

    def require_fit(self, lsp: str, bandwidth_bps: int) -> None:
        """Raise `InputError` unless an LSP's requests would fit in this bandwidth."""
        if (used := self.used_bps(lsp)) > bandwidth_bps:
            raise InputError(f"the requests on LSP {lsp} need {format_rate(used)}")

    def require_empty(self, *lsps: str) -> None:
        """Raise `InputError` if any of these LSPs carries a request."""
        if names := [each.name for lsp in lsps for each in self.on_lsp(lsp) if not each.returning]:
            some = ", ".join(names[:5]) + ", ..." * (len(names) > 5)
            carried = count(len(names), "request")
            raise InputError(f"LSP {lsps[0]} carries {carried} ({some}); release those first")

    def is_parallel(self, lsps: LspChain) -> bool:
        return len(lsps) > 1 and are_parallel([self._engine.admitted[x].request for x in lsps[:2]])

    def path(self, name: str) -> Path | None:
        """A request's whole path, or None while it is down. Of several, that with most traffic."""
        if len(lsps := self._table[name].lsps) == 1:
            return lsp.path if (lsp := self._engine.ted.lsps.get(lsps[0])) else None
        if self.is_parallel(lsps):
            return max(self.paths(name), key=lambda each: each[1], default=(None, 0))[0]
        arcs: tuple[Arc, ...] = ()
        for lsp_name in lsps:
            if (lsp := self._engine.ted.lsps.get(lsp_name)) is None:
                return None
            arcs += lsp.path.arcs
        return Path(arcs)

    def paths(self, name: str) -> list[tuple[Path, float]]:
        """Each path of a request's LSPs that is up, with its share of the request's traffic."""
        if len(lsps := self._table[name].lsps) == 1:
            return [(lsp.path, 1.0)] if (lsp := self._engine.ted.lsps.get(lsps[0])) else []
        if not self.is_parallel(lsps):
            return [(path, 1.0)] if (path := self.path(name)) else []
        up = list(filter(None, map(self._engine.ted.lsps.get, lsps)))
        weights = usable_weights([weight_of(lsp.request) for lsp in up])
        return [(lsp.path, w / sum(weights)) for lsp, w in zip(up, weights, strict=True) if w]

    def needs(self, request: Request, lsps: LspChain) -> list[int]:
        """The bandwidth that a request takes of each of these LSPs."""
        if not self.is_parallel(lsps):
            return [request.bandwidth_bps] * len(lsps)
        weights = [weight_of(self._engine.admitted[name].request) for name in lsps]
        return divided(request.bandwidth_bps, weights)

    def bypasses(self, name: str) -> dict[Arc, Path | None]:
        parts = map(self._engine.signalling.bypasses, self._table[name].lsps)
        return {arc: bypass for part in parts for arc, bypass in part.items()}

    def arcs_in_use(self, name: str) -> tuple[Arc, ...]:
        """`path`, with the bypasses that are in use. It is empty if the packets are lost."""
        engine, lsps = self._engine, self._table[name].lsps
        if (path := self.path(name)) is None or not engine.ted.failed_links:
            return path.arcs if path else ()
        held = list(filter(None, map(engine.ted.lsps.get, lsps)))
        if self.is_parallel(lsps):
            held = [next(lsp for lsp in held if lsp.path == path)]
        ways = [engine.signalling.path_in_use(lsp, engine.ted.failed_links) for lsp in held]
        return tuple(arc for way in ways for arc in way or ()) if all(ways) else ()

    def shares_in_use(self, name: str) -> list[tuple[tuple[Arc, ...], float]]:
        """As `arcs_in_use`, for each of parallel LSPs that delivers, with its share."""
        engine, lsps = self._engine, self._table[name].lsps
        if not self.is_parallel(lsps):
            return [(arcs, 1.0)] if (arcs := self.arcs_in_use(name)) else []
        up = list(filter(None, map(engine.ted.lsps.get, lsps)))
        weights = usable_weights([weight_of(lsp.request) for lsp in up])
        ways = (engine.signalling.path_in_use(lsp, engine.ted.failed_links) for lsp in up)
        return [
            (way.arcs, w / sum(weights)) for way, w in zip(ways, weights, strict=True) if way and w
        ]

    def protection(self, name: str) -> list[HopProtection]:
        """How well each hop of a request's LSPs is protected. An LSP that is down has no hops."""
        carried, engine = self._table[name], self._engine
        lsps = filter(None, map(engine.ted.lsps.get, carried.lsps))
        return [hop for lsp in lsps for hop in assess(engine.signalling, lsp, carried.request)]

    def state(self, chain: LspChain) -> State:
        """The state of a chain of LSPs, which is that of its worst LSP.

        Parallel LSPs are "reduced" while only some of them are down.
        """
        engine = self._engine
        if self.is_parallel(chain) and 0 < sum(x in engine.ted.lsps for x in chain) < len(chain):
            return "reduced"
        if any(engine.admitted[lsp_name].stopped for lsp_name in chain):
            return "preempted"
        if any(lsp_name not in engine.ted.lsps for lsp_name in chain):
            return "down"
        lsps = [engine.ted.lsps[lsp_name] for lsp_name in chain]
        if any(engine.network.obstacle(lsp.path) for lsp in lsps):
            return "bypassed"
        return "reduced" if any(lsp.request.is_reduced for lsp in lsps) else "up"

    def enter(self, carried: CarriedRequest) -> None:
        """Add a request, or put it on other LSPs."""
        name = carried.request.name
        self._take_off_lsps(name)
        self._table[name] = carried
        request, is_own = carried.request, True
        for lsp_name, bps in zip(carried.lsps, self.needs(request, carried.lsps), strict=True):
            record = self._engine.admitted[lsp_name]
            is_own &= record.role == "own" and not record.stopped
            part = request if bps == request.bandwidth_bps else replace(request, bandwidth_bps=bps)
            self._on_lsp.setdefault(lsp_name, {})[name] = part
            self._listener.touched("lsp", lsp_name)
        if is_own and may_divide(request):
            self._engine.ted.requests[name] = request, carried.lsps
        else:
            self._engine.ted.requests.pop(name, None)
        self._recount(name)
        self._listener.touched("request", name)

    def enter_on(self, request: Request, fecs: Sequence[Fec], lsp: Request) -> None:
        """Enter each direction of a request on the same direction of an LSP or a pair."""
        for way, fec, name in zip(request.ways, fecs, lsp.names, strict=True):
            self.enter(CarriedRequest(way, fec, (name,)))

    def place_alone(
        self, request: Request, fecs: Sequence[Fec], role: Role, preempt: bool = True
    ) -> Reject | None:
        """Have the engine reserve bandwidth for this request alone, and enter the request."""
        name = self._engine.unused_name(request.name, BACK if request.two_way else "")
        own = request if name == request.name else replace(request, name=name)
        outcome = self._engine.admit(own, *fecs, role=role, preempt=preempt)
        if isinstance(outcome, Reject):
            return outcome
        if request.two_way:
            self.enter_on(request, fecs, own)
        elif outcome.request.name == name:
            self.enter(CarriedRequest(request, fecs[0], (name,)))
        else:  # The policy has divided it.
            self.enter(
                CarriedRequest(request, fecs[0], self._engine.signalling.ftn.chains[fecs[0]])
            )
        return None

    def remove(self, name: str) -> None:
        self._take_off_lsps(name)
        del self._table[name]
        self._engine.ted.requests.pop(name, None)
        self._recount(name)
        self._listener.touched("request", name)

    def tell(self, what: NotificationKind, name: str, why: str = "") -> None:
        """Notify the listener of a request, with the path that it has now."""
        self._listener.request(Notification(what, name, self.path(name), why))

    def tell_once_moved(self, what: NotificationKind, name: str, why: str) -> None:
        """`tell`, when the routers have the request on its LSPs. A failure is told by its LSP."""
        carried = self._table[name]

        def finish(refusal: Reject | None) -> None:
            if not refusal and self._table.get(name) is carried:
                self.tell(what, name, why)

        self._engine.pending.when_confirmed(carried.lsps, finish)

    def pass_on(self, notification: Notification, shared: bool) -> None:
        """Tell the requests on an LSP what has happened to it."""
        lsp, what, why = notification.name, notification.what, notification.why
        if what == "resized":
            cause = "left a detour" if why.endswith(LEAVES_DETOUR) else "needed a wider path"
            what, why = "moved", f"its LSP {cause}"
        if shared:
            why += f"; it rides LSP {lsp}"
        for request in self.on_lsp(lsp):
            name = request.name
            before = self._last[name][0]
            if self.is_parallel(self._table[name].lsps):
                self._pass_on_for_part(name, notification)
                continue
            path = self._recount(name)
            if notification.what == "resized" and path == before:
                if request.protect:  # Its backups may have changed with the size.
                    self.tell("relabelled", name, notification.why)
                continue
            if len(self._table[name].lsps) == 1:
                path = notification.path
            if what == "preempted" and not path and self._engine.admitted[lsp].stopped:
                self._engine.counters.dropped += not request.returning
                self._engine.ted.requests.pop(name, None)
            self._listener.request(Notification(what, name, path, why))

    def _pass_on_for_part(self, name: str, notification: Notification) -> None:
        """A request on parallel LSPs is down only when they all are."""
        lsp, what, carried = notification.name, notification.what, self._table[name]
        was_up, before = self._last[name][0] is not None, self._last_paths.get(name)
        self.enter(carried)  # A new size may be a new share.
        if what == "resized" and self._last_paths[name] == before:
            return
        if what in ("down", "resized") and self.path(name):
            what = "moved"
        if what == "preempted" and all(self._engine.admitted[x].stopped for x in carried.lsps):
            self._engine.counters.dropped += was_up
        self.tell(what, name, f"its parallel LSP {lsp}: {notification.what}, {notification.why}")

    def _take_off_lsps(self, name: str) -> None:
        for lsp_name in self._table[name].lsps if name in self._table else ():
            self._listener.touched("lsp", lsp_name)
            del self._on_lsp[lsp_name][name]
            if not self._on_lsp[lsp_name]:
                del self._on_lsp[lsp_name]

    def _recount(self, name: str) -> Path | None:
        """Bring a request's share of the two sums up to date, and return its path."""
        before, ip, label = self._last.pop(name, (None, 0, 0))
        self.ip_bps -= ip
        self.label_bps -= label
        self._last_paths.pop(name, None)
        if name not in self._table:
            return None
        carried, path = self._table[name], self.path(name)
        ip = label = 0
        if self.is_parallel(carried.lsps):
            ip = carried.request.bandwidth_bps if path else 0
            paths = self._last_paths[name] = self.paths(name)
            label = round(sum(ip * share * (way.hops - 1) for way, share in paths))
        elif path:
            engine, bandwidth = self._engine, carried.request.bandwidth_bps
            unlabelled = not engine.is_signalled(engine.admitted[carried.lsps[0]])
            lookups = path.hops if unlabelled else len(carried.lsps)
            ip, label = bandwidth * lookups, bandwidth * (path.hops - lookups)
        if self.on_new_path and path and path != before:
            self.on_new_path(name)
        self._last[name] = path, ip, label
        self.ip_bps += ip
        self.label_bps += label
        return path


def are_parallel(lsps: Sequence[Request]) -> bool:
    """Whether these LSPs lie side by side. Those of a chain each start at another router."""
    return len(lsps) > 1 and lsps[0].source == lsps[1].source


def shortest_chain(
    request: Request, leaving: Callable[[str], Iterable[Lsp]], php: bool
) -> LspChain | None:
    """The loop-free chain with the fewest LSPs, and then hops. Several LSPs need `php`.

    `leaving` gives the LSPs that could take the request onward from a router.
    """
    frontier: list[tuple[int, int, LspChain, tuple[str, ...]]] = [(0, 0, (), (request.source,))]
    settled: set[str] = set()
    fewest = math.inf if php else 1  # No chain longer than the best so far is of use.
    while frontier:
        length, hops, chain, routers = heapq.heappop(frontier)
        if routers[-1] == request.destination:
            return chain
        if routers[-1] in settled or length >= fewest:
            continue
        settled.add(routers[-1])
        for lsp in leaving(routers[-1]):
            if not set(routers).intersection(lsp.path.routers[1:]):
                longer, onward = (*chain, lsp.name), routers + lsp.path.routers[1:]
                heapq.heappush(frontier, (length + 1, hops + lsp.path.hops, longer, onward))
                if lsp.request.destination == request.destination:
                    fewest = length + 1
    return None


def suits(lsp: Request, request: Request) -> bool:
    """Whether the LSP has the class, priority, protection and constraints that are needed.

    An LSP with a `match` suits none, since its bandwidth is for the traffic that it matches.
    """
    return (
        lsp.traffic_class is request.traffic_class
        and not lsp.constraints.match
        and lsp.holding <= request.holding
        and not protection_fault(lsp, request)
        and (lsp.minimum_bps is None or request.minimum_bps is not None)
        and not unmet_by([lsp], request)
    )


def may_share(request: Request) -> bool:
    """Whether a request may use a shared LSP. One is slowed, policed or measured as a whole."""
    particular = request.minimum_bps is not None or request.police or request.two_way
    return bool(request.bandwidth_bps) and not (particular or request.constraints.auto_bandwidth)

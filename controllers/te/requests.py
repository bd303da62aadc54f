"""The table of bandwidth requests: which LSPs each one rides."""

from collections.abc import Iterator, KeysView, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from controllers.errors import InputError, unknown
from controllers.lsp import BACK, Request
from controllers.memory import Immutable
from controllers.policy import Reject
from controllers.signalling.ftn import LspChain
from controllers.tables import Fec
from controllers.te.engine import Engine
from controllers.te.lsp_database import Role
from controllers.te.notifications import Notification, NotificationKind
from controllers.topology import Arc, Path
from controllers.units import count, format_rate

State = Literal["up", "bypassed", "reduced", "down", "preempted"]


@dataclass(frozen=True)
class CarriedRequest(Immutable):
    request: Request
    fec: Fec
    lsps: LspChain


class Listener:
    """Is told what happens. This one takes no interest."""

    def request(self, notification: Notification) -> None:
        pass

    def lsp(self, notification: Notification) -> None:
        """Of configured and shared LSPs. Any other has the fate of its one request."""

    def agent_restarted(self, router: str) -> None:
        pass

    def signal(self, arc: Arc, why: str) -> None:
        """Of what a policy has made of a link's measured load."""

    def touched(self, kind: Literal["lsp", "request"], name: str) -> None:
        """Something that would be stored has changed, or gone."""


class RequestTable:
    """`ip_bps` and `label_bps` sum all bandwidth over the routers that switch it that way."""

    def __init__(self, engine: Engine, listener: Listener) -> None:
        self.ip_bps = 0
        self.label_bps = 0
        self._engine = engine
        self._listener = listener
        self._table: dict[str, CarriedRequest] = {}
        self._riders: dict[str, dict[str, Request]] = {}
        self._last: dict[str, tuple[Path | None, int, int]] = {}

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

    def on_lsp(self, lsp: str) -> list[Request]:
        return list(self._riders.get(lsp, {}).values())

    def used_bps(self, lsp: str) -> int:
        return sum(request.bandwidth_bps for request in self._riders.get(lsp, {}).values())

    def require_fit(self, lsp: str, bandwidth_bps: int) -> None:
        """Raise `InputError` unless an LSP's requests would fit in this bandwidth."""
        if (used := self.used_bps(lsp)) > bandwidth_bps:
            raise InputError(f"the requests on LSP {lsp} need {format_rate(used)}")

    def require_empty(self, *lsps: str) -> None:
        """Raise `InputError` if a request rides an LSP, or either LSP of a pair."""
        if riders := [each.name for lsp in lsps for each in self.on_lsp(lsp) if not each.returning]:
            some = ", ".join(riders[:5]) + ", ..." * (len(riders) > 5)
            carried = count(len(riders), "request")
            raise InputError(f"LSP {lsps[0]} carries {carried} ({some}); release those first")

    def path(self, name: str) -> Path | None:
        """None while any of the request's LSPs is down."""
        arcs: tuple[Arc, ...] = ()
        for leg in self._table[name].lsps:
            if (lsp := self._engine.ted.lsps.get(leg)) is None:
                return None
            arcs += lsp.path.arcs
        return Path(arcs)

    def bypasses(self, name: str) -> dict[Arc, Path | None]:
        parts = map(self._engine.signalling.bypasses, self._table[name].lsps)
        return {arc: way for part in parts for arc, way in part.items()}

    def state(self, legs: LspChain) -> State:
        """The worst that can be said of a chain of LSPs."""
        engine = self._engine
        if any(engine.admitted[leg].stopped for leg in legs):
            return "preempted"
        if any(leg not in engine.ted.lsps for leg in legs):
            return "down"
        lsps = [engine.ted.lsps[leg] for leg in legs]
        if any(engine.network.obstacle(lsp.path) for lsp in lsps):
            return "bypassed"
        return "reduced" if any(lsp.request.is_reduced for lsp in lsps) else "up"

    def enter(self, carried: CarriedRequest) -> None:
        """Add a request, or put it on other LSPs."""
        name = carried.request.name
        self._leave(name)
        self._table[name] = carried
        for leg in carried.lsps:
            self._riders.setdefault(leg, {})[name] = carried.request
            self._listener.touched("lsp", leg)
        self._recount(name)
        self._listener.touched("request", name)

    def place_alone(
        self, request: Request, fec: Fec, role: Role, preempt: bool = True
    ) -> Reject | None:
        """Have the engine reserve for this one request, and enter it."""
        own = replace(request, name=self._engine.unused_name(request.name))
        outcome = self._engine.admit(own, fec, role=role, preempt=preempt)
        if isinstance(outcome, Reject):
            return outcome
        self.enter(CarriedRequest(request, fec, (own.name,)))
        return None

    def place_pair(self, request: Request, fecs: Sequence[Fec], role: Role) -> Reject | None:
        """The same for both directions of a two-way request."""
        own = replace(request, name=self._engine.unused_name(request.name, BACK))
        outcome = self._engine.admit(own, *fecs, role=role)
        if isinstance(outcome, Reject):
            return outcome
        self.enter_both(request, fecs, own)
        return None

    def enter_both(self, request: Request, fecs: Sequence[Fec], pair: Request) -> None:
        for way, fec, lsp in zip(request.ways, fecs, pair.names, strict=True):
            self.enter(CarriedRequest(way, fec, (lsp,)))

    def remove(self, name: str) -> None:
        self._leave(name)
        del self._table[name]
        self._recount(name)
        self._listener.touched("request", name)
        self._listener.request(Notification("released", name))

    def tell(self, what: NotificationKind, name: str, why: str = "") -> None:
        self._listener.request(Notification(what, name, self.path(name), why))

    def pass_on(self, notification: Notification, shared: bool) -> None:
        """Tell the requests on an LSP what has happened to it."""
        for request in self.on_lsp(notification.name):
            name, what = request.name, notification.what
            before = self._last[name][0]
            path = self._recount(name)
            if what == "resized":
                if path == before:
                    continue
                what, notification = (
                    "moved",
                    replace(notification, why="its LSP needed a wider path"),
                )
            if len(self._table[name].lsps) == 1:
                path = notification.path
            if (
                what == "preempted"
                and not path
                and self._engine.admitted[notification.name].stopped
            ):
                self._engine.counters.dropped += not request.returning
            why = (
                f"{notification.why}; it rides LSP {notification.name}"
                if shared
                else notification.why
            )
            self._listener.request(Notification(what, name, path, why))

    def _leave(self, name: str) -> None:
        for leg in self._table[name].lsps if name in self._table else ():
            self._listener.touched("lsp", leg)
            del self._riders[leg][name]
            if not self._riders[leg]:
                del self._riders[leg]

    def _recount(self, name: str) -> Path | None:
        _, ip, label = self._last.pop(name, (None, 0, 0))
        self.ip_bps -= ip
        self.label_bps -= label
        if name not in self._table:
            return None
        carried, path = self._table[name], self.path(name)
        ip = label = 0
        if path:
            engine, bandwidth = self._engine, carried.request.bandwidth_bps
            unlabelled = not engine.is_signalled(engine.admitted[carried.lsps[0]])
            lookups = path.hops if unlabelled else len(carried.lsps)
            ip, label = bandwidth * lookups, bandwidth * (path.hops - lookups)
        self._last[name] = path, ip, label
        self.ip_bps += ip
        self.label_bps += label
        return path


def suits(lsp: Request, request: Request) -> bool:
    """Whether the LSP treats the request well enough."""
    return (
        lsp.traffic_class is request.traffic_class
        and lsp.holding <= request.holding
        and lsp.protect >= request.protect
        and (lsp.minimum_bps is None or request.minimum_bps is not None)
    )

"""Check and carry out what a policy does between requests, and let requests follow their demand."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from numbers import Integral

from controllers.equal_cost import EqualCostDatabase
from controllers.errors import InputError, PolicyError
from controllers.lsp import Lsp
from controllers.network import BlockedError, ConstraintError, Network, checked
from controllers.policy import (
    Action,
    Move,
    Multipath,
    Notification,
    Reject,
    Resize,
    SetMetrics,
    SetMidpoints,
    Signal,
)
from controllers.te.answers import Finish
from controllers.te.decisions import divide
from controllers.te.engine import Engine
from controllers.te.notifications import Listener
from controllers.te.requests import CarriedRequest, RequestTable
from controllers.ted import Metrics, backup_name
from controllers.units import format_rate

_FOLLOWING = "its demand changed"


class Actions:
    """`configured` names the configured LSPs. The two functions are admission control's."""

    def __init__(
        self,
        engine: Engine,
        requests: RequestTable,
        configured: Collection[str],
        listener: Listener,
        resize_lsp: Callable[[str, int, str, Finish], None],
        set_metrics: Callable[[Mapping[int, Metrics]], None],
    ) -> None:
        self._engine = engine
        self._requests = requests
        self._configured = configured
        self._listener = listener
        self._resize_lsp = resize_lsp
        self._set_metrics = set_metrics

    def carry_out(self, actions: Iterable[Action]) -> None:
        """A move that breaks a constraint is left out, and so is any that then finds no room.

        So is one whose room a backup has taken, since a policy cannot tell where those will go.
        Any other fault raises `PolicyError`. The actions before it have then been made.
        """
        left_out, backups = False, dict(self._engine.ted.backups)
        with self._engine.retrying_once("other LSPs moved"):
            for action in actions:
                try:
                    self._carry_out(action)
                except InputError as error:
                    left_out |= isinstance(error, ConstraintError)
                    left_out |= backups != self._engine.ted.backups
                    if not (left_out and isinstance(error, BlockedError)):
                        raise self._invalid(action, error) from None

    def follow_demands(self, demands_bps: Mapping[str, int]) -> None:
        """Resize requests of `Network.requests`. Those that shrink go first, to make room."""
        requests = self._requests
        growth = {
            name: bps - requests[name].request.bandwidth_bps for name, bps in demands_bps.items()
        }
        with self._engine.retrying_once("other demands fell"):
            for name in sorted(filter(growth.get, growth), key=lambda name: growth[name] > 0):
                if name not in self._engine.ted.requests:  # An earlier one has preempted it.
                    continue
                carried = requests[name]
                request = replace(carried.request, bandwidth_bps=demands_bps[name])
                for lsp, bps in zip(
                    carried.lsps, requests.needs(request, carried.lsps), strict=True
                ):
                    self._engine.follow_demand(lsp, bps, _FOLLOWING)
                requests.enter(CarriedRequest(request, carried.fec, carried.lsps))

    def _invalid(self, action: object, error: InputError) -> PolicyError:
        what = "an action"
        if isinstance(action, Move | Resize):
            what = f"the {'move' if isinstance(action, Move) else 'resizing'} of {action.name}"
        return PolicyError(f"{what} by {type(self._engine.policy).__name__} is not valid: {error}")

    def _carry_out(self, action: Action) -> None:
        engine = self._engine
        if isinstance(action, Signal):
            self._listener.signal(action.arc, action.why)
            if action.warning:
                self._listener.warn(action.warning)
        elif isinstance(action, SetMetrics):
            old = engine.ted.metrics
            self._listener.signal(next(iter(action.metrics)), action.why)
            self._set_metrics(
                {a.index: old[a.index]._replace(igp=n) for a, n in action.metrics.items()}
            )
        elif isinstance(action, SetMidpoints):
            assert isinstance(engine.ted, EqualCostDatabase)
            engine.ted.steer(action.midpoints)
            engine.signalling.routes_changed()
            engine.routes_changed(action.why)
        elif not isinstance(action, Move | Resize):
            raise InputError(f"it is {action!r}, not a Move or a Resize")
        elif not engine.policy.labelled:
            raise InputError("IP forwarding has no LSPs")
        elif engine.signalling.routers_choose_paths:
            raise InputError("the routers choose the paths and sizes of their LSPs")
        elif isinstance(action, Move):
            self._move(action)
        else:
            self._resize(action)

    def _move(self, move: Move) -> None:
        engine, name = self._engine, move.name
        lsp = engine.ted.lsps.get(name)
        if name in engine.ted.requests and (lsp is None or isinstance(move.path, Multipath)):
            self._move_request(self._requests[name], move)
            return
        if lsp is None or lsp.request.pinned:
            raise InputError("there is no such LSP, or it is pinned to its path")
        if not isinstance(move.path, Multipath):
            lsp = checked(engine.network, lsp.request, move.path, engine.policy.overbook)
        elif isinstance(
            one := divide(engine.policy, engine.network, lsp.request, move.path, None), Reject
        ):
            raise BlockedError(one.reason)
        else:
            (lsp,) = one
        if lsp.path != engine.ted.lsps[name].path:
            engine.move(lsp, move.why)

    def _move_request(self, carried: CarriedRequest, move: Move) -> None:
        engine, request = self._engine, carried.request
        if request.pinned:
            raise InputError("it is pinned to its path")
        gone = dict.fromkeys([*carried.lsps, *map(backup_name, carried.lsps)])
        view = Network(engine.ted, engine.network.random, gone).for_request(request)
        paths = move.path if isinstance(move.path, Multipath) else Multipath([(move.path, 1)])
        parts = divide(engine.policy, view, request, paths, engine.admitted)
        assert not isinstance(parts, Reject)
        held = [engine.ted.lsps.get(name) for name in carried.lsps]
        if len(parts) == len(held) == 1:
            if held != [lsp := _named(parts[0], carried.lsps[0])]:
                engine.move(lsp, move.why)
            return
        if len(parts) == 1:
            parts = [_named(parts[0], engine.unused_name(request.name))]
        elif len(held) > 1:  # A part that keeps its path keeps its labels too.
            names = {lsp.path: lsp.name for lsp in held if lsp}
            parts = [_named(part, names.pop(part.path, part.name)) for part in parts]
        if parts != held:
            engine.divide(carried.fec, parts, move.why)
            self._requests.enter(replace(carried, lsps=tuple(part.name for part in parts)))
            self._requests.tell_once_moved("moved", request.name, move.why)

    def _resize(self, resize: Resize) -> None:
        name, size = resize.name, resize.bandwidth_bps
        if not isinstance(size, Integral) or size < 0:
            raise InputError(f"a bandwidth is a whole number of bit/s, not {size!r}")
        if name in self._configured:
            self._requests.require_fit(name, int(size))

            def finish(refusal: Reject | None) -> None:
                if refusal:
                    held = self._engine.ted.lsps.get(name)
                    path = held.path if held else None
                    self._listener.lsp(Notification("not resized", name, path, refusal.reason))

            self._resize_lsp(name, int(size), resize.why, finish)
        elif name in self._engine.ted.requests:
            self._resize_request(self._requests[name], int(size), resize.why)
        else:
            raise InputError("it is neither a configured LSP nor a request with LSPs of its own")

    def _resize_request(self, carried: CarriedRequest, size_bps: int, why: str) -> None:
        engine, requests = self._engine, self._requests
        request = replace(carried.request, bandwidth_bps=size_bps)
        olds = [engine.admitted[name].request for name in carried.lsps]
        for done, bps in enumerate(requests.needs(request, carried.lsps)):
            new = replace(olds[done], bandwidth_bps=bps, demand_bps=None)
            if refusal := engine.resize(new, why=why):
                for old in olds[:done]:
                    engine.resize(old, why=why)
                requests.tell("not resized", request.name, refusal.reason)
                return
        requests.enter(replace(carried, request=request))
        requests.tell(
            "resized", request.name, f"to {format_rate(size_bps)}" + f", {why}" * bool(why)
        )


def _named(lsp: Lsp, name: str) -> Lsp:
    return lsp if lsp.name == name else Lsp(replace(lsp.request, name=name), lsp.path)

"""How much bandwidth each arc has for one class, at one priority."""

from collections.abc import Mapping
from dataclasses import dataclass
from operator import sub

from controllers.classes import WHOLE_LINK, Constraint
from controllers.ledger import IDLE, Ledger
from controllers.lsp import LOWEST_PRIORITY, Lsp, Request, TrafficClass
from controllers.topology import Arc


@dataclass(frozen=True)
class Scope:
    """Whose view it is. What is held below priority `level` counts as free.

    That is not so on the `barred` arc, where only what is idle does. If `measured`, traffic that
    nobody reserved counts as taken. An LSP pair needs `skew_bps` less on the way back than on the
    way there, and an arc has only as much room for it as the arc's reverse allows.
    """

    kind: TrafficClass = TrafficClass.BE
    level: int = IDLE
    measured: bool = False
    barred: Arc | None = None
    skew_bps: int | None = None


def skew_of(request: Request) -> int | None:
    return None if request.back_bps is None else request.bandwidth_bps - request.back_bps


class Room:
    """The ledger's figures by arc index, with the `supposed` LSPs in place of its own."""

    def __init__(self, ledger: Ledger, supposed: Mapping[str, Lsp | None], scope: Scope) -> None:
        self._ledger = ledger
        self._supposed = supposed
        self._scope = scope
        self.reserved = self._held(None)
        self.free: list[int] = list(map(sub, ledger.capacities, self.reserved))
        self.under: dict[Constraint, list[int]] = {}
        """What is free under each of the class's constraints, the whole link's last."""
        for constraint in ledger.limits.on(scope.kind)[:-1]:
            held = map(sum, zip(*map(self._held, constraint.classes), strict=True))
            limits = map(constraint.limit_bps, ledger.capacities)
            self.under[constraint] = list(map(sub, limits, held))
        self.under[WHOLE_LINK] = self.free
        if scope.measured and ledger.unreserved:
            self.free = list(map(sub, self.free, ledger.unreserved))
        if len(self.under) > 1:
            self.free = list(map(min, self.free, *self.under.values()))
        if (skew := scope.skew_bps) is not None and ledger.topology.shared:
            self.free = [(free + skew) // 2 for free in self.free]  # Both ways must fit in it.
        elif skew is not None:
            self.free = [min(free, self.free[i ^ 1] + skew) for i, free in enumerate(self.free)]

    def binding(self, arc: Arc) -> Constraint | None:
        """The class limit that leaves less room on the arc than the link itself does, if any."""
        tightest = min(reversed(self.under), key=lambda each: self.under[each][arc.index])
        return None if tightest is WHOLE_LINK else tightest

    def _held(self, kind: TrafficClass | None) -> list[int]:
        level, barred = self._scope.level, self._scope.barred
        held = self._held_at(level, kind)
        if barred and level < LOWEST_PRIORITY:
            held[barred.index] = self._held_at(LOWEST_PRIORITY, kind)[barred.index]
        return held

    def _held_at(self, level: int, kind: TrafficClass | None) -> list[int]:
        held = self._ledger.held(level, kind)
        for name, version in self._supposed.items():
            for sign, lsp in ((-1, self._ledger.lsps.get(name)), (1, version)):
                if lsp is None or kind not in (None, lsp.request.traffic_class):
                    continue
                if lsp.request.holding <= level:
                    idle = 0 if level == IDLE else lsp.request.idle_bps
                    for arc in self._ledger.topology.occupied(lsp.path):
                        held[arc.index] += sign * (lsp.bandwidth_bps - idle)
        return held

"""How much bandwidth each arc has for one class, at one priority."""

from collections.abc import Mapping, Sequence
from operator import sub

from controllers.classes import Constraint
from controllers.immutable import value
from controllers.ledger import IDLE, Ledger, taken
from controllers.lsp import LOWEST_PRIORITY, Lsp, Request, TrafficClass
from controllers.topology import Arc


@value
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
    """The ledger's figures by arc index, with the `supposed` LSPs in place of its own.

    It holds until the ledger changes, since its lists may be the ledger's own.
    """

    __slots__ = ("_kind", "_ledger", "free", "under", "version")

    def __init__(self, ledger: Ledger, supposed: Mapping[str, Lsp | None], scope: Scope) -> None:
        self._ledger = ledger
        self._kind = scope.kind
        self.version = ledger.version
        under = _supposing(ledger, supposed, scope.level, scope.kind)
        if scope.barred and scope.level < LOWEST_PRIORITY:
            under = list(map(list, under))
            strict = _supposing(ledger, supposed, LOWEST_PRIORITY, scope.kind)
            for left, other in zip(under, strict, strict=True):
                left[scope.barred.index] = other[scope.barred.index]
        self.under: Sequence[Sequence[int]] = under
        """What is free under each of the class's constraints, the whole link's last."""
        free = under[-1]
        if scope.measured and ledger.unreserved:
            free = list(map(sub, free, ledger.unreserved))
        if len(under) > 1:
            free = list(map(min, free, *under))
        if (skew := scope.skew_bps) is not None and ledger.topology.shared:
            free = [(each + skew) // 2 for each in free]  # Both ways must fit in it.
        elif skew is not None:
            free = [min(each, free[i ^ 1] + skew) for i, each in enumerate(free)]
        self.free: Sequence[int] = free

    def binding(self, arc: Arc) -> Constraint | None:
        """The class limit that leaves less room on the arc than the link itself does, if any."""
        last = len(self.under) - 1
        tightest = min(range(last, -1, -1), key=lambda each: self.under[each][arc.index])
        return None if tightest == last else self._ledger.limits.on(self._kind)[tightest]


def _supposing(
    ledger: Ledger, supposed: Mapping[str, Lsp | None], level: int, kind: TrafficClass
) -> list[list[int]]:
    own = under = ledger.free(level, kind)
    for name, version in supposed.items():
        if (held := ledger.lsps.get(name)) is version:
            continue
        if under is own:
            under = list(map(list, own))
        for sign, lsp in ((1, held), (-1, version)):
            for constraint, left in zip(ledger.limits.on(kind), under, strict=True):
                if lsp and (amount := sign * taken(lsp.request, level, constraint)):
                    for arc in ledger.topology.occupied(lsp.path):
                        left[arc.index] += amount
    return under

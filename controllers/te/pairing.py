"""Which configured LSP pair a two-way request rides, and why none will do."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from controllers.lsp import Request, delay_of
from controllers.policy import LspPair, PairPolicy, Reject
from controllers.te.decisions import failure, invalid
from controllers.te.engine import Engine
from controllers.te.requests import RequestTable, suits
from controllers.units import format_rate

_MOST_EXPLAINED = 6


class Pairing:
    """`configured` has the names of the configured LSPs, and is kept up to date by its owner.

    A pair goes by the name of its LSP that leads the request's way.
    """

    def __init__(self, engine: Engine, requests: RequestTable, configured: Collection[str]) -> None:
        self._engine = engine
        self._requests = requests
        self._configured = configured

    def is_binding(self, request: Request, via: Sequence[str]) -> bool:
        """Whether it is to have a configured pair or nothing, and never a pair of its own."""
        selects = isinstance(self._engine.policy, PairPolicy)
        return bool(via) or (selects and not _is_particular(request))

    def find(self, request: Request, via: Sequence[str]) -> Request | None:
        """The LSP that is to carry the request's own direction. Its partner takes the other."""
        policy, lsps = self._engine.policy, self._candidates(request, via)
        pairs = [self._pair(lsp) for lsp in lsps if via or suits(lsp, request)]
        if pairs and not via and isinstance(policy, PairPolicy):
            name = self._select(policy, pairs, request)
        else:
            fitting = (pair.name for pair in pairs if pair.fits(request))
            name = min(fitting, key=lambda n: self._engine.ted.lsps[n].path.hops, default=None)
        return None if name is None else self._engine.admitted[name].request

    def refusal(self, request: Request, via: Sequence[str], own: Reject | None = None) -> Reject:
        """What is wrong with each pair. `own` says why it could not have one of its own."""
        lsps = self._candidates(request, via)
        faults = [self._fault(lsp, request, named=bool(via)) for lsp in lsps[:_MOST_EXPLAINED]]
        if len(lsps) > len(faults):
            faults.append(f"{len(lsps) - len(faults)} more were tried")
        if own:
            return Reject("; ".join([*faults, "for a pair of its own, " * bool(lsps) + own.reason]))
        nothing = f"no LSP pair joins {request.source} and {request.destination}"
        return Reject("; ".join(faults) or nothing)

    def _candidates(self, request: Request, via: Sequence[str]) -> list[Request]:
        if not via and _is_particular(request):
            return []
        ends = request.source, request.destination
        lsps = (self._engine.admitted[name].request for name in via or self._configured)
        return [lsp for lsp in lsps if lsp.two_way and (lsp.source, lsp.destination) == ends]

    def _pair(self, lsp: Request) -> LspPair:
        there, back = lsp.bandwidth_bps, lsp.back_bps or 0
        if (held := self._engine.ted.lsps.get(lsp.name)) is None:
            return LspPair(lsp.name, there, back, 0, 0, 0.0)
        used, used_back = map(self._requests.used_bps, lsp.names)
        return LspPair(lsp.name, there, back, there - used, back - used_back, delay_of(held.path))

    def _select(self, policy: PairPolicy, pairs: list[LspPair], request: Request) -> str | None:
        """The policy is shown copies, so that a faulty one cannot overbook a pair."""
        try:
            chosen = policy.select(list(map(replace, pairs)), request, self._engine.network.random)
        except (Exception, SystemExit) as error:
            raise failure(policy, f"on {request.name}", error) from None
        if chosen is None:
            return None
        pair = next(
            (p for p in pairs if isinstance(chosen, LspPair) and p.name == chosen.name), None
        )
        if pair and pair.fits(request):
            return pair.name
        fault = f"it is {chosen!r}, not one of the pairs or None"
        if pair:
            fault = self._fault(self._engine.admitted[pair.name].request, request, named=True)
        raise invalid(policy, request, fault)

    def _fault(self, lsp: Request, request: Request, named: bool) -> str:
        title = f"pair {lsp.partner if lsp.returning else lsp.name}"
        if not named and not suits(lsp, request):
            return f"{title} is of another class, or has a lower priority or no protection"
        if (held := self._engine.ted.lsps.get(lsp.name)) is None:
            return f"{title} is down"
        pair = self._pair(lsp)
        faults = [
            f"{format_rate(free)} free from {way.source} to {way.destination}, and "
            f"{format_rate(way.bandwidth_bps)} is needed: "
            f"{format_rate(way.bandwidth_bps - free)} is missing"
            for way, free in zip(request.ways, (pair.free_bps, pair.free_back_bps), strict=True)
            if way.bandwidth_bps > free
        ]
        if lateness := request.too_slow(held.path):
            faults.append(lateness)
        return (
            f"{title} has {', and it has '.join(faults) or 'room, but the policy passed it over'}"
        )


def _is_particular(request: Request) -> bool:
    """A path or a policer is that of a whole LSP, so such a request needs its own."""
    return bool(request.explicit_path or request.police)

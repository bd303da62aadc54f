"""Which LSPs a new request is to ride.

A request rides configured LSPs if a chain of them has room. Otherwise it gets an LSP of its own or,
under a rule for LSP set-up, goes hop by hop or shares an LSP with others between the same routers.
A two-way request is two bookings, one for each direction, on the two LSPs of a pair.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from controllers.bookings import Booking, Bookings
from controllers.chains import Chains
from controllers.dimensioning.trunks import Trunks
from controllers.engine import Engine
from controllers.lsp import Request
from controllers.pairing import Pairing
from controllers.policies.base import Reject
from controllers.policies.learning import Learner
from controllers.tables import Fec
from controllers.topology import Path


class Admission:
    """`configured` has the names of the configured LSPs, and is kept up to date by its owner."""

    def __init__(
        self, engine: Engine, bookings: Bookings, configured: Collection[str], trunks: Trunks | None
    ) -> None:
        self.chains = Chains(engine, bookings, configured)
        self._pairing = Pairing(engine, bookings, configured)
        self._engine = engine
        self._bookings = bookings
        self._configured = configured
        self._trunks = trunks

    def carry(self, request: Request, fecs: Sequence[Fec], via: tuple[str, ...]) -> Reject | None:
        """Put a request on LSPs and into the table, or change nothing."""
        if request.two_way:
            return self._carry_both_ways(request, fecs, via)
        (fec,) = fecs
        if via and (shortage := self.chains.shortage(request, via)):
            return Reject(shortage)
        engine, learner = self._engine, self._engine.policy
        if legs := via or self.chains.find(request):
            engine.steer(fec, legs)
            self._bookings.enter(Booking(request, fec, legs))
            return None
        if isinstance(learner, Learner):
            learner.arrived(request, engine.ledger, self._holdings, engine.network.random)
        refusal = (self._trunks.carry if self._trunks else self._carry_alone)(request, fec)
        if refusal and isinstance(learner, Learner):
            learner.refused(request.name)
        return refusal

    def _carry_alone(self, request: Request, fec: Fec) -> Reject | None:
        refusal = self._bookings.place_alone(request, fec, "own")
        self._engine.tally.routed += 1
        self._engine.tally.signalling += self._engine.policy.labelled and refusal is None
        return refusal

    def _carry_both_ways(
        self, request: Request, fecs: Sequence[Fec], via: Sequence[str]
    ) -> Reject | None:
        engine = self._engine
        if pair := self._pairing.find(request, via):
            steer = {fec: (lsp,) for fec, lsp in zip(fecs, pair.names, strict=True)}
            engine.signalling.signal([], steer, engine.now)
            self._bookings.enter_both(request, fecs, pair)
            return None
        if self._pairing.is_binding(request, via):
            return self._pairing.refusal(request, via)
        pays = not self._trunks or any(map(self._trunks.pays_alone, request.ways))
        refusal = self._bookings.place_pair(request, fecs, "own" if pays else "hop_by_hop")
        engine.tally.routed += 1
        engine.tally.signalling += pays and engine.policy.labelled and refusal is None
        return refusal and self._pairing.refusal(request, via, own=refusal)

    def _holdings(self) -> Iterator[tuple[Request, Path]]:
        """What is reserved, as if every request that the policy has placed had its own LSP."""
        for name, lsp in self._engine.ledger.lsps.items():
            if name in self._configured:
                yield replace(lsp.request, name=f"\0{name}"), lsp.path  # No request's name.
            elif lsp.request.is_reduced:
                yield lsp.request, lsp.path
            else:
                for rider in self._bookings.riders(name):
                    yield rider, lsp.path

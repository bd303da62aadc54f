"""Allocate a FEC to each LSP and request of a live lab. Packets to the FEC's address use it."""

from collections.abc import Callable
from typing import TypeVar

from controllers.addressing import MAX_FECS
from controllers.lsp import Request
from controllers.policy import Reject
from controllers.signalling.labels import NumberPool
from controllers.tables import Fec
from controllers.te.admission import AdmissionControl

T = TypeVar("T")


class FecAllocator:
    def __init__(self, admission: AdmissionControl) -> None:
        self._numbers = {
            name: NumberPool(MAX_FECS, f"LSPs and requests that end at {name}")
            for name in admission.engine.topology.routers
        }
        in_use = [*admission.configured.values(), *(carried.fec for carried in admission.requests)]
        for fec in sorted(in_use, key=lambda fec: fec.number):
            self._numbers[fec.egress].claim(fec.number)

    def allocate_for(self, request: Request, place: Callable[..., T], keep: bool = True) -> T:
        """Call `place` with a free FEC, and for a two-way request with a second one as `back`.

        With `keep`, the FECs are then taken, unless `place` refuses.
        """

        def both(fec: Fec) -> T:
            return self._allocate(request.source, lambda back: place(fec, back=back), keep)

        return self._allocate(request.destination, both if request.two_way else place, keep)

    def free(self, fec: Fec) -> None:
        self._numbers[fec.egress].free(fec.number)

    def _allocate(self, egress: str, place: Callable[[Fec], T], keep: bool) -> T:
        fec = Fec(egress, self._numbers[egress].peek())
        outcome = place(fec)
        if keep and not isinstance(outcome, Reject):
            self._numbers[egress].claim(fec.number)
        return outcome

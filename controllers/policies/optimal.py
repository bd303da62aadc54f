"""Move LSPs until the fullest link is nearly as empty as any routing could leave it.

A linear program gives the lowest possible peak utilisation, if LSPs could be split freely. Whole
LSPs may not reach that bound, so bisection looks for the lowest peak that they can reach.

A request takes the shortest path with enough free bandwidth. If there is none, other LSPs move to
make one. LSPs that are down are served before the peak is lowered, the largest first.
"""

import importlib
from collections.abc import Sequence
from dataclasses import dataclass

from controllers.lsp import Lsp, Request
from controllers.network import Network
from controllers.policies.base import Accept, Decision, Move, Reject, Reviewer
from controllers.te.optimum.bounds import bound
from controllers.te.optimum.replanning import after, moves_to_admit, moves_under, room_for
from controllers.te.optimum.search import peak
from controllers.units import option, parse_time


@dataclass
class Optimal(Reviewer):
    tolerance: float = 0.02  # How far above the bound the peak may stay, as a share of the bound.
    delay: str = "1s"

    def __post_init__(self) -> None:
        if not 0.001 <= self.tolerance <= 1:
            raise ValueError("`tolerance` is a share of the bound, from 0.001 to 1, such as 0.02")
        if self.delay_s < 0.01:
            raise ValueError("`delay` must be at least 10 ms")

    @property
    def delay_s(self) -> float:
        return option("delay", parse_time, self.delay)

    def prepare(self) -> None:
        importlib.import_module("controllers.te.optimum.programs")

    def place(self, network: Network, request: Request) -> Decision:
        path = network.shortest_path(request.source, request.destination, request.bandwidth_bps)
        if path:
            return Accept(path)
        if lsps := room_for(network, request):
            *moved, own = lsps
            return Accept(own.path, {lsp.name: lsp.path for lsp in moved})
        return Reject(network.why_no_path(request))

    def turn(self, request: Request) -> float:
        """Serve large LSPs first, since small ones can fill the gaps that large ones leave."""
        return -request.bandwidth_bps

    def review(self, network: Network, down: Sequence[Request] = ()) -> list[Move]:
        admitting = [
            Move(lsp.name, lsp.path, f"to make room for {request.name}")
            for lsp, request in moves_to_admit(network, down)
        ]
        return admitting or self._lower_peak(network)

    def _lower_peak(self, network: Network) -> list[Move]:
        least, before = bound(network), peak(network)
        near = 1 + self.tolerance
        best: list[Lsp] = []
        missed, reached, aim = least, before, least * near
        while reached > missed * near:
            if moves := moves_under(network, aim):
                best, reached = moves, peak(after(network, moves))
            else:
                missed = aim
            aim = (missed + reached) / 2
        why = f"to bring the peak from {before:.1%} to {reached:.1%}; the bound is {least:.1%}"
        return [Move(lsp.name, lsp.path, why) for lsp in best]

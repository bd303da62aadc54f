"""DYLBA, the load balancing of Salvadori and Battiti, as Oliveira, Ravetti and Mateus describe it.

Take the shortest path with enough free bandwidth. If that leaves less than the share `spare` of
some link free, move one other LSP off the most congested link. Choose the LSP whose new path leaves
the most bandwidth free.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from controllers.lsp import Lsp, Request
from controllers.network import Network
from controllers.policies.base import Accept, Decision, Policy, Reject
from controllers.topology import Arc, Path


@dataclass
class Dylba(Policy):
    spare: float = 0.1  # x in the paper
    candidates: int = 10  # How many of a link's LSPs are tried, from the largest down.

    def __post_init__(self) -> None:
        if not 0 <= self.spare <= 1:
            raise ValueError("`spare` is a share of the capacity, from 0 to 1, such as 0.1")
        if self.candidates < 1:
            raise ValueError("`candidates` must be at least 1")

    def place(self, network: Network, request: Request) -> Decision:
        path = network.shortest_path(request.source, request.destination, request.bandwidth_bps)
        if path is None:
            return Reject(network.why_no_path(request))
        if request.two_way:  # A move could take the bandwidth that the reverse LSP needs.
            return Accept(path)
        after = network.with_lsp(request, path)
        free = {arc: after.available(arc) / arc.capacity_bps for arc in path}
        if not request.bandwidth_bps or min(free.values()) >= self.spare:
            return Accept(path)
        congested = min(path, key=lambda arc: (free[arc], -len(after.lsps(arc))))
        movable = [x for x in network.lsps(congested) if x.bandwidth_bps and not x.request.pinned]
        movable.sort(key=lambda lsp: -lsp.bandwidth_bps)
        # A move must leave no link with less free than the congested one, and beat the best so far.
        least, moves = after.available(congested), {}
        for lsp in movable[: self.candidates]:
            for left, detour in _wider_paths(after, lsp, congested, least):
                least, moves = left + 1, {lsp.name: detour}
        return Accept(path, moves)


def _wider_paths(
    network: Network, lsp: Lsp, congested: Arc, least: int
) -> Iterator[tuple[int, Path]]:
    """Yield ever wider paths that avoid `congested`, each with the bandwidth that it leaves free.

    Each leaves at least `least`. Arcs that the LSP already crosses get no fuller, so do not count.
    """
    view = network.without(lsp.name).for_class(lsp.request.traffic_class)
    ends, own = (lsp.request.source, lsp.request.destination), set(lsp.path)
    left = {arc: view.available(arc) - lsp.bandwidth_bps for arc in view.arcs if arc not in own}
    while True:
        tight = [arc for arc, free in left.items() if free < least]
        path = view.shortest_path(*ends, lsp.bandwidth_bps, avoid=[congested, *tight])
        # With a shared capacity, the LSP may load the arc from the other direction.
        if path is None or own.issuperset(path):
            return
        width = min(left[arc] for arc in path if arc not in own)
        yield width, path
        least = width + 1

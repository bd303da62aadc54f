"""Put moves in an order in which each has room when its turn comes.

A move is make-before-break: the LSP holds its old path and its new one at once, and counts once on
the links that they share. So two LSPs that want each other's place can block each other. One of
them then waits on a third path, and moves twice.
"""

from collections.abc import Sequence

from controllers.lsp import Lsp
from controllers.network import Network


def in_order(network: Network, wanted: Sequence[Lsp], detours: bool = True) -> list[Lsp] | None:
    """The steps that take each LSP to its wanted path, or None if none were found.

    Without `detours`, no LSP moves twice.
    """
    steps: list[Lsp] = []
    waiting = list(wanted)
    may_detour = {lsp.name for lsp in wanted if detours}
    # A link need seldom be fuller on the way than the fullest is now, so that is tried first.
    present = max(map(network.utilization, network.arcs), default=0.0)
    while waiting:
        for ceiling in (present, 1.0):
            made = len(steps)
            for lsp in list(waiting):
                if _fits(network, lsp, ceiling):
                    network = network.with_lsp(lsp.request, lsp.path)
                    steps.append(lsp)
                    waiting.remove(lsp)
            if len(steps) > made:
                break
        else:
            if (aside := _step_aside(network, waiting, may_detour)) is None:
                return None
            may_detour.remove(aside.name)
            network = network.with_lsp(aside.request, aside.path)
            steps.append(aside)
    return steps


def _fits(network: Network, lsp: Lsp, ceiling: float = 1.0) -> bool:
    view, size = _view_of(network, lsp), lsp.bandwidth_bps
    return all(
        view.fits(arc, size) and (view.reserved(arc) + size) / arc.capacity_bps <= ceiling
        for arc in lsp.path
    )


def _step_aside(network: Network, waiting: Sequence[Lsp], allowed: set[str]) -> Lsp | None:
    """A place for the smallest LSP that can get out of another's way."""
    for blocked in waiting:
        view = _view_of(network, blocked)
        full = [arc for arc in blocked.path if not view.fits(arc, blocked.bandwidth_bps)]
        holders = {x.name: x for arc in full for x in view.lsps(arc) if x.name in allowed}
        pending = [holders[lsp.name] for lsp in waiting if lsp.name in holders]
        for lsp in sorted(pending, key=lambda lsp: lsp.bandwidth_bps):
            request = lsp.request
            links = {arc.link for arc in full} if network.shared_capacity else set()
            avoid = [*full, *(arc for arc in network.arcs if arc.link in links)]
            path = _view_of(network, lsp).shortest_path(
                request.source, request.destination, lsp.bandwidth_bps, avoid
            )
            if path:
                return Lsp(request, path)
    return None


def _view_of(network: Network, lsp: Lsp) -> Network:
    return network.without(lsp.name).for_class(lsp.request.traffic_class)

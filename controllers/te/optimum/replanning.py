"""Plan the moves that `optimal` makes, in an order in which each move has the bandwidth it needs.

A move is make-before-break: the LSP holds its old and its new path at once, and counts once on the
links that they share. So two LSPs that want each other's path can block each other. One of them
then moves twice, by way of a third path.
"""

import math
from collections.abc import Iterable, Iterator, Sequence

from controllers.lsp import Lsp, Request
from controllers.network import Network, unconstrained
from controllers.te.cuts import reached
from controllers.te.optimum.search import fit_under, peak

_REVIEW_EFFORT, _REQUEST_EFFORT = 10_000, 300
"""How many path searches a periodic review may use, and how many one request may use."""


def in_order(network: Network, wanted: Sequence[Lsp], detours: bool = True) -> list[Lsp] | None:
    """The steps that take each LSP to its wanted path, or None if none were found.

    Without `detours`, no LSP moves twice.
    """
    steps: list[Lsp] = []
    waiting = list(wanted)
    may_detour = {lsp.name for lsp in wanted if detours}
    # First try to keep every link under the present peak, which is nearly always possible.
    present = peak(network)
    while waiting:
        for ceiling in (present, math.inf):
            made = len(steps)
            for lsp in list(waiting):
                if _fits(network, lsp, ceiling):
                    network = network.with_lsp(lsp.request, lsp.path)
                    steps.append(lsp)
                    waiting.remove(lsp)
            if len(steps) > made:
                break
        else:
            if (detour := _temporary_detour(network, waiting, may_detour)) is None:
                return None
            may_detour.remove(detour.name)
            network = network.with_lsp(detour.request, detour.path)
            steps.append(detour)
    return steps


def _fits(network: Network, lsp: Lsp, ceiling: float) -> bool:
    view, size = _view_of(network, lsp), lsp.bandwidth_bps
    return all(
        view.fits(arc, size) and (view.reserved(arc) + size) / arc.capacity_bps <= ceiling
        for arc in lsp.path
    )


def _temporary_detour(network: Network, waiting: Sequence[Lsp], allowed: set[str]) -> Lsp | None:
    """A third path for the smallest LSP that blocks the move of another."""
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
    return network.without(lsp.name).for_request(lsp.request)


def moves_under(network: Network, ceiling: float) -> list[Lsp] | None:
    """Moves, in order, after which no link is fuller than the ceiling. None if none were found."""
    wanted = fit_under(network, ceiling, _REVIEW_EFFORT)
    steps = None if wanted is None else in_order(network, wanted)
    while steps and peak(after(network, steps[:-1])) <= ceiling:  # An LSP may stay on its detour.
        steps.pop()
    return steps


def moves_to_admit(network: Network, down: Iterable[Request]) -> Iterator[tuple[Lsp, Request]]:
    """Moves, in order, that make room for LSPs that are down, each with the LSP that it helps.

    This searches longer than a new request could wait. Each failed search halves the next one's
    effort.
    """
    effort = _REVIEW_EFFORT
    for request in down:
        view = network.for_class(request.traffic_class)
        if request.pinned or _cut_is_full(view, request):
            continue
        if lsps := room_for(view, request, effort):
            *moved, own = lsps
            yield from ((lsp, request) for lsp in moved)
            # Pin it, since it is not set up yet and so a later move cannot reroute it.
            network = after(network, moved).with_lsp(
                request.with_constraints(pinned=True), own.path
            )
        elif (effort := effort // 2) <= _REQUEST_EFFORT:
            return


def room_for(network: Network, request: Request, effort: int = _REQUEST_EFFORT) -> list[Lsp] | None:
    """The moves that admit a request, in order, followed by the request's own LSP.

    Return None if the search finds none.
    """
    start = network.for_request(request).widest_path(request.source, request.destination)
    if start is None or is_hopeless(network, request):
        return None
    network = unconstrained(network)  # The other LSPs have constraints of their own.
    wanted = fit_under(network.with_lsp(request, start), math.inf, effort)
    if wanted is None:
        return None
    own = next((lsp for lsp in wanted if lsp.name == request.name), Lsp(request, start))
    steps = in_order(network, [lsp for lsp in wanted if lsp is not own], detours=False)
    if steps is None or after(network, steps).obstacle(own.path, request.bandwidth_bps):
        return None
    return [*steps, own]


def is_hopeless(network: Network, request: Request) -> bool:
    """Whether it is plain, without a search, that no moves of whole LSPs admit a request."""
    view = network.for_request(request)
    narrow = [arc for arc in view.arcs if view.reservable(arc) < request.bandwidth_bps]
    connected = view.shortest_path(request.source, request.destination, avoid=narrow)
    return not connected or request.two_way or _cut_is_full(unconstrained(network), request)


def after(network: Network, moves: Iterable[Lsp]) -> Network:
    """The network as it would be after the moves."""
    for lsp in moves:
        network = network.with_lsp(lsp.request, lsp.path)
    return network


def _cut_is_full(network: Network, request: Request) -> bool:
    """Whether a cut around the source or the destination is too small for all that must cross it.

    Then no moves can help. Most rejections have this cause, and the check costs far less than a
    search.
    """
    requests = [*(lsp.request for lsp in network.lsps()), request]
    for start, direction in ((request.source, 1), (request.destination, -1)):
        arcs = {arc: [arc.source, arc.target][::direction] for arc in network.arcs}
        usable = [ends for arc, ends in arcs.items() if network.fits(arc, request.bandwidth_bps)]
        inside = reached(start, [(a, b) for a, b in usable])
        cut_bps = sum(network.reservable(a) for a, ends in arcs.items() if _leaves(inside, *ends))
        crossing = (x for x in requests if _leaves(inside, *[x.source, x.destination][::direction]))
        if sum(each.bandwidth_bps for each in crossing) > cut_bps:
            return True
    return False


def _leaves(inside: frozenset[str], start: str, end: str) -> bool:
    return start in inside and end not in inside

"""JOINED: Put moves in an order in which each has room when its turn comes.

A move is make-before-break: the LSP holds its old path and its new one at once, and counts once on
the links that they share. So two LSPs that want each other's place can block each other. One of
them then waits on a third path, and moves twice.

What `optimal` asks for: the bound for a network's LSPs, and moves that are ready to be made.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from controllers.errors import LabError
from controllers.lsp import Lsp, Request
from controllers.network import Network
from controllers.te.optimum.bounds import evident_peak, least_peak, pool_of, pose
from controllers.te.optimum.search import fit_under, movable, peak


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


_LARGEST_PROBLEM = 30_000
_REVIEW_EFFORT, _REQUEST_EFFORT = 10_000, 300


def bound(network: Network) -> float:
    """No placement of the LSPs that may move has a lower peak, with the others where they are."""
    lsps, shared = movable(network), network.shared_capacity
    loose: Counter[int] = Counter()
    for lsp in lsps:
        for arc in lsp.path:
            loose[pool_of(arc, shared)] += lsp.bandwidth_bps
    problem = pose(
        network.arcs,
        ((lsp.request.source, lsp.request.destination, lsp.bandwidth_bps) for lsp in lsps),
        shared,
        lambda arc: network.reserved(arc) - loose[pool_of(arc, shared)],
    )
    try:
        return least_peak(problem) if problem.size <= _LARGEST_PROBLEM else evident_peak(problem)
    except LabError:
        return evident_peak(problem)


def moves_under(network: Network, ceiling: float) -> list[Lsp] | None:
    """Moves, in order, after which no link is fuller than the ceiling. None if none were found."""
    wanted = fit_under(network, ceiling, _REVIEW_EFFORT)
    steps = None if wanted is None else in_order(network, wanted)
    while steps and peak(after(network, steps[:-1])) <= ceiling:  # It can stay where it waits.
        steps.pop()
    return steps


def moves_to_admit(network: Network, down: Iterable[Request]) -> Iterator[tuple[Lsp, Request]]:
    """Moves, in order, each with the LSP that it helps to let in.

    The search is longer than a request can wait for. Each that fails halves the effort of the next.
    """
    effort = _REVIEW_EFFORT
    for request in down:
        view = network.for_class(request.traffic_class)
        if request.pinned or _is_walled_in(view, request):
            continue
        if lsps := room_for(view, request, effort):
            *moved, own = lsps
            yield from ((lsp, request) for lsp in moved)
            # It has no path yet from which a later move could take it.
            network = after(network, moved).with_lsp(replace(request, pinned=True), own.path)
        elif (effort := effort // 2) <= _REQUEST_EFFORT:
            return


def room_for(network: Network, request: Request, effort: int = _REQUEST_EFFORT) -> list[Lsp] | None:
    """Moves, in order, that let a request in, and last its own LSP. None if none were found."""
    start = network.widest_path(request.source, request.destination)
    if start is None or request.two_way or _is_walled_in(network, request):
        return None
    wanted = fit_under(network.with_lsp(request, start), 1.0, effort)
    if wanted is None:
        return None
    own = next((lsp for lsp in wanted if lsp.name == request.name), Lsp(request, start))
    steps = in_order(network, [lsp for lsp in wanted if lsp is not own], detours=False)
    if steps is None or after(network, steps).obstacle(own.path, request.bandwidth_bps):
        return None
    return [*steps, own]


def after(network: Network, moves: Iterable[Lsp]) -> Network:
    for lsp in moves:
        network = network.with_lsp(lsp.request, lsp.path)
    return network


def _is_walled_in(network: Network, request: Request) -> bool:
    """Whether the full links round one of its ends are needed by what must cross them anyway.

    That is why most requests are refused, and it takes far less to see than a search does.
    """
    requests = [*(lsp.request for lsp in network.lsps()), request]
    for start, way in ((request.source, 1), (request.destination, -1)):
        arcs = {arc: [arc.source, arc.target][::way] for arc in network.arcs}
        roomy = [ends for arc, ends in arcs.items() if network.fits(arc, request.bandwidth_bps)]
        inside = {start}
        while more := {b for a, b in roomy if a in inside} - inside:
            inside |= more
        room = sum(arc.capacity_bps for arc, ends in arcs.items() if _leaves(inside, *ends))
        crossing = (x for x in requests if _leaves(inside, *[x.source, x.destination][::way]))
        if sum(each.bandwidth_bps for each in crossing) > room:
            return True
    return False


def _leaves(inside: set[str], start: str, end: str) -> bool:
    return start in inside and end not in inside

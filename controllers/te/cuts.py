"""Cuts of full links, which show without a search that moving an LSP cannot admit a request."""

from collections import Counter
from itertools import chain

from controllers.lsp import Lsp, Request, is_plain
from controllers.network import Network


def able_to_help(network: Network, request: Request, larger: list[Lsp]) -> list[Lsp]:
    """Of LSPs that are larger than a request with no path, those whose move may give it one.

    Full links cut the request's source off, and others its destination. A larger LSP of its class
    has no room on those either. So it must now cross each cut more often than its own ends need.
    """
    if not larger or not is_plain(request) or network.shared_capacity:
        return larger
    arcs, kind = network.arcs, request.traffic_class
    usable = [(a.source, a.target) for a in arcs if network.fits(a, request.bandwidth_bps)]
    near_source = reached(request.source, usable)
    near_end = reached(request.destination, [(b, a) for a, b in usable])
    for inside in {near_source, frozenset(network.routers) - near_end}:
        cut = (a for a in arcs if a.source in inside and a.target not in inside)
        crossings = Counter(chain.from_iterable(map(network._ted.crossing, cut)))
        supposed = network._supposed  # The TE database does not have their present paths.
        larger = [
            lsp
            for lsp in larger
            if crossings.get((own := lsp.request).name, 0)
            > (own.source in inside and own.destination not in inside)
            or own.traffic_class is not kind
            or own.name in supposed
        ]
    return larger


def reached(start: str, hops: list[tuple[str, str]]) -> frozenset[str]:
    """The routers that these hops lead to from `start`, and itself."""
    found = {start}
    while more := {b for a, b in hops if a in found} - found:
        found |= more
    return frozenset(found)

"""Constrained shortest path first: prune the arcs without room, then run Dijkstra's algorithm."""

import heapq

from mplslab import Accept, Policy, Reject


class Cspf(Policy):
    def place(self, network, request):
        arcs = prune(network, request)
        routers = search(arcs, request.source, request.destination)
        if routers is None:
            return Reject("no path has room")
        return Accept(routers)


def prune(network, request):
    """A list of the arcs that can take the request."""
    return [arc for arc in network.arcs if network.available(arc) >= request.bandwidth_bps]


def search(arcs, source, destination):
    """The routers of the shortest path over these arcs, or None if there is no path."""
    waiting = [(0, [source])]
    done = set()
    while waiting:
        distance, routers = heapq.heappop(waiting)
        here = routers[-1]
        if here == destination:
            return routers
        if here in done:
            continue
        done.add(here)
        for arc in arcs:
            if arc.source == here:
                heapq.heappush(waiting, (distance + arc.metric, [*routers, arc.target]))
    return None

"""Constrained shortest path first. As it stands, it ignores both bandwidth and metrics."""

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
    return network.arcs  # Step 3: keep only those with room.


def search(arcs, source, destination):
    """The routers of the shortest path over these arcs, or None if there is no path."""
    # Step 2: this is breadth-first search, which counts hops. Make it Dijkstra's algorithm.
    waiting = [[source]]
    done = set()
    while waiting:
        routers = waiting.pop(0)
        here = routers[-1]
        if here == destination:
            return routers
        if here in done:
            continue
        done.add(here)
        for arc in arcs:
            if arc.source == here:
                waiting.append([*routers, arc.target])
    return None

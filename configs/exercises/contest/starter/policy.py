"""Your entry. It starts as CSPF: the shortest path that has room."""

from mplslab import Accept, Policy, Reject


class Entry(Policy):
    def place(self, network, request):
        path = network.shortest_path(request.source, request.destination, request.bandwidth_bps)
        if path is None:
            return Reject("no path has room")
        return Accept(path)

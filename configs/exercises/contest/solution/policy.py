"""Give each link a price that rises as it fills, and refuse a request that costs too much.

Every request earns the same for each bit/s, whether it takes one link or four. So a long path
over full links earns less than the short requests that it would keep out.
"""

from dataclasses import dataclass

from mplslab import Accept, Policy, Reject


@dataclass
class Priced(Policy):
    steepness: float = 2.0
    budget: float = 1.0

    def place(self, network, request):
        def price(arc):
            halfway = (network.reserved(arc) + request.bandwidth_bps / 2) / arc.capacity_bps
            return 0.1 + 0.9 * halfway**self.steepness

        ends = request.source, request.destination
        path = network.cheapest_path(*ends, price, request.bandwidth_bps)
        if path is None:
            return Reject("no path has room")
        if path.hops > 1 and sum(map(price, path)) > self.budget:
            return Reject("it would keep out more than it brings")
        return Accept(path)

"""Maximum utility: the path that leaves the network the most use for later requests.

TEAM names this scheme without defining it. Here a link's utility is the logarithm of its free
bandwidth. So a nearly full link is expensive, and among empty links the fewest hops win.
"""

import math

from controllers.lsp import Request
from controllers.network import Network
from controllers.policies.base import Accept, Decision, Policy, Reject
from controllers.topology import Arc


class MaximumUtility(Policy):
    def place(self, network: Network, request: Request) -> Decision:
        bandwidth, available = max(1, request.bandwidth_bps), network.available

        def utility_lost(arc: Arc) -> float:
            left = available(arc) - bandwidth
            return math.log1p(bandwidth / (1 + left) if left > 0 else bandwidth)

        ends = request.source, request.destination
        path = network.cheapest_path(*ends, utility_lost, request.bandwidth_bps)
        if path is None:
            return Reject(network.why_no_path(request))
        return Accept(path, why="it costs the links least utility")

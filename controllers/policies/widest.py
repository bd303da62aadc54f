"""Widest path: the path whose tightest link has the most bandwidth free, the shortest if several.

It spreads load, at the price of longer paths.
"""

from controllers.lsp import Request
from controllers.network import Network
from controllers.policies.base import Accept, Decision, Policy, Reject


class WidestPath(Policy):
    def place(self, network: Network, request: Request) -> Decision:
        path = network.widest_path(request.source, request.destination)
        if path is None or network.obstacle(path, request.bandwidth_bps):
            return Reject(network.why_no_path(request))
        return Accept(path, why="no path has more free on its tightest link")

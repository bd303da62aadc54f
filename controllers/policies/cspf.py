"""Constrained shortest path first: the shortest path over links that have the bandwidth free."""

from controllers.lsp import Request
from controllers.network import Network
from controllers.policies.base import Accept, Decision, Policy, Reject


class ConstrainedShortestPath(Policy):
    def place(self, network: Network, request: Request) -> Decision:
        path = network.shortest_path(request.source, request.destination, request.bandwidth_bps)
        return Accept(path) if path else Reject(network.why_no_path(request))

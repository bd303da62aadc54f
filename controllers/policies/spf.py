"""Shortest path first: an LSP along the IGP's route, however full its links are.

This is the "pure MPLS" baseline of Oliveira, Ravetti and Mateus.
"""

from controllers.lsp import Request
from controllers.network import Network
from controllers.policies.base import Accept, Decision, Policy, Reject


class ShortestPath(Policy):
    overbook = True

    def place(self, network: Network, request: Request) -> Decision:
        path = network.shortest_path(request.source, request.destination)
        return Accept(path) if path else Reject(network.why_no_path(request))

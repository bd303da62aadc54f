"""The baseline of the TEAM paper: the links are the only LSPs, and requests take shortest paths.

A request that does not fit its shortest path is refused. Nothing is preempted or measured.
"""

from controllers.controls import Controls, SetupRule
from controllers.lsp import Request
from controllers.network import Network
from controllers.policies.base import Accept, Decision, Policy, Reject


class Traditional(Policy):
    default_controls = Controls(lsp_setup=SetupRule())

    def place(self, network: Network, request: Request) -> Decision:
        path = network.shortest_path(request.source, request.destination)
        if path is None:
            return Reject(network.why_no_path(request))
        if obstacle := network.obstacle(path, request.bandwidth_bps):
            return Reject(f"on the shortest path, {path}, {obstacle}")
        return Accept(path)

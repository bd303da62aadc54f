"""Explicit routes: each flow takes the `path` that the scenario gives it."""

from dataclasses import dataclass

from controllers.lsp import Request
from controllers.network import Network
from controllers.policies.base import Accept, Decision, Policy, Reject


@dataclass
class Static(Policy):
    overbook: bool = True

    def place(self, network: Network, request: Request) -> Decision:
        if request.explicit_path is None:
            return Reject("the static policy needs the flow's `path`")
        path = network.path_through(request.explicit_path, request.bandwidth_bps)
        obstacle = network.obstacle(path, 0 if self.overbook else request.bandwidth_bps)
        return Reject(obstacle) if obstacle else Accept(path)

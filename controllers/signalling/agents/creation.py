"""The LSP creation strategy of Rahim-Amoud, Merghem-Boulahia and Gaiti (section 5.3).

The paper's collector is `LinkStateView` with the link readings, and its LSP table and route
management are `IngressRole`. This module is its resource management.
"""

from dataclasses import dataclass

from controllers.lsp import Request
from controllers.signalling.agents.agent import Agent, Scheme
from controllers.signalling.agents.ingress import IngressLsp, Task
from controllers.signalling.agents.node import AgentNode
from controllers.signalling.orders import Admit


@dataclass(frozen=True)
class Creation(Scheme):
    def agent(self, node: AgentNode) -> Agent:
        return CreationAgent(node)


class CreationAgent(Agent):
    """Reuse an LSP (as every agent does), else resize one, else create one, else reject."""

    def admit(self, order: Admit) -> Task[None]:
        refusal = None
        for lsp in self.suitable(order):
            refusal = yield from self.make_room(lsp, order.request)
            if refusal is None:
                self.accept(order, lsp, signalled=True)
                return
        if order.via:
            self.answer(order, refusal)
        else:
            yield from self.create(order)

    def make_room(self, lsp: IngressLsp, request: Request) -> Task[str | None]:
        """Return the refusal, if any. As in the paper, the LSP grows by the whole request."""
        size = lsp.bps + request.bandwidth_bps
        return (yield from self.ingress.grow(lsp, size, f"for {request.name}"))

"""The LSP creation strategy of Rahim-Amoud, Merghem-Boulahia and Gaiti (section 5.3).

The paper's collector is `LinkStateView` with the link readings, and its LSP table and route
management are `IngressRole`. This module is its resource management.
"""

from dataclasses import dataclass

from controllers.signalling.agents.agent import Agent, Scheme
from controllers.signalling.agents.ingress import Task
from controllers.signalling.agents.node import AgentNode
from controllers.signalling.orders import Admit


@dataclass(frozen=True)
class Creation(Scheme):
    def agent(self, node: AgentNode) -> Agent:
        return _CreationAgent(node)


class _CreationAgent(Agent):
    """Reuse an LSP (as every agent does), else resize one, else create one, else reject."""

    def admit(self, order: Admit) -> Task[None]:
        request, refusal = order.request, None
        for lsp in self.suitable(order):
            # As in the paper, grow by the whole request, however much the LSP has free.
            size = lsp.bps + request.bandwidth_bps
            refusal = yield from self.ingress.grow(lsp, size, f"for {request.name}")
            if refusal is None:
                self.accept(order, lsp, signalled=True)
                return
        if order.via:
            self.answer(order, refusal)
        else:
            yield from self.create(order)

"""The LSP creation strategy of Rahim-Amoud, Merghem-Boulahia and Gaiti (section 5.3).

Their collector is the `View` and the readings of the router's links, their LSP table and route
management are the `Head`, and this is their resource management.
"""

from dataclasses import dataclass

from controllers.signalling.agents.agent import Agent
from controllers.signalling.agents.config import Scheme
from controllers.signalling.agents.exchanges import Task
from controllers.signalling.agents.node import Node
from controllers.signalling.agents.orders import Ask


@dataclass(frozen=True)
class Creation(Scheme):
    def agent(self, node: Node) -> Agent:
        return _Creator(node)


class _Creator(Agent):
    """Reuse an LSP, else resize one, else create one, else reject. Every agent does the first."""

    def carry(self, ask: Ask) -> Task[None]:
        request, refusal = ask.request, None
        for lsp in self.suitable(ask):
            # By all of the request, as the paper has it, however much the LSP has left.
            size = lsp.bps + request.bandwidth_bps
            refusal = yield from self.head.grow(lsp, size, f"for {request.name}")
            if refusal is None:
                self.board(ask, lsp, signalled=True)
                return
        if ask.via:
            self.answer(ask, refusal)
        else:
            yield from self.create(ask)

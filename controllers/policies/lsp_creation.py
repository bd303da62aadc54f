"""Rahim-Amoud, Merghem-Boulahia and Gaiti: agents reuse an LSP, else resize or create one.

An agent at each router decides on the requests that start there, from its partial view of the
network. The steps are in `controllers.signalling.agents.creation`.
"""

from controllers.signalling.agents.agent import Scheme
from controllers.signalling.agents.creation import Creation
from controllers.signalling.agents.policy import Distributed


class LspCreation(Distributed):
    def scheme(self) -> Scheme:
        return Creation(*self._times())

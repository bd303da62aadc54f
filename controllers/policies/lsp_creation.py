"""Rahim-Amoud, Merghem-Boulahia and Gaiti: agents reuse an LSP, else resize or create one."""

from controllers.signalling.agents.agent import Scheme
from controllers.signalling.agents.creation import Creation
from controllers.signalling.agents.policy import Distributed


class LspCreation(Distributed):
    def scheme(self) -> Scheme:
        return Creation(*self._times())

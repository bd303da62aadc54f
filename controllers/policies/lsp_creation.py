"""Rahim-Amoud, Merghem-Boulahia and Gaiti: agents reuse an LSP, else resize or create one."""

from controllers.agents.charter import Scheme
from controllers.agents.creation import Creation
from controllers.policies.distributed import Distributed


class LspCreation(Distributed):
    def scheme(self) -> Scheme:
        return Creation(*self._times())

"""Rahim-Amoud, Merghem-Boulahia and Gaiti: agents reuse an LSP, else resize or create one.

An agent at each router decides on the requests that start there, from its partial view of the
network. The steps are in `controllers.signalling.agents.creation`. A `proactive` agent also learns
each pair's demand, reserves ahead for it, and returns idle bandwidth.
"""

from dataclasses import dataclass

from controllers.signalling.agents.agent import Scheme
from controllers.signalling.agents.creation import Creation
from controllers.signalling.agents.policy import Distributed
from controllers.signalling.agents.proactive import ProactiveCreation


@dataclass
class LspCreation(Distributed):
    proactive: bool = False

    def scheme(self) -> Scheme:
        return (ProactiveCreation if self.proactive else Creation)(*self._times())

"""A broker whose agents are simulated, with the means to look inside them."""

from controllers.agents.simulated import SimulatedSociety, faithful
from controllers.dataplanes.sim import SimDataplane
from controllers.delegation import Delegator
from controllers.policies.distributed import charter_of
from tests.support import Desk, M, policy


class Agency(Desk):
    """`heard` has every message that was sent, as (router, neighbour, message)."""

    def __init__(self, network, choice, medium=faithful, php=True):
        self.tables = SimDataplane()
        self.said, self.said_of_lsps, self.heard = [], [], []
        self.fecs, self.outcomes = {}, {}
        self.medium = medium
        spec = policy(choice)
        self.broker = Delegator(network, spec, self.tables, listener=self, php=php)
        self.engine = self.broker.engine
        self.society = SimulatedSociety(charter_of(network, spec, php, 1.0), self._carry)
        self.broker.society = self.society

    def _carry(self, arc, message):
        self.heard.append((arc.source, arc.target, message))
        return self.medium(arc, message)

    def submit(self, name, source, destination, mbps=1, **fields):
        """Without waiting. `outcomes` will have None, or the refusal."""
        request, fec = self._made(name, source, destination, mbps, fields)
        self.broker.submit(request, fec, (), lambda refusal: self.outcomes.update({name: refusal}))

    def talk(self):
        """What has been said since the last call, but for refreshes and retries."""
        heard, self.heard = self.heard, []
        return [f"{a}>{b} {message.kind}" for a, b, message in heard if message.purpose == "first"]

    def held(self):
        """The Mb/s on each arc that has any, by the ledger of its own agent."""
        return {
            str(arc): agent.node.links.reserved(arc.index) / M
            for agent in self.society.agents.values()
            for arc in agent.node.links.arcs.values()
            if agent.node.links.reserved(arc.index)
        }

    def mirrored(self):
        """The same by the engine's."""
        reserved = self.engine.ledger.reserved
        return {
            str(a): reserved[a.index] / M for a in self.engine.topology.arcs if reserved[a.index]
        }

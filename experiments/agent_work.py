"""What each router's agent has done, for the statistics."""

from collections.abc import Mapping
from dataclasses import astuple
from operator import sub

from controllers.broker import Broker
from controllers.delegation import Delegator
from experiments.admission import AgentWork


def agent_work(
    broker: Broker, before: Mapping[str, AgentWork] | None = None
) -> dict[str, AgentWork] | None:
    """So far, or since `before`. None if the policy has no agents."""
    if not isinstance(broker, Delegator):
        return None
    sent, outcomes, work = broker.society.counts(), broker.outcomes, {}
    for router in broker.engine.topology.routers:
        rejected = outcomes[router, False]
        messages = sent[router, "first"], sent[router, "refresh"], sent[router, "retry"]
        figures = outcomes[router, True] + rejected, rejected, *messages
        work[router] = AgentWork(
            *(map(sub, figures, astuple(before[router])) if before else figures)
        )
    return work

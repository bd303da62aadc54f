"""All that an agent is told before it starts. It is plain data, so any process can be given it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

from controllers.bandwidth_constraints import ClassLimits
from controllers.topology import Topology

if TYPE_CHECKING:
    from controllers.signalling.agents.agent import Agent
    from controllers.signalling.agents.node import Node


@dataclass(frozen=True)
class Scheme(ABC):
    """A paper's strategy. An LSP that an agent made goes when it has been empty for `idle_s`."""

    refresh_s: float
    idle_s: float

    @property
    def trust_s(self) -> float:
        """How long a head end relies on a route after asking for its last confirmation."""
        return 3 * self.refresh_s

    @property
    def lease_s(self) -> float:
        """How long a router holds a reservation: longer than anyone relies on it."""
        return 3.5 * self.refresh_s

    @abstractmethod
    def agent(self, node: "Node") -> "Agent": ...


@dataclass(frozen=True)
class AgentConfig:
    """`topology` is the map that an IGP would give: it says nothing of loads or failures.

    With a `measure_s`, traffic that nobody reserved counts against a router's own links.
    """

    topology: Topology
    scheme: Scheme
    limits: ClassLimits
    php: bool = True
    scale: float = 1.0
    measure_s: float | None = None

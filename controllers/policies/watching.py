"""A policy that also acts between requests, on the links' measured loads."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from controllers.controls import Controls, Measurement
from controllers.network import Network
from controllers.policies.base import Policy
from controllers.topology import Arc, Path


@dataclass(frozen=True)
class Move:
    name: str
    path: Path
    why: str


@dataclass(frozen=True)
class Signal:
    """Something about a link that is worth a line in the log."""

    arc: Arc
    why: str


class Watcher(Policy):
    default_controls = Controls(measurement=Measurement())

    @abstractmethod
    def watch(self, network: Network, loads_bps: Sequence[float | None]) -> Iterable[Move | Signal]:
        """Answer a reading: each arc's load by its index, in the topology's own units, or None.

        The engine checks all of the moves, and then makes them in order, make-before-break.
        """

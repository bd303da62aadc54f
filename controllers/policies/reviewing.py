"""A policy that also looks over all the LSPs from time to time, and may move any of them."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence

from controllers.lsp import Request
from controllers.network import Network
from controllers.policies.base import Policy
from controllers.policies.watching import Move


class Reviewer(Policy):
    @property
    @abstractmethod
    def delay_s(self) -> float:
        """How long after a change to the LSPs or the links the next review comes."""

    def prepare(self) -> None:
        """Do what is slow, before any traffic runs."""

    def turn(self, request: Request) -> float:
        """Of LSPs of one priority that are down, those with a lower figure are placed first."""
        return 0

    @abstractmethod
    def review(self, network: Network, down: Sequence[Request] = ()) -> Iterable[Move]:
        """The engine checks all of the moves, and then makes them in order, make-before-break.

        After any move it tries again to place the LSPs that are `down`, in the order given.
        """

"""A policy that follows the stream of requests, and not only those that it is asked to route."""

import random
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable

from controllers.ledger import Ledger
from controllers.lsp import Request
from controllers.policies.base import Policy
from controllers.topology import Path

Holdings = Callable[[], Iterable[tuple[Request, Path]]]
"""Gives all that is reserved now, as each request with its path."""


class Learner(Policy):
    """It must not change the ledger that it is shown."""

    usage: Counter[str]
    """How many requests arrived while each of its schemes was in use."""

    @property
    @abstractmethod
    def scheme(self) -> str:
        """The name of the scheme in use."""

    @abstractmethod
    def arrived(
        self, request: Request, ledger: Ledger, holdings: Holdings, rng: random.Random
    ) -> None:
        """A request is about to be decided on."""

    @abstractmethod
    def refused(self, name: str) -> None: ...

    @abstractmethod
    def ended(self, name: str) -> None: ...

"""JOINED: What a policy is, and what it may answer.

A policy that also acts between requests, on the links' measured loads.

A policy that also looks over all the LSPs from time to time, and may move any of them.

A policy that follows the stream of requests, and not only those that it is asked to route.

A policy that chooses among LSP pairs, as in Kuribayashi's *Optimal LSP selection method*.
"""

import random
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from controllers.controls import Controls, Measurement
from controllers.lsp import Request
from controllers.network import Network
from controllers.ted import TeDatabase
from controllers.topology import Arc, Path


@dataclass(frozen=True)
class Accept:
    """Place the request on `path`, after moving the LSPs named in `moves`, in that order.

    A live lab's log gives `why`, beside what it can tell from the links.
    """

    path: Path | Sequence[str]
    moves: Mapping[str, Path | Sequence[str]] = field(default_factory=dict)
    why: str = ""


@dataclass(frozen=True)
class Reject:
    reason: str


Decision = Accept | Reject


class Policy(ABC):
    """Chooses paths. The constructor's keyword arguments are the options a scenario may give."""

    labelled: ClassVar[bool] = True
    """False for plain IP forwarding, which can only follow shortest paths."""

    overbook: bool = False
    """Whether the engine lets this policy reserve more than a link's capacity."""

    time_limit_s: float | None = 20.0
    """How long one decision of a policy of your own may take. None is no limit."""

    default_controls: ClassVar[Controls] = Controls()
    """What the engine does around a built-in policy, unless a scenario says otherwise."""

    @abstractmethod
    def place(self, network: Network, request: Request) -> Decision:
        """Decide on a new request, or on one whose path has failed or may be improved."""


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
        self, request: Request, ted: TeDatabase, holdings: Holdings, rng: random.Random
    ) -> None:
        """A request is about to be decided on."""

    @abstractmethod
    def refused(self, name: str) -> None: ...

    @abstractmethod
    def ended(self, name: str) -> None: ...


@dataclass(slots=True)
class LspPair:
    """Two LSPs on one path, as a request sees them: `back` is from its destination to its source.

    A pair that is down has nothing free.
    """

    name: str
    bandwidth_bps: int
    back_bps: int
    free_bps: int
    free_back_bps: int
    delay_s: float

    def fits(self, request: Request) -> bool:
        """Whether it has room both ways, and is within the permitted delay."""
        return (
            request.bandwidth_bps <= self.free_bps
            and (request.back_bps or 0) <= self.free_back_bps
            and (request.max_delay_s is None or self.delay_s <= request.max_delay_s)
        )


class PairPolicy(Policy):
    """Two-way requests get the pair that `select` gives, or nothing. The rest is as in `cspf`."""

    def place(self, network: Network, request: Request) -> Decision:
        path = network.shortest_path(request.source, request.destination, request.bandwidth_bps)
        return Accept(path) if path else Reject(network.why_no_path(request))

    @abstractmethod
    def select(
        self, pairs: Sequence[LspPair], request: Request, rng: random.Random
    ) -> LspPair | None:
        """One of the pairs that fits, or None to refuse. They are in the order of their set-up."""


def least(
    pairs: Sequence[LspPair], request: Request, key: Callable[[LspPair], float], rng: random.Random
) -> LspPair | None:
    """Of the pairs that fit, the one with the least `key`. Chance decides between equals."""
    fitting = [pair for pair in pairs if pair.fits(request)]
    if len(fitting) > 1:
        lowest = min(map(key, fitting))
        fitting = [pair for pair in fitting if key(pair) == lowest]
    if len(fitting) > 1:  # `choice` may differ from one version of Python to the next.
        return fitting[int(rng.random() * len(fitting))]
    return fitting[0] if fitting else None

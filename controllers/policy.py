"""The interface of a policy, and the answers that it may give.

Every policy places requests. The subclasses here add to that: a `Watcher` acts on measured loads, a
`Reviewer` looks over all the LSPs, a `Learner` follows the stream of requests, and a `PairPolicy`
chooses among LSP pairs.
"""

import random
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal

from controllers.controls import Controls, Measurement
from controllers.equal_cost import equal_cost_routes
from controllers.lsp import Request
from controllers.memory import value
from controllers.network import Network
from controllers.ted import TeDatabase
from controllers.topology import Arc, Path


@dataclass(frozen=True)
class Accept:
    """Place the request on `path`, after moving the LSPs named in `moves`, in that order.

    A live lab's log shows `why`, together with what the state of the links explains.
    """

    path: Path | Sequence[str]
    moves: Mapping[str, Path | Sequence[str]] = field(default_factory=dict)
    why: str = ""


@dataclass(frozen=True)
class Multipath:
    """Divide the request over several paths: `paths` has pairs of a path and its share.

    Each path gets an LSP with its share of the bandwidth. Only the shares' proportions count. What
    needs one path, such as a configured LSP, takes the path with the largest share that fits it.
    """

    paths: Sequence[tuple[Path | Sequence[str], float]]
    why: str = ""


@dataclass(frozen=True)
class Reject:
    reason: str


Decision = Accept | Multipath | Reject

NotificationKind = Literal[
    "placed",
    "rejected",
    "moved",
    "relabelled",
    "bypassed",
    "down",
    "released",
    "resized",
    "not resized",
    "reduced",
    "restored",
    "preempted",
]


@value
class Notification:
    """Something that happened to an LSP or a request, with the path that it has afterwards."""

    what: NotificationKind
    name: str
    path: Path | None = None
    why: str = ""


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

    def notified(self, notification: Notification) -> None:  # noqa: B027
        """Learn what has become of a request, or of a configured or shared LSP."""


class EqualCostPolicy(Policy):
    """Plain IP, in which each router divides traffic equally over its equal-cost next hops."""

    labelled = False
    overbook = True

    def place(self, network: Network, request: Request) -> Decision:
        """The routers decide, so this only names the path that gets the largest share."""
        routes = equal_cost_routes(network._ted)
        if routes and routes.held is not None:  # Working links do not prove that there is a route.
            for way in request.ways:
                if not routes.main_path(way.source, way.destination):
                    return Reject(f"{way.source} has no route that reaches {way.destination}")
        path = routes and routes.main_path(request.source, request.destination)
        return Accept(path) if path else Reject(network.why_no_path(request))


@dataclass(frozen=True)
class Move:
    """Move the LSP `name` to `path`, make-before-break. The log shows `why`.

    `name` may also be one of `Network.requests`. All of it then moves, and may be divided anew.
    """

    name: str
    path: Path | Sequence[str] | Multipath
    why: str = ""


@dataclass(frozen=True)
class Resize:
    """Give a configured LSP, or one of `Network.requests`, another reservation.

    If its path has too little free, the policy is asked for another. If that fails, it stays as is.
    """

    name: str
    bandwidth_bps: int
    why: str = ""


@dataclass(frozen=True)
class SetMetrics:
    """Give some arcs another IGP metric."""

    metrics: Mapping[Arc, int]
    why: str


@dataclass(frozen=True)
class SetMidpoints:
    """From now on, just these pairs of routers send by way of a third. It needs segment routing."""

    midpoints: Mapping[tuple[str, str], str]
    why: str


@dataclass(frozen=True)
class Signal:
    """A remark on a link, for the log. A `warning` also goes at the top of the results, once."""

    arc: Arc
    why: str
    warning: str = ""


Action = Move | Resize | SetMetrics | SetMidpoints | Signal
"""What a policy may do between requests. The engine checks and does each in turn."""


class Watcher(Policy):
    """A policy that also acts between requests, on the links' measured loads."""

    default_controls = Controls(measurement=Measurement())

    @abstractmethod
    def watch(self, network: Network, loads_bps: Sequence[float | None]) -> Iterable[Action]:
        """Answer a reading: each arc's load by its index, in the topology's own units, or None."""


class Reviewer(Policy):
    """A policy that also looks over all the LSPs from time to time, and may move any of them."""

    delay_s: float = 1.0
    """How long after a change to the LSPs or the links the next review comes."""

    def prepare(self) -> None:
        """Do any slow preparation. This is called before traffic runs."""

    def expect(self, network: Network, requests: Sequence[Request]) -> None:
        """These requests of a scenario are about to arrive together, as a traffic matrix does."""

    def turn(self, request: Request) -> float:
        """A sort key: among LSPs of one priority that are down, the lowest is placed first."""
        return 0

    @abstractmethod
    def review(self, network: Network, down: Sequence[Request] = ()) -> Iterable[Action]:
        """After any action the engine tries again to place the LSPs that are `down`, in order."""


Holdings = Callable[[], Iterable[tuple[Request, Path]]]
"""Gives every present reservation, as a request with its path."""


class Learner(Policy):
    """A policy that is told of every request, and not only asked to route some.

    It must not change the TE database that it is shown.
    """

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
    """Two LSPs on one path, as a request sees them: `back` is against the request's direction.

    A pair that is down has nothing free.
    """

    name: str
    bandwidth_bps: int
    back_bps: int
    free_bps: int
    free_back_bps: int
    delay_s: float

    def fits(self, request: Request) -> bool:
        """Whether the pair has the bandwidth free both ways, and is within the permitted delay."""
        return (
            request.bandwidth_bps <= self.free_bps
            and (request.back_bps or 0) <= self.free_back_bps
            and (request.max_delay_s is None or self.delay_s <= request.max_delay_s)
        )


class PairPolicy(Policy):
    """A policy that chooses among LSP pairs, as in Kuribayashi's *Optimal LSP selection method*.

    A two-way request gets the pair that `select` gives, or is refused. The rest is as in `cspf`.
    """

    def place(self, network: Network, request: Request) -> Decision:
        path = network.shortest_path(request.source, request.destination, request.bandwidth_bps)
        return Accept(path) if path else Reject(network.why_no_path(request))

    @abstractmethod
    def select(
        self, pairs: Sequence[LspPair], request: Request, rng: random.Random
    ) -> LspPair | None:
        """One of the pairs that fits, or None to refuse. The oldest pair comes first."""


def least(
    pairs: Sequence[LspPair], request: Request, key: Callable[[LspPair], float], rng: random.Random
) -> LspPair | None:
    """Of the pairs that fit, the one with the least `key`. A tie is broken at random."""
    fitting = [pair for pair in pairs if pair.fits(request)]
    if len(fitting) > 1:
        lowest = min(map(key, fitting))
        fitting = [pair for pair in fitting if key(pair) == lowest]
    if len(fitting) > 1:  # `choice` may differ from one version of Python to the next.
        return fitting[int(rng.random() * len(fitting))]
    return fitting[0] if fitting else None

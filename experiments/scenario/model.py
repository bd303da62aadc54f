"""A checked scenario, as plain data. Rates are as written, before `scale` divides them."""

import itertools
import math
import random
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import Any, Generic, TypeVar

from controllers.addressing import Addressing
from controllers.loading.spec import PolicySpec
from controllers.lsp import Request, TrafficClass
from controllers.memory import Immutable
from controllers.tables import Fec, MplsConfig
from controllers.ted import Metrics
from controllers.topology import Topology
from testbed.patterns import CONSTANT, Pattern, Step
from testbed.streams import Stream

T = TypeVar("T")

_DIGITS = 6  # Times are whole microseconds, which hides how each machine rounds a logarithm.
_PARETO_SHAPE = 2.5
_GAUSSIAN = NormalDist()

HOLDINGS: dict[str, Callable[[float], float]] = {
    "exponential": lambda u: -math.log1p(-u),
    "fixed": lambda u: 1.0,
    "uniform": lambda u: 2 * u,
    "pareto": lambda u: (1 - 1 / _PARETO_SHAPE) * math.pow(1 - u, -1 / _PARETO_SHAPE),
}
"""The quantile function of each distribution of holding times, with a mean of 1."""


class Mix(Generic[T]):
    """Values, each drawn in proportion to its weight."""

    def __init__(self, weights: Mapping[T, float]) -> None:
        total = math.fsum(weights.values())
        self.shares = {value: weight / total for value, weight in weights.items() if weight}
        self._values = list(self.shares)
        self._bounds = list(itertools.accumulate(self.shares.values()))[:-1]

    def pick(self, uniform: float) -> T:
        return self._values[bisect_right(self._bounds, uniform)]


@dataclass(frozen=True)
class Phase:
    start_s: float
    stop_s: float
    arrivals_per_s: float


@dataclass(frozen=True)
class TimedRequest:
    """`via` names the scenario's LSPs that the request must use, if any."""

    start_s: float
    stop_s: float
    request: Request
    via: tuple[str, ...] = ()


@dataclass(frozen=True)
class DemandPattern:
    """Two-way requests, which take their mean sizes (forward, reverse) from `means_bps` in turn.

    Each size is Gaussian, with the share `spread` of its mean as the standard deviation.
    """

    means_bps: tuple[tuple[int, int], ...]
    spread: float
    max_delays_s: Mix[float | None]

    def size(self, mean_bps: int, uniform: float) -> int:
        """At least 1 bit/s, however far out the draw is."""
        deviation = _GAUSSIAN.inv_cdf(uniform or math.ulp(0))
        return max(1, round(mean_bps * (1 + self.spread * deviation)))


@dataclass(frozen=True)
class RequestStream:
    """Bandwidth requests with Poisson arrivals, drawn from a seed.

    A share `reducible` of the requests can be reduced to the share `minimum` of their size.

    Only `Random.random` is used, since no other method gives the same numbers in every version of
    Python. Each request uses the same count of random numbers, so changing one setting leaves the
    other draws as they were.
    """

    name: str
    phases: tuple[Phase, ...]
    holding_s: float
    distribution: str
    sizes_bps: tuple[int, int]
    pairs: Mix[tuple[str, str]]
    priorities: Mix[int]
    classes: Mix[TrafficClass]
    reducible: float
    minimum: float
    pattern: DemandPattern | None = None

    @property
    def expected(self) -> float:
        """The mean number of requests."""
        return math.fsum(p.arrivals_per_s * (p.stop_s - p.start_s) for p in self.phases)

    def draw(self, seed: int) -> Iterator[TimedRequest]:
        """The requests in order of arrival. Other streams in the scenario make no difference."""
        uniform = random.Random(f"{seed} {self.name}").random
        least, most = self.sizes_bps
        for number, start in enumerate(self._arrivals(uniform), start=1):
            holding = self.holding_s * HOLDINGS[self.distribution](uniform())
            back = max_delay = None
            if pattern := self.pattern:
                means = pattern.means_bps[(number - 1) % len(pattern.means_bps)]
                size, back = pattern.size(means[0], uniform()), pattern.size(means[1], uniform())
                max_delay = pattern.max_delays_s.pick(uniform())
            else:
                size = least + int(uniform() * (most - least + 1))
            request = Request(
                f"{self.name}-{number}",
                *self.pairs.pick(uniform()),
                bandwidth_bps=size,
                priority=self.priorities.pick(uniform()),
                traffic_class=self.classes.pick(uniform()),
                minimum_bps=math.ceil(size * self.minimum) if uniform() < self.reducible else None,
                back_bps=back,
                max_delay_s=max_delay,
            )
            yield TimedRequest(start, round(start + max(holding, 10**-_DIGITS), _DIGITS), request)

    def _arrivals(self, uniform: Callable[[], float]) -> Iterator[float]:
        for phase in self.phases:
            now = phase.start_s
            while phase.arrivals_per_s:
                now -= math.log1p(-uniform()) / phase.arrivals_per_s
                if (start := round(now, _DIGITS)) >= phase.stop_s:
                    break  # A Poisson process is memoryless, so each phase starts anew.
                yield start


@dataclass(frozen=True)
class Flow(Immutable):
    """A flow's traffic, and the request that the policy gets for it."""

    request: Request
    fec: Fec
    rate_bps: int | None
    start_s: float
    stop_s: float
    tcp: bool
    payload: int
    port: int
    phase: float
    """From 0 to 1. The phases of consecutive flows are spread evenly."""
    via: tuple[str, ...] = ()
    """The scenario's LSPs that the flow must use, if it names any."""
    silent: bool = False
    """A request that is too short or too slow for iperf is reserved, and sends nothing."""
    pattern: Pattern = CONSTANT
    size_bytes: int | None = None
    rate_changes: tuple[Step, ...] = ()
    """Pairs of a time, counted from the start of the run, and a new rate."""
    streams: int = 1
    matched: bool = False
    """Whether `via` comes from the `match` of those LSPs, and not from the flow's own key."""
    in_series: bool = False
    """Whether it is a demand of a series, whose reservation follows its rate from step to step."""

    @property
    def peak_bps(self) -> float:
        """The flow's highest rate. A TCP flow with no rate counts as 0."""
        return max([self.rate_bps or 0, *(rate for _, rate in self.rate_changes)])

    def rate_at(self, at_s: float) -> float | None:
        past = bisect_right(self.rate_changes, (at_s, math.inf))
        return self.rate_changes[past - 1][1] if past else self.rate_bps

    def demand_at(self, at_s: float) -> int:
        """The bandwidth that it asks for then."""
        return int(self.rate_at(at_s) or 0) if self.in_series else self.request.bandwidth_bps

    @property
    def name(self) -> str:
        return self.request.name


@dataclass(frozen=True)
class LinkEvent:
    """From `at_s` on, exactly these links are down. `of_group` if it names shared-risk groups."""

    at_s: float
    description: str
    is_failure: bool
    failed_links: frozenset[int]
    of_group: bool = False


@dataclass(frozen=True)
class MetricChange:
    """New metrics for some arcs, by index. `values` has the fields of `Metrics` that change."""

    subject: str
    arcs: tuple[int, ...]
    values: tuple[tuple[str, int | None], ...]

    def applied(self, metrics: Sequence[Metrics]) -> dict[int, Metrics]:
        values: dict[str, Any] = dict(self.values)
        return {index: metrics[index]._replace(**values) for index in self.arcs}

    @property
    def summary(self) -> str:
        """As in "metric 10 and no TE metric"."""
        words = {"igp": "metric", "te": "TE metric"}
        return " and ".join(f"{words[k]} {n}" if n else f"no {words[k]}" for k, n in self.values)


@dataclass(frozen=True)
class MetricEvent:
    at_s: float
    change: MetricChange

    @property
    def description(self) -> str:
        return f"link {self.change.subject} gets {self.change.summary}"


@dataclass(frozen=True)
class RerouteEvent:
    at_s: float
    flow: str
    path: tuple[str, ...]


@dataclass(frozen=True)
class LspEvent:
    """An LSP is configured or, with no `request`, removed."""

    at_s: float
    name: str
    request: Request | None


@dataclass(frozen=True)
class MatrixStep:
    """The time for which one matrix of a series holds. `time` is its name in its source, if any."""

    start_s: float
    stop_s: float
    time: str | None


AnyEvent = LinkEvent | MetricEvent | RerouteEvent | LspEvent


@dataclass(frozen=True)
class Scenario(Immutable):
    """`flows` are in order of admission. `document` is the scenario as one self-contained file.

    `streams` add flows that depend on the seed: see `arrivals`. A two-way request is two
    consecutive flows, and an LSP pair is one entry of `lsps`.
    """

    name: str
    description: str
    topology: Topology
    duration_s: float
    interval_s: float
    seed: int
    scale: float
    php: bool
    policies: tuple[PolicySpec, ...]
    lsps: tuple[Request, ...]
    flows: tuple[Flow, ...]
    events: tuple[AnyEvent, ...]
    document: Mapping[str, Any] = field(repr=False)
    streams: tuple[RequestStream, ...] = ()
    warm_up_s: float = 0.0
    cuts: tuple[float, ...] = ()
    """The `boundaries` of a run that ended early. Otherwise they follow from the duration."""
    transmission_time: bool = True
    mpls: MplsConfig = MplsConfig()  # noqa: RUF009
    dataplane: str | None = None
    """The one to use if the user names none."""
    steps: tuple[MatrixStep, ...] = ()
    demand_factor: float = 1.0
    """What `load` and `factor` have multiplied the demands by."""
    draws_demands: bool = False
    """Whether its demands depend on the seed. See `with_seed`."""

    @property
    def expected_requests(self) -> int:
        listed = sum(not flow.request.returning for flow in self.flows)
        return listed + round(sum(stream.expected for stream in self.streams))

    @property
    def expected_reverse_flows(self) -> int:
        """How many of the `expected_requests` are two-way, and so have a second flow."""
        listed = sum(flow.request.returning for flow in self.flows)
        return listed + round(sum(stream.expected for stream in self.streams if stream.pattern))

    @property
    def has_pairs(self) -> bool:
        """Whether any request is two-way."""
        return any(f.request.two_way for f in self.flows) or any(s.pattern for s in self.streams)

    def stream(self, flow: Flow) -> Stream:
        """The flow's traffic as it is really sent."""
        request = flow.request
        return Stream(
            source=request.source,
            destination=request.destination,
            address=Addressing(self.topology).fec_address(flow.fec),
            port=flow.port,
            rate_bps=flow.rate_bps and flow.rate_bps / self.scale,
            payload=flow.payload,
            tcp=flow.tcp,
            traffic_class=request.traffic_class,
            pattern=flow.pattern.thinned(self.scale),
            seed=f"{self.seed} {flow.name}",
            rate_changes=tuple(
                (at_s - flow.start_s, rate / self.scale) for at_s, rate in flow.rate_changes
            ),
            size_bytes=flow.size_bytes and math.ceil(flow.size_bytes / self.scale),
            streams=flow.streams,
        )

    def until(self, end_s: float) -> "Scenario":
        """The part that was played, if a run ended at `end_s`. Later flows are left as they are."""
        flows = tuple(
            replace(flow, stop_s=end_s) if flow.start_s <= end_s < flow.stop_s else flow
            for flow in self.flows
        )
        return replace(
            self,
            duration_s=end_s,
            warm_up_s=min(self.warm_up_s, end_s),
            flows=flows,
            events=tuple(event for event in self.events if event.at_s <= end_s),
            steps=tuple(step for step in self.steps if step.stop_s <= end_s),
            cuts=(*(cut for cut in self.boundaries() if cut < end_s), end_s),
        )

    def boundaries(self) -> list[float]:
        """The start of each interval of a time series, and the end of the last."""
        if self.cuts:
            return list(self.cuts)
        count = max(1, round(self.duration_s / self.interval_s))
        return [*(round(i * self.interval_s, 6) for i in range(count)), self.duration_s]

"""A checked scenario, as plain data. Rates are as written, before `scale` divides them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from controllers.addressing import Addressing
from controllers.lsp import Request
from controllers.policies.loading import PolicySpec
from controllers.tables import Fec
from controllers.topology import Topology
from experiments.requests import RequestStream
from testbed.patterns import CONSTANT, Pattern, Step
from testbed.streams import Stream


@dataclass(frozen=True)
class Flow:
    """Traffic, and the request that the policy is asked on its behalf."""

    request: Request
    fec: Fec
    rate_bps: int | None
    start_s: float
    stop_s: float
    tcp: bool
    payload: int
    port: int
    phase: float
    """From 0 to 1, and spread evenly over any run of flows."""
    via: tuple[str, ...] = ()
    """The scenario's LSPs that it is to ride, if it names any."""
    silent: bool = False
    """A request that is too short or too slow for iperf is reserved, and sends nothing."""
    pattern: Pattern = CONSTANT
    size_bytes: int | None = None
    rate_changes: tuple[Step, ...] = ()
    """Their times are from the start of the run."""

    @property
    def peak_bps(self) -> float:
        """The highest of its rates. TCP that has none counts as 0."""
        return max([self.rate_bps or 0, *(rate for _, rate in self.rate_changes)])

    def rate_at(self, at_s: float) -> float | None:
        changes = (rate for since_s, rate in reversed(self.rate_changes) if since_s <= at_s)
        return next(changes, self.rate_bps)

    @property
    def name(self) -> str:
        return self.request.name


@dataclass(frozen=True)
class LinkEvent:
    """From `at_s` on, exactly these links are down."""

    at_s: float
    description: str
    is_failure: bool
    failed_links: frozenset[int]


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
class Scenario:
    """`flows` are in order of admission. `document` is the scenario as one self-contained file.

    `streams` add flows that depend on the seed: see `arrivals`. A two-way request is two flows,
    one straight after the other, and an LSP pair is one entry of `lsps`.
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
    events: tuple[LinkEvent | RerouteEvent | LspEvent, ...]
    document: Mapping[str, Any] = field(repr=False)
    streams: tuple[RequestStream, ...] = ()
    warm_up_s: float = 0.0
    cuts: tuple[float, ...] = ()
    """The `boundaries`, where they do not follow from the duration."""
    transmission_time: bool = True

    @property
    def expected_requests(self) -> int:
        listed = sum(not flow.request.returning for flow in self.flows)
        return listed + round(sum(stream.expected for stream in self.streams))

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
        )

    def until(self, end_s: float) -> "Scenario":
        """The part that was played when a run ended early. Later flows are left as they are."""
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
            cuts=(*(cut for cut in self.boundaries() if cut < end_s), end_s),
        )

    def boundaries(self) -> list[float]:
        """The start of each interval of a time series, and the end of the last."""
        if self.cuts:
            return list(self.cuts)
        count = max(1, round(self.duration_s / self.interval_s))
        return [*(round(i * self.interval_s, 6) for i in range(count)), self.duration_s]

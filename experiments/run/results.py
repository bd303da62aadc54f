"""What a run yields. These classes are the format of result.json; see docs/reference/results.md.

Rates are those really sent or simulated, after `scale`. What was not measured is None.
"""

from dataclasses import dataclass, field, fields
from datetime import datetime
from functools import cache
from typing import TYPE_CHECKING, Any, Literal

from controllers.dataplanes.kinds import dataplane_kind
from controllers.lsp import forward_name
from experiments.build import FORMAT
from experiments.run.admission_results import AdmissionStatistics
from experiments.run.message_log import SignallingLog
from experiments.run.optimum_gap import OptimumGap, StepGap
from testbed.delivery import PARTIAL, Delivery, loss_percent

if TYPE_CHECKING:
    from _typeshed import DataclassInstance


FaultKind = Literal["router", "iperf", "policy", "interrupt", "disk", "lab"]

_JSON_NAMES = {"source": "from", "destination": "to", "traffic_class": "class"}
_PLAIN_TYPES = frozenset([str, int, bool, type(None)])


@dataclass(frozen=True)
class Hop:
    """What one router does to a flow's packets. `link` counts from 1, in the topology's order.

    `protection` is "link" or "node" if the flow survives a failure of that link, or also of the
    next router. `shortfalls` has a reason for each way in which that is less than it asked for.
    """

    router: str
    operation: str
    labels_in: list[int]
    labels_out: list[int]
    link: int | None
    bypass: list[str] | None
    protection: str | None = None
    shortfalls: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class PathShare:
    """One path of a divided flow. `labels` are those that the ingress puts on, top first."""

    path: list[str]
    links: list[int]
    labels: list[int]
    share_percent: float


@dataclass(frozen=True, kw_only=True)
class FlowResult(Delivery):
    """`reason` says why the flow was rejected, or ended without a path.

    Each direction of a two-way request is a flow, and the other direction is its `partner`. A
    `skipped` flow was neither admitted nor rejected, because the run ended early.

    A divided flow lists the largest of its `path_count` paths in `paths`. Its `path` and `hops`
    are those of the largest. Its `lsps` are `parallel` if they share it, and otherwise a chain.
    """

    name: str
    source: str
    destination: str
    traffic_class: str
    priority: int
    protocol: str
    rate_bps: float | None
    reserve_bps: float
    start_s: float
    stop_s: float
    protect: bool
    protection: str | None = None
    protect_bandwidth: bool = False
    address: str
    port: int
    payload: int
    pattern: str = "constant"
    size_bytes: int | None = None
    streams: int = 1
    admitted: bool
    preempted: bool = False
    reduced: bool = False
    silent: bool = False
    reason: str | None
    path: list[str] | None
    hops: list[Hop]
    paths: list[PathShare] = field(default_factory=list)
    path_count: int | None = None
    mean_hops: float | None = None
    standby_paths: list[list[str]] = field(default_factory=list)
    hop_by_hop: bool = False
    lsps: list[str] = field(default_factory=list)
    parallel: bool = False
    partner: str | None = None
    skipped: bool = False

    @property
    def is_reverse(self) -> bool:
        """Whether this is the second flow of a two-way request."""
        return self.partner == forward_name(self.name)


@dataclass(frozen=True)
class LinkResult:
    """One direction of a link. `reserved_bps` is the peak. Queue lengths are in packets.

    `backup_bps` is the most that bypasses and standby paths reserved; `reserved_bps` includes it.
    For each interval, `series` has the load, `queue_series` the mean queue length, and
    `drop_series` the packets dropped.
    """

    link: int
    source: str
    destination: str
    capacity_bps: float
    reserved_bps: float
    load_bps: float
    utilization_percent: float
    packets: int
    dropped: int
    dropped_by_class: dict[str, int]
    series: list[float]
    queue_mean: float = 0.0
    queue_max: float = 0.0
    queue_series: list[float] = field(default_factory=list)
    drop_series: list[int] = field(default_factory=list)
    backup_bps: float = 0.0


@dataclass
class AutoBandwidthResult:
    """An LSP with auto-bandwidth. `flow` is the flow that it was made for, if it was.

    At each of `times_s`, `measured_series` has the last reading of its traffic, and
    `reserved_series` what it reserved from then on, which is 0 while it is down.
    """

    name: str
    source: str
    destination: str
    flow: str | None
    interval_s: float
    resizes: int = 0
    refusals: int = 0
    times_s: list[float] = field(default_factory=list)
    reserved_series: list[float] = field(default_factory=list)
    measured_series: list[float | None] = field(default_factory=list)


@dataclass(frozen=True)
class Event:
    """`what` is `topology` for a failure or repair, and otherwise says what happened to `flow`.

    Without a `flow`, the event is about the LSP that `why` names, or for a `signal` about the link.
    """

    at_s: float
    what: str
    flow: str | None
    path: list[str] | None
    why: str


@dataclass(frozen=True)
class Timing:
    """`converged_s` is how long routers that run a routing protocol took to find their routes."""

    up_s: float | None
    placement_s: float
    down_s: float | None
    converged_s: float | None = None


@dataclass(frozen=True)
class Totals:
    """Delay is a mean over packets, hops over admitted flows, and throughput over the run."""

    admitted: int
    rejected: int
    sent: int
    received: int
    loss_percent: float | None
    delay_ms: float | None
    hops: float | None
    throughput_bps: float


@dataclass(frozen=True)
class Fault:
    """What went wrong in a policy's run. `at_s` is None if nothing had been measured."""

    policy: str
    kind: FaultKind
    cause: str
    at_s: float | None

    @property
    def warning(self) -> str:
        """The warning for a policy that has no figures."""
        return f"{PARTIAL}: there are no figures for {self.policy}: {self.cause}."


@dataclass(frozen=True, kw_only=True)
class Run:
    """`trusted` is false when the machine could not keep up; `warnings` then says how.

    A `partial` run ended early, and its figures go up to the time of its `fault`.
    """

    policy: str
    dataplane: str
    simulated: bool
    vm: bool = False
    virtual_time: bool = False
    seed: int
    scale: float
    transmission_time: bool = True
    ttl: str = "short-pipe"
    diffserv: str = "l-lsp"
    explicit_null: bool = False
    delay_applied: bool
    trusted: bool
    partial: bool = False
    fault: Fault | None = None
    warnings: list[str]
    timing: Timing
    totals: Totals
    admission: AdmissionStatistics
    optimum: OptimumGap | None = None
    steps: list[StepGap] = field(default_factory=list)
    intervals_s: list[float]
    flows: list[FlowResult]
    links: list[LinkResult]
    auto_bandwidth: list[AutoBandwidthResult] = field(default_factory=list)
    events: list[Event]
    signalling: SignallingLog | None = None

    @property
    def ended_s(self) -> float | None:
        """Where the figures of a partial run end."""
        return self.fault.at_s if self.fault else None

    @property
    def how(self) -> str:
        return how_made(self.dataplane, self.vm, self.virtual_time)


@dataclass(frozen=True, kw_only=True)
class Result:
    """`partial` is true when a policy's run did not finish, or lacks a file; `faults` says why."""

    format: int = FORMAT
    created: str
    partial: bool
    faults: list[Fault] = field(default_factory=list)
    intervals_s: list[float]
    versions: dict[str, str | None]
    scenario: dict[str, Any]
    runs: list[Run]

    def to_json(self) -> dict[str, Any]:
        return as_json(self)


def how_made(dataplane: str, vm: bool, virtual_time: bool) -> str:
    """Where a run's figures come from, in a few words."""
    if dataplane_kind(dataplane).simulated:
        return "simulated with a fluid model"
    where = " in the lab VM" * vm + ", in virtual time" * virtual_time
    return f"measured on real packets ({dataplane}{where})"


def timestamp() -> str:
    """The current time, in the form of a result's `created`."""
    return datetime.now().astimezone().isoformat(timespec="seconds")


def as_json(result: "DataclassInstance") -> dict[str, Any]:
    data = {}
    for attribute, key in _keys(type(result)):
        value = getattr(result, attribute)
        if (kind := type(value)) is float:
            value = value if value.is_integer() else round(value, 6)  # Rounding is slow.
        elif kind not in _PLAIN_TYPES:
            value = _plain(value)
        data[key] = value
    return data


@cache
def _keys(kind: "type[DataclassInstance]") -> list[tuple[str, str]]:
    """Each attribute with its JSON key. The name comes first and series last, for easy reading."""
    names = [each.name for each in fields(kind) if each.name != "workings"]
    names.sort(key=lambda name: (name != "name", name.endswith("series")))
    return [(name, _JSON_NAMES.get(name, name)) for name in names]


def _plain(value: Any, rounding: bool = True) -> Any:
    """A value as JSON data. Numbers in a mapping are not rounded, since it may hold a scenario."""
    if isinstance(value, float):
        return round(value, 6) if rounding else value
    if isinstance(value, list):
        if value and hasattr(type(value[0]), "__dataclass_fields__"):
            return list(map(as_json, value))
        return [x if type(x) in _PLAIN_TYPES else _plain(x, rounding) for x in value]
    if isinstance(value, dict):
        return {key: _plain(item, rounding=False) for key, item in value.items()}
    if isinstance(value, tuple):
        return tuple(_plain(item, rounding=False) for item in value)
    return as_json(value) if hasattr(value, "__dataclass_fields__") else value


def total(flows: list[FlowResult], duration_s: float) -> Totals:
    sent, received = sum(flow.sent for flow in flows), sum(flow.received for flow in flows)
    timed = [(flow.delay_ms.mean, flow.received) for flow in flows if flow.delay_ms]
    packets = sum(count for _, count in timed)
    hops = [flow.mean_hops or len(flow.path) - 1 for flow in flows if flow.path]
    admitted = sum(flow.admitted for flow in flows)
    bits = sum(
        (flow.throughput_bps or 0) * (flow.completion_s or flow.stop_s - flow.start_s)
        for flow in flows
    )
    return Totals(
        admitted=admitted,
        rejected=len(flows) - admitted - sum(flow.skipped for flow in flows),
        sent=sent,
        received=received,
        loss_percent=loss_percent(sent, received),
        delay_ms=sum(mean * count for mean, count in timed) / packets if packets else None,
        hops=sum(hops) / len(hops) if hops else None,
        throughput_bps=bits / duration_s,
    )

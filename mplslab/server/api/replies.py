"""The API's replies. Rates are those of the topology, even if the lab runs scaled down.

A class's name without `Reply` is its schema's name in the OpenAPI document, and must not change.
"""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from controllers.tables import DiffServ, TtlModel
from controllers.te.requests import State

_NAMES = {"source": "from", "destination": "to", "traffic_class": "class"}


class ReplyModel(BaseModel):
    model_config = ConfigDict(
        alias_generator=lambda name: _NAMES.get(name, name), populate_by_name=True
    )


class ProblemReply(ReplyModel):
    kind: Literal["token", "input", "refused", "setup", "failure"]
    error: str


class EventReply(ReplyModel):
    time: float = Field(description="Seconds since 1970")
    kind: Literal["lsp", "request", "link", "router", "lab"]
    what: str
    name: str | None
    path: list[str] | None = Field(description="The path of the LSP or request after the event")
    why: str


class BypassReply(ReplyModel):
    protects: int = Field(description="The protected link")
    path: list[str]
    links: list[int]
    labels: list[int] = Field(description="The label on top on each link, until it is popped")
    in_use: bool


class StandbyReply(ReplyModel):
    lsp: str
    path: list[str]
    links: list[int]
    labels: list[int] = Field(description="The label on each link, until it is popped")


class ProtectedHopReply(ReplyModel):
    link: int
    source: str
    destination: str
    protection: Literal["link", "node"] | None = Field(
        description="Whether the traffic survives a failure of the link, or also of the next router"
    )
    shortfalls: list[str] = Field(description="Why that is less than was asked for, if it is")


class AutoBandwidthReply(ReplyModel):
    interval_s: float
    threshold: float
    minimum_bps: int
    maximum_bps: int | None
    overflow: int | None
    active: bool = Field(description="False for a request without an LSP of its own to resize")
    refusal: str | None = Field(description="Why it could not get the size that it still needs")


class DemandReply(ReplyModel):
    name: str
    source: str
    destination: str
    bandwidth_bps: int
    minimum_bps: int | None
    traffic_class: str
    priority: int
    hold_priority: int
    protect: bool
    protection: Literal["link", "node", "path"] | None = Field(description="The kind asked for")
    protect_bandwidth: bool
    include: list[str] = Field(description="Each link must have one of these colours, if any")
    exclude: list[str] = Field(description="Colours that no link may have")
    via: list[str] = Field(description="Loose hops")
    auto_bandwidth: AutoBandwidthReply | None
    police: bool
    state: State
    path: list[str] | None
    links: list[int] = Field(description="The path's links, which tell parallel ones apart")
    address: str | None = Field(description="Packets to this address use it")
    partner: str | None = Field(description="The other direction, if it is two-way")
    max_delay_s: float | None = Field(description="The permitted delay")
    delay_s: float | None = Field(description="The sum of the delays of its path's links")
    bypasses: list[BypassReply]
    standby_paths: list[StandbyReply]
    protected_hops: list[ProtectedHopReply] = Field(description="Empty if no LSP is protected")
    protection_warnings: list[str] = Field(description="The shortfalls, to follow its name")


class LspReply(DemandReply):
    kind: Literal["configured", "shared", "own"]
    pinned: bool
    match: str | None = Field(
        description="The traffic that it takes, as in: 10.4.0.0/16 tcp port 80"
    )
    load_share: int | None = Field(description="Its weight among parallel LSPs")
    labels: list[int] = Field(description="The label on each link, until it is popped")
    stack: list[int] = Field(description="The labels that the ingress pushes, top first")
    stacks: list[list[int]] = Field(description="The whole stack on each link, until it is empty")
    used_bps: int = Field(description="The larger of `requested_bps` and `measured_bps`")
    requested_bps: int = Field(description="The total bandwidth of the requests on it")
    measured_bps: int = Field(description="Its traffic at the ingress, in the last reading if any")
    requests: list[str]


class PathShareReply(ReplyModel):
    path: list[str]
    links: list[int]
    share_percent: float


class LinkShareReply(ReplyModel):
    link: int
    source: str
    destination: str
    share_percent: float = Field(description="Of the request's traffic, over all of its paths")


class RequestReply(DemandReply):
    lsps: list[str] = Field(description="The LSPs that carry it; A->B is that link's one-hop LSP")
    paths: list[PathShareReply] = Field(description="If it is divided, those with most traffic")
    path_count: int = Field(description="How many paths it takes, listed or not")
    link_shares: list[LinkShareReply] = Field(description="If it is divided, all of its links")
    stacks: list[list[int]] | None = Field(description="Under FRRouting, the labels on `links`")


class QueueReply(ReplyModel):
    delay_s: float = Field(description="The mean time from entering it to reaching the next router")
    jitter_s: float = Field(description="The standard deviation of that time")
    length: float = Field(description="The mean number of packets that waited")
    drops: int = Field(description="The packets that it dropped since the poll before")


class LinkReply(ReplyModel):
    """One direction of a link. A value that has not been measured is null."""

    link: int
    number: int | None = Field(description="Its number among parallel links, if there are any")
    source: str
    destination: str
    up: bool
    capacity_bps: int
    reserved_bps: int
    backup_bps: int = Field(description="The part of that for bypasses and standby paths")
    available_bps: dict[str, int] = Field(description="What each class may still reserve")
    load_bps: int | None
    available_peak_bps: int | None = Field(description="Capacity less the largest prediction")
    available_effective_bps: int | None = Field(description="Capacity less effective bandwidth")
    unreserved_bps: int | None = Field(description="Predicted traffic beyond the reservations")
    queues: dict[str, QueueReply] | None = Field(description="By class, from the latest poll")
    reservable_bps: int = Field(description="The most that LSPs may reserve")
    metric: int = Field(description="The IGP's cost, as it is now")
    te_metric: int | None = Field(description="The cost for LSPs. If null, that is `metric`.")
    colors: list[str]
    srlg: list[str] = Field(description="Its shared-risk link groups")


class OutcomeReply(ReplyModel):
    changes: list[EventReply] = Field(description="All that the call did, or in a what-if would do")
    what_if: bool


class LspOutcomeReply(OutcomeReply, LspReply):
    pass


class RequestOutcomeReply(OutcomeReply, RequestReply):
    pass


class MendedReply(ReplyModel):
    mended: list[str]
    note: str | None = Field(None, description="Why no table was checked, if none was")


class TrafficReply(ReplyModel):
    name: str
    source: str
    destination: str
    address: str
    protocol: Literal["udp", "tcp"]
    traffic_class: str
    rate_bps: float | None
    pattern: str = Field(description="In words, as in: bursts (1 s on, 2 s off)")
    size_bytes: int | None
    streams: int = Field(description="How many flows share the rate")
    duration_s: float
    elapsed_s: float
    running: bool
    simulated: bool
    sent: int
    received: int
    loss_percent: float | None
    delay_ms: float | None
    outage_ms: float | None
    throughput_bps: float | None = Field(description="Of payload, as iperf counts it")
    completion_s: float | None = Field(description="From the SYN until all of its bytes arrived")
    warnings: list[str]
    partial: bool = Field(default=False, description="It ended early, as one of its ends failed")
    back: "TrafficReply | None" = Field(
        default=None, description="The stream in the other direction"
    )


class EndedReply(ReplyModel):
    status: int
    timed_out: bool
    stdout: str
    stderr: str
    truncated: bool


class ApplicationReply(ReplyModel):
    """A user's own OpenFlow application, since it was last started."""

    file: str
    running: bool
    ended: str | None = Field(description="Why it does not run")
    errors: list[str] = Field(description="Its first exceptions, and what the switches refused")
    starts: int = Field(description="How often an application was started on this network")


class StatusReply(ReplyModel):
    name: str
    version: str
    topology: str
    dataplane: str
    simulated: bool
    policy: str
    signalling: str
    application: ApplicationReply | None = Field(description="Null unless it has `--controller`")
    routing: str | None = Field(description="The scheme that SPeCRA has in use")
    scale: float
    transmission_time: bool
    php: bool
    explicit_null: bool
    ttl: TtlModel
    diffserv: DiffServ
    routers: int
    links: int
    links_down: int
    lsps: int
    requests: int
    without_path: list[str]
    traffic: int = Field(description="Streams that are running")
    entries: int = Field(description="In all routers' tables, with those that are draining")
    labels: int = Field(description="In use, at all routers")
    timer_pending: bool = Field(description="Entries are draining, or LSPs are due for review")
    silent_agents: list[str]
    actions: dict[str, int] = Field(description="Counts since the controller started")
    controller_pid: int
    keeper_pid: int | None
    socket: str
    url: str | None
    token_file: str
    state_file: str
    notes: list[str]

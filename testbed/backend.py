"""The interface of a backend: the network under test, emulated or simulated.

`Backend` is the network itself. `RunBackend` adds the clock and the planned traffic of a run, and
`LiveBackend` adds what the controller of a live lab asks for. `testbed.emulated` and
`testbed.simulated` each build the network in `backend.py`, and extend it in `run.py` and `live.py`.
"""

import math
from collections import Counter
from collections.abc import Collection, Container, Generator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol

from controllers.addressing import check_size
from controllers.bandwidth_constraints import ClassLimits
from controllers.dataplanes.base import Dataplane
from controllers.dataplanes.kinds import dataplane_kind
from controllers.dataplanes.readback import RouterTable
from controllers.errors import InputError, LabError, unknown
from controllers.frr import FrrConfig
from controllers.lsp import Request, TrafficClass
from controllers.measurement.counters import Reading
from controllers.measurement.entry_rates import EntryReading
from controllers.signalling.frr import Neighbour
from controllers.signalling.transport import AgentSetup, RemoteAgents
from controllers.tables import Classifier, Entry, Fec, Key, MplsConfig
from controllers.topology import Arc, Path, Topology
from testbed.delivery import Delivery
from testbed.patterns import CONSTANT
from testbed.streams import FEWEST_PACKETS, PacketRecord, Stream

LONGEST_S = 24 * 3600
"""The longest that a live lab's stream or command may run."""

Paths = Mapping[str, Path]
"""The latest path of each flow that was admitted. Of several, it is the slowest."""
Routes = Mapping[str, Sequence[tuple[float, Mapping[Arc, float]]]]
"""For each flow, the times at which its route changed, and its share on each arc from then."""


@dataclass(frozen=True)
class BackendConfig:
    """What to build. With no `poll_s`, the links' counters are not polled."""

    topology: Topology
    dataplane: str
    scale: float = 1.0
    limits: ClassLimits = ClassLimits()  # noqa: RUF009
    poll_s: float | None = None
    vm: bool = False
    agents: AgentSetup | None = None
    transmission_time: bool = True
    mpls: MplsConfig = MplsConfig()  # noqa: RUF009
    counting: bool = False
    """Whether a run counts the traffic of its entries. A live lab always does."""
    frr: FrrConfig | None = None
    """With this, FRRouting fills the routers' tables."""
    own_controller: bool = False
    """Whether a user's OpenFlow application fills them. They then start empty."""

    def __post_init__(self) -> None:
        mpls = dataplane_kind(self.dataplane).limit(self.mpls)
        if self.frr and self.frr.ldp:  # All classes share a route's label, so it cannot tell them.
            mpls = replace(mpls, diffserv="e-lsp")
        object.__setattr__(self, "mpls", mpls)


class Backend(Dataplane, Protocol):
    """A network with label tables, which `apply` changes, and with links that can fail."""

    def set_failed_links(self, links: frozenset[int]) -> None:
        """Take exactly these links down, and return once the routers know."""

    def entry_readings(self, routers: frozenset[str], every_s: float) -> list[EntryReading]:
        """The new readings, at once. From now on, these routers are read every `every_s`.

        In a run it works only if the `BackendConfig` has `counting`.
        """


@dataclass(frozen=True)
class PlannedFlow:
    """A flow of a run. Its times are in seconds from the start of the run.

    Its first packet comes `phase_s` after `start_s`, so that flows do not all send at once.
    """

    name: str
    stream: Stream
    fec: Fec
    start_s: float
    stop_s: float
    phase_s: float


@dataclass(frozen=True)
class ArcCount:
    """An arc's traffic, and its queue. The sequences have a figure for each interval of the run."""

    bits: Sequence[float]
    packets: int
    dropped: Mapping[TrafficClass, int]
    drops: list[int]
    lengths: list[float]
    longest: float


@dataclass(frozen=True)
class RunMeasurements:
    """What a backend measured in a run. `deliveries` are by flow name, and `arcs` by arc index."""

    deliveries: Mapping[str, Delivery]
    arcs: Sequence[ArcCount]
    doubts: Sequence[str] = ()
    """Signs that the machine could not keep up."""
    up_s: float | None = None
    """How long the network took to build."""
    records: Mapping[Stream, PacketRecord] | None = None
    """The packets of each stream. A simulation has none."""
    epoch: float = 0.0
    """When the run started, on the clock of `records`."""
    converged_s: float | None = None
    """How long FRRouting took, from the start of its first daemon, to find all routes."""


class FrrRouters(Protocol):
    """The routers of a run under FRRouting. They learn of failed links by themselves."""

    fault: str | None
    """A route or label that was wrong when the tables were last read, in words."""

    def set_metrics(self, metrics: Sequence[int]) -> None:
        """Configure each arc's OSPF cost."""

    def poll(self) -> float | None:
        """How long the routes took to follow the latest change, or None if they have yet to."""

    def entries(self) -> dict[Key, Entry]:
        """What the routers' kernels held when `poll` last gave a time."""

    def message_counts(self) -> Counter[tuple[str, str]]:
        """The messages that were sent so far, by router and by kind."""


class RunBackend(Backend, Protocol):
    """The backend of one run, for one thread. Times are in seconds from the start of the run.

    The backend owns the clock, which is real or simulated.
    """

    config: BackendConfig

    @property
    def agent_host(self) -> RemoteAgents | None:
        """The routers' agents, if they are real processes."""

    @property
    def frr_routers(self) -> FrrRouters | None: ...

    def readings(self, now: float) -> list[Reading]:
        """The link loads that were polled since the last call."""

    def update_flows(
        self, now: float, started: Sequence[PlannedFlow], running: Container[str]
    ) -> None:
        """Send the flows that were just admitted. `running` names all that have not ended."""

    def start_clock(self) -> None:
        """Start the run. The flows that were given before this call start with it."""

    def advance(self, to_s: float) -> bool:
        """Let time pass, and return whether it has reached `to_s`.

        On the real clock it returns several times a second, so that the caller can abort.
        """

    def end_interval(self) -> None:
        """Read the links' counters. Call it at time zero, and at the end of each interval."""

    def finish(self, paths: Paths) -> None:
        """Wait for the last packets, and check that the routers still hold their tables."""

    def find_dead_process(self, error: LabError) -> LabError | None:
        """If `error` comes from the death of a process, return an error that names the process."""

    def stop_early(self, cause: LabError, paths: Paths) -> float:
        """Stop after an error. Return the time up to which the figures hold, which may be 0."""

    def measurements(self, cuts: Sequence[float], paths: Paths, routes: Routes) -> RunMeasurements:
        """Call it once, after `finish` or `stop_early`. `cuts` are the intervals' boundaries."""


@dataclass(frozen=True)
class Crossing:
    """A packet as it arrived over an arc. `labels` and their `ttls` are top first.

    The simulator gives no TTLs.
    """

    arc: Arc
    labels: tuple[int, ...]
    ttls: tuple[int, ...]
    ip_ttl: int | None


@dataclass(frozen=True)
class ProbeResult:
    """The route that a probe took. `probes` is how many had to be sent.

    `host` names the router whose host got the packet, even if that is the wrong host.
    """

    crossings: tuple[Crossing, ...]
    arrived: bool
    host: str | None
    probes: int


@dataclass(frozen=True)
class Tunnel:
    """An LSP as the routers' SNMP agents report it.

    `number` counts from 1, and stays for the LSP's life. An LSP that is down has no `path`.

    The ingress puts `pushed` on the packets of `fecs`. `labels` are those that the routers after it
    keep for this LSP alone, in order. `request` has the bandwidth held now, before any `scale`.
    """

    number: int
    request: Request
    path: Path | None
    pushed: tuple[int, ...]
    labels: tuple[int, ...]
    fecs: tuple[Fec | Classifier, ...]
    ingress_only: bool = False
    """Whether the routers after the ingress know nothing of it."""
    bypasses: tuple[tuple[Path, tuple[int, ...]], ...] = ()
    standby: tuple[Path, tuple[int, ...]] | None = None
    backup_bps: int = 0
    """What its bypasses or its standby path reserve for it."""
    on_bypass: bool = False


@dataclass(frozen=True)
class ArcState:
    """An arc in the TE database, before any `scale`."""

    arc: Arc
    up: bool
    reservable_bps: int
    unreserved_bps: int


@dataclass(frozen=True)
class Notice:
    """Something for the lab's events, about one `router` or else about the lab."""

    router: str | None
    what: str
    why: str


@dataclass(frozen=True)
class ApplicationState:
    """A user's application since its latest start. `log` is the end of its `lines` of output."""

    ended: str | None
    """Why it does not run, if it does not."""
    errors: tuple[str, ...] = ()
    log: tuple[str, ...] = ()
    lines: int = 0
    starts: int = 0


@dataclass(frozen=True)
class Updates:
    """What has happened in a live lab's network since the controller last asked.

    `failed_links` are all the links that are down now. `restarted` names the routers that have come
    back with empty tables.
    """

    failed_links: frozenset[int]
    restarted: frozenset[str] = frozenset()
    readings: tuple[Reading, ...] = ()
    metrics: tuple[int, ...] | None = None
    """Under FRRouting, each arc's present OSPF cost, which a user can change in a router."""
    routes_version: int = 0
    """Under FRRouting, a number that rises when the routers' entries have changed."""
    deaths: tuple[tuple[str, str], ...] = ()
    """The routers in which a daemon of FRRouting has died, each with the end of its log."""
    faults: tuple[str, ...] = ()
    """A speaker or an agent keeps dying, or a router has refused a speaker's entry."""
    notices: tuple[Notice, ...] = ()


@dataclass(frozen=True)
class TrafficReport:
    """A stream so far. Rates are as really sent, and what was not measured is None."""

    name: str
    stream: Stream
    seconds: float
    elapsed_s: float
    running: bool
    sent: int
    received: int
    loss_percent: float | None
    delay_ms: float | None
    outage_ms: float | None
    throughput_bps: float | None
    warnings: tuple[str, ...] = ()
    partial: bool = False
    """Whether it ended early because its sender or receiver died."""
    completion_s: float | None = None
    pattern: str = "constant"
    """The pattern in words. Reports are sent often, so `stream` leaves out its large pattern."""

    @classmethod
    def of(cls, name: str, stream: Stream, *figures: Any, **more: Any) -> "TrafficReport":
        report = cls(name, replace(stream, pattern=CONSTANT), *figures, **more)
        return replace(report, pattern=str(stream.pattern))


@dataclass(frozen=True)
class CommandOutput:
    stream: Literal["stdout", "stderr"]
    data: bytes


@dataclass(frozen=True)
class CommandExit:
    """`status` is as a shell gives it: 128 plus the number, if a signal ended the command."""

    status: int
    timed_out: bool = False


CommandEvents = Generator[CommandOutput | CommandExit, None, None]
"""A command's output as it comes, and last its exit."""


@dataclass(frozen=True)
class Shell:
    """A shell to open. It is interactive unless it has a `line`. `size` is rows and columns."""

    router: str
    on_host: bool
    line: str | None
    term: str
    size: tuple[int, int]


class LiveRouting(Protocol):
    """FRRouting in the routers of a live lab."""

    def routes(self, settled: bool) -> tuple[int, list[Entry]]:
        """The `routes_version`, and all routers' entries, as their kernels hold them now.

        With `settled`, first wait until they have not changed for a moment, or for a few seconds.
        """

    def set_costs(self, costs: Mapping[int, int]) -> None:
        """Set the OSPF cost of these arcs, by index, and leave the others alone."""

    def neighbours(self, routers: Sequence[str]) -> list[Neighbour]:
        """The OSPF and LDP neighbours of these routers."""


class UserApplication(Protocol):
    """A user's OpenFlow application in a live lab."""

    def start_application(self, file: str) -> None:
        """End any earlier one, and run this one on empty tables. Return when it has settled.

        `InputError` means that it could not be loaded, or has ended already.
        """

    def application(self, after: int | None = None) -> ApplicationState:
        """With `after`, the state has the lines of the log that follow so many."""


class LiveBackend(Backend, RemoteAgents, LiveRouting, UserApplication, Protocol):
    """The network of a live lab, which outlives its controller.

    Any thread may call any method, and a slow call holds up no other. The methods of
    `RemoteAgents` work only if the `BackendConfig` has agents, those of `LiveRouting` only if it
    has `frr`, and those of `UserApplication` only if it has `own_controller`.
    """

    def notes(self) -> list[str]:
        """What a user should know about this network, such as that it is in the VM."""

    def reconcile(self, entries: Sequence[Entry]) -> list[str]:
        """Read all routers' tables, make them hold exactly `entries`, and say what was repaired."""

    def publish(
        self,
        tunnels: Mapping[str, Tunnel | None],
        everything: bool = False,
        arcs: Sequence[ArcState] = (),
    ) -> None:
        """Tell the routers' SNMP agents of the LSPs and arcs that have changed.

        With `everything`, there are no other LSPs.
        """

    def set_metrics(self, metrics: Sequence[int]) -> None:
        """Give each arc's IGP metric, which the routers' own packets follow."""

    def restart_router(self, router: str) -> None:
        """Restart a router, which loses its tables. Return once it can be given new ones."""

    def updates(self, wait_s: float) -> Updates:
        """Return when something has happened, or after `wait_s`."""

    def start_traffic(self, name: str, stream: Stream, fec: Fec, seconds: float) -> None:
        """Send to `fec`, whose address the stream has. A finished stream's name may be reused."""

    def stop_traffic(self, name: str) -> None: ...

    def traffic(self) -> list[TrafficReport]:
        """The running streams and the latest finished ones, oldest first."""

    def execute(
        self, router: str, on_host: bool, command: Sequence[str], stdin: bytes, limit_s: float
    ) -> CommandEvents:
        """Run a command on a router or on its host. Closing the generator ends the command.

        A quiet command yields empty output twice a second, so that its caller can give up.
        """

    def open_shell(self, key: str, shell: Shell) -> CommandEvents:
        """Like `execute`, on a terminal. `type_in_shell` works once the first output has come."""

    def type_in_shell(self, key: str, data: bytes, size: tuple[int, int] | None) -> int:
        """Return how much of `data` the terminal had room for."""

    def tables(self, routers: Sequence[str]) -> list[RouterTable]:
        """Read these routers' tables back, and change nothing."""

    def probe(
        self,
        ingress: str,
        fec: Fec,
        dscp: int,
        protocol: str = "udp",
        port: int | None = None,
        settled: bool = False,
    ) -> ProbeResult:
        """Send a packet to the address of `fec`, and perhaps to a port, and see where it goes.

        With `settled`, first wait for the switches' flow caches, which lag behind their tables.
        """


class ServedBackend(LiveBackend, Protocol):
    """A live backend as the lab daemon sees it. Controllers come and go, one at a time."""

    def attach(self) -> None:
        """A controller has connected."""

    def detach(self) -> None:
        """The controller has gone. Its calls must return soon, and must take no more updates."""


def check_config(config: BackendConfig) -> None:
    kind = dataplane_kind(config.dataplane)
    if config.poll_s is not None:
        check_seconds(config.poll_s, "the polling interval")
    if not kind.simulated:
        check_size(config.topology)
    elif config.vm:
        raise InputError("--vm is for real packets, and the sim dataplane sends none")


def check_node(topology: Topology, router: str, on_host: bool = False) -> None:
    if router not in topology.routers:
        raise InputError(unknown("router", router, topology.routers))
    if on_host and not topology.routers[router].edge:
        raise InputError(f"{router} is a core router, and has no host")


def check_links(topology: Topology, links: Collection[int]) -> None:
    if odd := set(links).difference(range(len(topology.links))):
        raise InputError(f"the topology has no link {min(odd) + 1}")


def check_seconds(seconds: float, what: str) -> None:
    if not 0 < seconds <= LONGEST_S:
        raise InputError(f"{what} must be more than 0 s and at most {LONGEST_S // 3600} hours")


def check_stream(topology: Topology, stream: Stream, seconds: float) -> None:
    for router in (stream.source, stream.destination):
        check_node(topology, router, on_host=True)
    if stream.source == stream.destination:
        raise InputError(f"the stream starts and ends at {stream.source}")
    check_seconds(seconds, "a stream's duration")
    if not 0 < stream.port < 2**16:
        raise InputError(f"there is no port {stream.port}")
    if stream.rate_bps is not None and not 0 < stream.rate_bps < math.inf:
        raise InputError("a stream's rate must be more than 0")
    if stream.tcp:
        return
    if not stream.rate_bps:
        raise InputError("a UDP stream needs a rate; only TCP may go without")
    if stream.by_iperf and (stream.spacing_s > 1 or stream.packets_in(seconds) < FEWEST_PACKETS):
        raise InputError(
            f"iperf sends at least a packet a second, and {FEWEST_PACKETS} in all; "
            "raise the stream's rate or its duration"
        )

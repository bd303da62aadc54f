"""JOINED: What was seen of a probe on its way through a network.

An LSP as its routers know it, for those who report on it.

What a live lab's controller asks of the network under it, which outlives the controller.

What every rig refuses, in the same words.

The news of a network, kept until its controller asks.

The streams of a live lab, by name: those that run, and the last reports of the finished.
"""

import math
import threading
from collections import deque
from collections.abc import Collection, Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Literal, Protocol, TypeVar

from controllers.addressing import check_size
from controllers.bandwidth_constraints import ClassLimits
from controllers.dataplanes.base import Dataplane
from controllers.dataplanes.readback import RouterTable
from controllers.errors import InputError, unknown
from controllers.lsp import Request
from controllers.measurement.counters import Reading
from controllers.signalling.agents.agent import AgentConfig
from controllers.signalling.agents.transport import RemoteAgents
from controllers.tables import Entry, Fec
from controllers.topology import Arc, Path, Topology
from testbed.patterns import CONSTANT
from testbed.streams import FEWEST_PACKETS, Stream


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
    """`host` is the router whose host got the packet, rightly or not. `probes` were sent in all."""

    crossings: tuple[Crossing, ...]
    arrived: bool
    host: str | None
    probes: int


@dataclass(frozen=True)
class Tunnel:
    """`number` counts from 1, and stays for the LSP's life. An LSP that is down has no `path`.

    The ingress pushes `labels` on the packets of `fecs`. `transit` has the entries of the routers
    after it, in order. `request` has the bandwidth held now, before any `scale`.
    """

    number: int
    request: Request
    path: Path | None
    labels: tuple[int, ...]
    transit: tuple[Entry, ...]
    fecs: tuple[Fec, ...]


@dataclass(frozen=True)
class BackendConfig:
    """What to build. With no `poll_s`, the links' counters are not polled."""

    topology: Topology
    dataplane: str
    scale: float = 1.0
    limits: ClassLimits = ClassLimits()  # noqa: RUF009
    poll_s: float | None = None
    vm: bool = False
    agents: AgentConfig | None = None
    transmission_time: bool = True


@dataclass(frozen=True)
class Updates:
    """`failed_links` is how things stand; the rest is what has happened since the last news.

    `restarted` names the routers that have come back with empty tables.
    """

    failed_links: frozenset[int]
    restarted: frozenset[str] = frozenset()
    readings: tuple[Reading, ...] = ()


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
    """In words. Reports are sent often, so their `stream` is without its pattern."""

    @classmethod
    def of(cls, name: str, stream: Stream, *figures: Any, **more: Any) -> "TrafficReport":
        report = cls(name, replace(stream, pattern=CONSTANT), *figures, **more)
        return replace(report, pattern=str(stream.pattern))


@dataclass(frozen=True)
class Output:
    stream: Literal["stdout", "stderr"]
    data: bytes


@dataclass(frozen=True)
class Exit:
    """`status` is as a shell gives it: 128 plus the number, if a signal ended the command."""

    status: int
    timed_out: bool = False


@dataclass(frozen=True)
class Shell:
    """An interactive one, unless it has a `line` to run. `size` is in rows and columns."""

    router: str
    on_host: bool
    line: str | None
    term: str
    size: tuple[int, int]


class LiveBackend(Dataplane, RemoteAgents, Protocol):
    """Any thread may call any method, and a slow call holds up no other.

    The methods of `RemoteAgents` are for a network whose blueprint has agents.
    """

    def notes(self) -> list[str]:
        """What a user should know about this network, such as that it is in the VM."""

    def reconcile(self, entries: Sequence[Entry]) -> list[str]:
        """Read all routers' tables, make them hold exactly `entries`, and say what was mended."""

    def publish(self, tunnels: Mapping[str, Tunnel | None], everything: bool = False) -> None:
        """Tell the routers' SNMP agents of LSPs that have changed or gone, or of all there are."""

    def set_failed_links(self, links: frozenset[int]) -> None:
        """Have exactly these links down, and return once the routers know."""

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
    ) -> Generator[Output | Exit, None, None]:
        """Run a command on a router or on its host. Closing the generator ends the command.

        A quiet command yields empty output twice a second, so that its caller can give up.
        """

    def open_shell(self, key: str, shell: Shell) -> Generator[Output | Exit, None, None]:
        """The same on a terminal, which can be typed on once the first output has come."""

    def type_in_shell(self, key: str, data: bytes, size: tuple[int, int] | None) -> int:
        """Return how much of `data` the terminal had room for."""

    def tables(self, routers: Sequence[str]) -> list[RouterTable]:
        """Read these routers' tables back, and change nothing."""

    def probe(self, ingress: str, fec: Fec, dscp: int, settled: bool = False) -> ProbeResult:
        """Send a packet to the address of `fec`, and see where it goes.

        With `settled`, first wait for the switches' flow caches, which lag behind their tables.
        """


_DATAPLANES = ("openflow", "kernel", "sim")
LONGEST_S = 24 * 3600
"""For a stream or a command."""


def check_config(config: BackendConfig) -> None:
    if config.dataplane not in _DATAPLANES:
        raise InputError(unknown("dataplane", config.dataplane, _DATAPLANES))
    if config.poll_s is not None:
        check_seconds(config.poll_s, "the polling interval")
    if config.dataplane != "sim":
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


MOST_READINGS = 256
"""Of those that nobody takes, the latest are kept."""


class UpdateQueue:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._failed: frozenset[int] = frozenset()
        self._told: frozenset[int] = frozenset()
        self._restarted: set[str] = set()
        self._readings: deque[Reading] = deque(maxlen=MOST_READINGS)
        self._open = False

    def open(self) -> None:
        """Begin with a controller that knows of no failure."""
        with self._changed:
            self._open, self._told = True, frozenset()

    def close(self) -> None:
        """Send away those who wait, with nothing."""
        with self._changed:
            self._open = False
            self._changed.notify_all()

    def post(
        self,
        *,
        failed_links: frozenset[int] | None = None,
        restarted: Iterable[str] = (),
        readings: Iterable[Reading] = (),
    ) -> None:
        with self._changed:
            if failed_links is not None:
                self._failed = failed_links
            self._restarted.update(restarted)
            self._readings.extend(readings)
            self._changed.notify_all()

    def take(self, wait_s: float) -> Updates:
        def due() -> bool:
            return bool(self._restarted or self._readings) or self._failed != self._told

        with self._changed:
            self._changed.wait_for(lambda: due() or not self._open, wait_s)
            if not self._open:
                return Updates(self._failed)
            news = Updates(self._failed, frozenset(self._restarted), tuple(self._readings))
            self._told = self._failed
            self._restarted.clear()
            self._readings.clear()
            return news


MOST_RUNNING = 64
MOST_FINISHED = 100


class Running(Protocol):
    name: str
    stream: Stream

    def report(self, running: bool) -> TrafficReport: ...


R = TypeVar("R", bound=Running)


class StreamTable(Generic[R]):
    """Its owner keeps other threads out."""

    def __init__(self) -> None:
        self.running: dict[str, R] = {}
        self._finished: dict[str, TrafficReport] = {}
        self._order: list[str] = []

    def add(self, new: R) -> None:
        if new.name in self.running:
            raise InputError(f"a stream called {new.name!r} is running already")
        if len(self.running) >= MOST_RUNNING:
            raise InputError(f"a lab carries up to {MOST_RUNNING} streams at once; stop one first")
        address, port = new.stream.address, new.stream.port
        for other in self.running.values():
            if (other.stream.address, other.stream.port) == (address, port):
                raise InputError(f"stream {other.name!r} is using port {port} of {address}")
        if new.name in self._finished:
            self.forget(new.name)
        self.running[new.name] = new
        self._order.append(new.name)

    def find(self, name: str) -> R | None:
        """None for a stream that has finished."""
        if name not in self._order:
            raise InputError(unknown("stream", name, self._order))
        return self.running.get(name)

    def finish(self, name: str) -> None:
        self._finished[name] = self.running.pop(name).report(running=False)
        if len(self._finished) > MOST_FINISHED:
            self.forget(next(iter(self._finished)))

    def forget(self, name: str) -> None:
        self.running.pop(name, None)
        self._finished.pop(name, None)
        self._order.remove(name)

    def reports(self) -> list[TrafficReport]:
        return [
            self._finished.get(name) or self.running[name].report(running=True)
            for name in self._order
        ]

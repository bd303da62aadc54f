"""What a live lab's controller asks of the network under it, which outlives the controller."""

from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol

from controllers.agents.charter import Charter
from controllers.agents.remote import Host
from controllers.classes import ClassLimits
from controllers.dataplanes.base import Dataplane
from controllers.dataplanes.readback import Table
from controllers.journeys import Journey
from controllers.measurement.readings import Reading
from controllers.tables import Entry, Fec
from controllers.topology import Topology
from controllers.tunnels import Tunnel
from testbed.patterns import CONSTANT
from testbed.streams import Stream


@dataclass(frozen=True)
class Blueprint:
    """What to build. With no `poll_s`, the links' counters are not polled."""

    topology: Topology
    dataplane: str
    scale: float = 1.0
    limits: ClassLimits = ClassLimits()  # noqa: RUF009
    poll_s: float | None = None
    vm: bool = False
    agents: Charter | None = None
    transmission_time: bool = True


@dataclass(frozen=True)
class News:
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


class Rig(Dataplane, Host, Protocol):
    """Any thread may call any method, and a slow call holds up no other.

    The methods of `Host` are for a network whose blueprint has agents.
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

    def news(self, wait_s: float) -> News:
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

    def tables(self, routers: Sequence[str]) -> list[Table]:
        """Read these routers' tables back, and change nothing."""

    def probe(self, ingress: str, fec: Fec, dscp: int, settled: bool = False) -> Journey:
        """Send a packet to the address of `fec`, and see where it goes.

        With `settled`, first wait for the switches' flow caches, which lag behind their tables.
        """

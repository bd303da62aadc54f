"""Transmission time and propagation delay: what a frame meets when it has left a link's queue.

netem gives them where the kernel has it, and the delay line where it has not.
"""

import json
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, replace

from controllers import addressing
from controllers.errors import LabError
from controllers.tables import DiffServ
from controllers.topology import LARGEST_FRAME_BITS, Arc, Topology
from testbed.emulated.network import delay_line
from testbed.emulated.network.delay_line import COUNTS, WIRE_COUNTS
from testbed.sandbox import commands
from testbed.sandbox.worker import SCRATCH
from testbed.streams import Stream

LINE_ERROR_S = 0.0002
"""About how late the delay line is. A link that takes less does not use it."""

_MOST_LATE_S, _MOST_LATE_SHARE = 0.0003, 0.05
"""The line has fallen behind if frames are late, on average, by this time plus this share."""


def longest_s(arc: Arc, transmission_time: bool) -> float:
    """The time that the largest frame takes on an idle link."""
    return arc.delay_s + transmission_time * LARGEST_FRAME_BITS / arc.capacity_bps


def netem_command(arc: Arc, transmission_time: bool) -> str:
    rate = f"rate {delay_line.CATCH_UP * arc.capacity_bps:.0f}bit " * transmission_time
    port, microseconds = addressing.interface(arc), arc.delay_s * 1e6
    return f"qdisc add dev {port} root netem delay {microseconds:.0f}us {rate}limit 10000000"


def line_interface(arc: Arc) -> str:
    return f"line{arc.index}"


@dataclass(frozen=True)
class WireCounts:
    """The part of a link's queues that is in the line. The first two are by class rank."""

    dropped: tuple[int, ...] = (0, 0, 0)
    waited_s: tuple[float, ...] = (0.0, 0.0, 0.0)
    longest: int = 0


@dataclass(frozen=True)
class LineCounts:
    """What the delay line has done. `held_s` and `late_s` are sums over its frames."""

    frames: float = 0.0
    lost: float = 0.0
    held_s: float = 0.0
    late_s: float = 0.0
    deaths: float = 0.0

    def since(self, before: "LineCounts") -> "LineCounts":
        return LineCounts(*(b - a for a, b in zip(astuple(before), astuple(self), strict=True)))

    def doubts(self) -> list[str]:
        """Reasons to distrust the figures because of the line."""
        found = ["the delay line died"] * bool(self.deaths)
        if self.lost:
            found.append(f"the delay line could not keep up, and lost {self.lost:,.0f} frames")
        if self.late_s > _MOST_LATE_S * self.frames + _MOST_LATE_SHARE * self.held_s:
            mean_ms = 1000 * self.late_s / self.frames
            found.append(f"the delay line fell behind, by {mean_ms:.1f} ms a link on average")
        return found


class DelayLine:
    """The line's process, which serves `arcs`. With no arcs, there is no process.

    It can work with `ideal` times only if the wires have the shapers' rates, with no scale and no
    class limits. Otherwise it could not tell a wait in a shaper from lateness.
    """

    def __init__(
        self,
        topology: Topology,
        arcs: Sequence[Arc],
        transmission_time: bool,
        ideal: bool,
        diffserv: DiffServ,
    ) -> None:
        self._numbers = numbers = topology.numbers
        self._ideal = ideal
        self._diffserv = diffserv
        self._arcs = arcs
        self._wires = [
            [line_interface(a), numbers[a.source], numbers[a.target], a.delay_s, bit_s, a.queue]
            for a in arcs
            for bit_s in [transmission_time / a.capacity_bps]
        ]
        self._counts = SCRATCH / "delay-line"
        self._counts.write_bytes(bytes(COUNTS.size + len(arcs) * WIRE_COUNTS.size))
        self._process: subprocess.Popen[bytes] | None = None
        self._deaths = 0
        self._lock = threading.RLock()

    def start(self) -> None:
        """Start the process, or restart it when it is `dead`."""
        if not self._wires:
            return
        command = [sys.executable, "-I", "-S", delay_line.__file__, str(self._counts)]
        pipe, merged = subprocess.PIPE, subprocess.STDOUT
        with self._lock:
            earlier = self._process
            self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=merged)
            self._deaths += earlier is not None
            self._send([self._ideal, self._diffserv, self._wires])
            assert self._process.stdout
            if (first_line := self._process.stdout.readline()) != b"ready\n":
                why = (first_line + self._process.stdout.read()).decode(errors="replace").strip()
                raise LabError(f"the delay line did not start: {why}")
        if earlier:
            with suppress(BrokenPipeError), earlier:  # Close its pipes, and reap it.
                pass

    def expect(self, stream: Stream) -> None:
        """Tell the line of a stream, so that it can see how late each packet is."""
        if not stream.tcp:
            spacing_s = stream.spacing_s if stream.evenly_spaced else 0
            self._send([self._numbers[stream.source], stream.address, stream.port, spacing_s])

    def dead(self) -> bool:
        """`poll` would not work, because a live lab's main process is not the line's parent."""
        with self._lock:
            return self._process is not None and not commands.runs_a_program(self._process.pid)

    def counts(self) -> LineCounts:
        frames, lost, held_s, late_s = COUNTS.unpack_from(self._counts.read_bytes())
        with self._lock:
            return LineCounts(frames, lost, held_s, late_s, self._deaths + self.dead())

    def baseline(self) -> LineCounts:
        """The counts to measure from. If the line is dead now, that death is still to count."""
        with self._lock:
            return replace(self.counts(), deaths=self._deaths)

    def queue_counts(self) -> dict[Arc, WireCounts]:
        rows = WIRE_COUNTS.iter_unpack(self._counts.read_bytes()[COUNTS.size :])
        return {
            arc: WireCounts(tuple(map(round, row[:3])), row[3:6], round(row[6]))
            for arc, row in zip(self._arcs, rows, strict=True)
        }

    def _send(self, message: object) -> None:
        with self._lock, suppress(BrokenPipeError):  # The line has died, which `dead` reports.
            if self._process and self._process.stdin:
                self._process.stdin.write(json.dumps(message).encode() + b"\n")
                self._process.stdin.flush()

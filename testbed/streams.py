"""A stream of test traffic, and the record of its packets."""

from array import array
from dataclasses import dataclass, field

from controllers.lsp import TrafficClass

FEWEST_PACKETS = 3
UDP_OVERHEAD = 14 + 4 + 20 + 8
"""Ethernet, one label, IP and UDP. A rate counts these, so that it compares with a capacity."""

TCP_PAYLOAD = 1448
TCP_FRAME = 14 + 4 + 1500


@dataclass(frozen=True)
class Stream:
    """From the host behind `source` to `address` behind `destination`. TCP may have no rate."""

    source: str
    destination: str
    address: str
    port: int
    rate_bps: float | None
    payload: int
    tcp: bool = False
    traffic_class: TrafficClass = TrafficClass.BE

    @property
    def frame_bits(self) -> int:
        return 8 * (TCP_FRAME if self.tcp else self.payload + UDP_OVERHEAD)

    @property
    def spacing_s(self) -> float:
        assert self.rate_bps
        return self.frame_bits / self.rate_bps

    def packets_in(self, seconds: float) -> int:
        return round(seconds / self.spacing_s)


@dataclass
class Sightings:
    """A number and a time, on the system's clock, for each packet seen at one place."""

    numbers: "array[int]" = field(default_factory=lambda: array("q"))
    times: "array[float]" = field(default_factory=lambda: array("d"))

    def add(self, number: int, time: float) -> None:
        self.numbers.append(number)
        self.times.append(time)

    def take(self, until: float) -> "Sightings":
        """Remove and return those from the start up to the last that is no later than `until`."""
        count = len(self)
        while count and self.times[count - 1] > until:
            count -= 1
        taken = Sightings(self.numbers[:count], self.times[:count])
        del self.numbers[:count], self.times[:count]
        return taken

    def __len__(self) -> int:
        return len(self.numbers)


@dataclass
class Trace:
    """A stream's data packets as they left one host and reached the other.

    For UDP the number is iperf's sequence number, and the time of sending is iperf's own stamp.
    For TCP it is the segment's sequence number, and `acknowledged` has the receiver's replies.
    """

    sent: Sightings = field(default_factory=Sightings)
    arrived: Sightings = field(default_factory=Sightings)
    acknowledged: Sightings = field(default_factory=Sightings)
    first_number: int = 1
    """2 for a sender that waits for its start: it announces itself earlier, with datagram 1."""

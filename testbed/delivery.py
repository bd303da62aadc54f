"""What became of a stream's packets, measured or estimated. These classes are in result.json."""

from dataclasses import dataclass, field

DOUBT = "The figures are not to be trusted"
"""How a warning starts when the machine could not keep up."""

PARTIAL = "Partial results"
"""How a warning starts when something is missing from a run."""

PERCENTILES = 0.5, 0.95, 0.99


@dataclass(frozen=True)
class Delay:
    """In milliseconds. Propagation, transmission and queueing add up to the mean."""

    mean: float
    min: float
    max: float
    p50: float | None = None
    p95: float | None = None
    p99: float | None = None
    propagation: float | None = None
    transmission: float | None = None
    queueing: float | None = None


@dataclass(unsafe_hash=True)  # `frozen=True` is slower to build, and a run may have millions.
class Sample:
    """One interval of one flow. A packet counts where it was sent, but throughput by arrival."""

    start_s: float
    stop_s: float
    sent: int
    received: int
    loss_percent: float | None
    delay_ms: float | None
    jitter_ms: float | None
    throughput_bps: float


@dataclass(frozen=True)
class Delivery:
    """What became of a flow's packets. Throughput counts payload, as iperf does.

    `completion_s` is how long a TCP flow took to deliver its size, if it has one and did.
    `reordered` counts the UDP packets that arrived after a later one of their own stream.
    """

    sent: int = 0
    received: int = 0
    loss_percent: float | None = None
    delay_ms: Delay | None = None
    jitter_ms: float | None = None
    outage_ms: float | None = None
    throughput_bps: float | None = None
    completion_s: float | None = None
    reordered: int | None = None
    series: list[Sample] = field(default_factory=list)


def loss_percent(sent: float, received: float) -> float | None:
    return 100 * (sent - received) / sent if sent else None


def split_delay(mean: float, propagation: float, transmission: float) -> tuple[float, float, float]:
    """The three parts of a mean delay. Queueing is the rest after the other two."""
    propagation = min(mean, propagation)
    transmission = min(mean - propagation, transmission)
    return propagation, transmission, mean - propagation - transmission

"""Turn a queue's counters into its delay, jitter, length and drops. Each class has its own queue.

No probe is sent. The wait follows from the queue's length by Little's law, and the link's own
delay is added to it.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from controllers.topology import Arc


class QueueCounts(NamedTuple):
    """What a queue has sent and dropped. The last two are its length and the square of its length,
    each summed over time.
    """

    bits: float = 0.0
    packets: float = 0.0
    dropped: float = 0.0
    length_s: float = 0.0
    squares_s: float = 0.0


@dataclass(frozen=True, slots=True)
class QueueReading:
    """One queue during one polling round. `jitter_s` is the standard deviation of the delay."""

    delay_s: float
    jitter_s: float = 0.0
    length: float = 0.0
    drops: int = 0


def queue_reading(
    arc: Arc, counts: QueueCounts, seconds: float, transmission_time: bool
) -> QueueReading:
    """`counts` are for one round of this length."""
    length, drops = counts.length_s / seconds, round(counts.dropped)
    if counts.packets < 1:  # Whatever is in the queue has waited for the whole round.
        return QueueReading(arc.delay_s + seconds * min(1.0, length), 0.0, length, drops)
    sending_s = counts.bits / counts.packets / arc.capacity_bps
    delay_s = arc.delay_s + transmission_time * sending_s + counts.length_s / counts.packets
    deviation = math.sqrt(max(0.0, counts.squares_s / seconds - length**2))
    # A queue that is never empty moves on only as fast as its packets have left.
    each_s = max(sending_s, min(1.0, length) * seconds / counts.packets)
    return QueueReading(delay_s, deviation * each_s, length, drops)

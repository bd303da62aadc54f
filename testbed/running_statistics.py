"""A stream's figures while it runs. Only its latest packets are kept, and the rest as sums."""

import math
from collections import deque
from dataclasses import dataclass
from itertools import islice

from testbed.delivery import loss_percent
from testbed.statistics import Outage, Packet, advance
from testbed.streams import PacketRecord, PacketTimes, Stream

_SLACK_S = 0.5
_SMALL_BURST = 10


@dataclass(slots=True)
class _Flight:
    number: int
    sent: float
    arrived: float | None = None


class RunningStatistics:
    """A packet that takes longer than `transit_s` and a little more counts as lost.

    Times are on the system's clock. `queue` is the length of the shortest queue, in packets.
    """

    def __init__(self, stream: Stream, transit_s: float, queue: int) -> None:
        self.sent = 0
        self.received = 0
        self.first_sent: float | None = None
        self.last_sent = 0.0
        self.overflow = 0.0
        """The packets that a sender made up for a pause with, beyond what a queue holds."""
        self.behind_s = 0.0
        """The most that the lab's own sender has fallen behind its pattern."""
        self.unmarked = 0
        self.completion_s: float | None = None
        self._schedule = None if stream.by_iperf else stream.packets(math.inf)
        self._last_number = 0
        self._origin = math.inf
        """When the pattern began, as the packet that was least late shows."""
        self._queue = queue
        self._stream = stream
        self._keep_s = transit_s + _SLACK_S
        self._now = 0.0
        self._judged = 0.0
        self._recent: deque[_Flight] = deque()
        self._awaited: dict[int, list[_Flight]] = {}
        self._outage = None if stream.tcp else Outage.of(stream)
        self._delay_sum_s = 0.0
        self._least_delay_s = math.inf
        self._most_delay_s = 0.0
        self._overtaken = -math.inf
        """When the latest packet to have arrived was sent."""
        self._last_arrival = 0.0
        self._acknowledged: int | None = None
        self._delivered_bytes = 0

    def take(self, trace: PacketRecord, now: float, judged: float = math.inf) -> None:
        """Take out of `trace` what happened up to `now`, until when it must be complete.

        No packet is given up for the time that has passed since `judged`.
        """
        self._now, self._judged = now, min(now, judged)
        self._depart(trace.sent.take(math.inf))
        self._arrive(trace.arrived.take(now))
        self._acknowledge(trace.acknowledged.take(now), trace.opened)
        self.unmarked = trace.unmarked
        self._retire()

    def in_flight(self) -> int:
        """Packets that are young enough to be on their way, and that no later one has passed."""
        return self._in_flight_at(self._judged)

    def overdue(self) -> bool:
        """Whether a packet would be given up, if it were judged now."""
        return self._in_flight_at(self._now) < self.in_flight()

    def lost(self) -> int:
        return self.sent - self.received - self.in_flight()

    def loss_percent(self, final: bool) -> float | None:
        return loss_percent(self.sent - (0 if final else self.in_flight()), self.received)

    def delay_ms(self) -> float | None:
        if self._stream.tcp or not self.received:
            return None
        return 1000 * self._delay_sum_s / self.received

    def outage_ms(self, final: bool) -> float | None:
        known = len(self._recent) - (0 if final else self.in_flight())
        if self._outage is None or self.sent == len(self._recent) - known:
            return None
        packets = [(flight.sent, flight.arrived) for flight in self._recent]
        return self._outage.after(packets[:known]).longest_ms

    def throughput_bps(self, stopped: float | None, began: float | None = None) -> float | None:
        """Of payload, from the first packet until now, or until the sender `stopped`.

        What was queued at the end counts, and so does the time that it took to come out.
        A pattern may start with a pause, so its time counts from when it `began`.
        """
        if self.completion_s and self._stream.size_bytes:
            return 8 * self._stream.size_bytes / self.completion_s
        if self.first_sent is None:
            return None
        if not self.received:
            return None if stopped is None and self.in_flight() == self.sent else 0.0
        if stopped is None:
            end = self._now - self._least_delay_s
        elif self._stream.evenly_spaced:
            end = self.last_sent + self._stream.spacing_s
        else:
            end = stopped
        seconds = max(end, self._last_arrival - self._least_delay_s) - (began or self.first_sent)
        return 8 * self._delivered_bytes / seconds if seconds > 0 else None

    def _in_flight_at(self, time: float) -> int:
        patience_s = self._keep_s
        if self.received:
            patience_s = min(patience_s, _SLACK_S + 2 * self._most_delay_s)
        since = max(self._overtaken, time - patience_s)
        count = 0
        for flight in reversed(self._recent):
            if flight.sent <= since:
                break
            count += 1
        return count

    def _depart(self, seen: PacketTimes) -> None:
        spacing_s = self._stream.spacing_s if self._stream.evenly_spaced else math.inf
        for number, time in zip(seen.numbers, seen.times, strict=True):
            if self.first_sent is None:
                self.first_sent = self.last_sent = time
            if (burst := (time - self.last_sent) / spacing_s - 1) > max(self._queue, _SMALL_BURST):
                self.overflow += burst - self._queue
            self._compare_with_pattern(number, time)
            self.last_sent = time
            self._recent.append(flight := _Flight(number, time))
            self._awaited.setdefault(number, []).append(flight)
        self.sent += len(seen)

    def _compare_with_pattern(self, number: int, time: float) -> None:
        """The sender judges itself only at its end, and a live stream is often stopped before."""
        if self._schedule and number > self._last_number:
            for due_s, _ in islice(self._schedule, number - self._last_number - 1, None):
                self._origin = min(self._origin, time - due_s)
                self.behind_s = max(self.behind_s, time - due_s - self._origin)
                break
            self._last_number = number

    def _acknowledge(self, seen: PacketTimes, opened: float | None) -> None:
        size = self._stream.size_bytes or math.inf
        for number, time in zip(seen.numbers, seen.times, strict=True):
            if self._acknowledged is not None:
                self._delivered_bytes += advance(self._acknowledged, number)
            self._acknowledged = number
            if opened and self.completion_s is None and self._delivered_bytes >= size:
                self.completion_s = time - opened

    def _arrive(self, seen: PacketTimes) -> None:
        """An arrival belongs to the last copy sent before it."""
        for number, time in zip(seen.numbers, seen.times, strict=True):
            for flight in reversed(self._awaited.get(number, ())):
                if flight.arrived is None and flight.sent <= time:
                    flight.arrived = self._last_arrival = time
                    delay_s = time - flight.sent
                    self.received += 1
                    if not self._stream.tcp:
                        self._delivered_bytes += self._stream.payload_of(number)
                    self._delay_sum_s += delay_s
                    self._least_delay_s = min(self._least_delay_s, delay_s)
                    self._most_delay_s = max(self._most_delay_s, delay_s)
                    self._overtaken = max(self._overtaken, flight.sent)
                    break

    def _retire(self) -> None:
        recent, oldest = self._recent, self._judged - self._keep_s
        settled: list[Packet] = []
        while recent and (recent[0].arrived is not None or recent[0].sent < oldest):
            flight = recent.popleft()
            settled.append((flight.sent, flight.arrived))
            copies = self._awaited[flight.number]
            del copies[0]
            if not copies:
                del self._awaited[flight.number]
        if self._outage:
            self._outage = self._outage.after(settled)

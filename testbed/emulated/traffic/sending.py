"""One stream on real packets, from its start until its last packet is accounted for."""

import threading
import time

from testbed.backend import TrafficReport
from testbed.delivery import DOUBT, PARTIAL
from testbed.emulated.network.wires import DelayLine
from testbed.emulated.traffic.iperf import Iperf
from testbed.running_statistics import RunningStatistics
from testbed.statistics import LATE_S, LEAST_SHARE_SENT
from testbed.streams import Stream

_STRAGGLE_S = 2.0
"""How long after its time a sender is stopped, if it has not kept up."""


class Sending:
    def __init__(
        self,
        name: str,
        stream: Stream,
        seconds: float,
        iperf: Iperf,
        tally: RunningStatistics,
        line: DelayLine,
    ) -> None:
        self.name = name
        self.stream = stream
        self.seconds = seconds
        self.iperf = iperf
        self.tally = tally
        self.missed = 0
        self.slow_switches: set[str] = set()
        self.lost = 0
        """As of the last look at the switches."""
        self.began: float | None = None
        self.stopped: float | None = None
        self.cut_short = False
        self.over = threading.Event()
        self._line, self._line_before = line, line.baseline()
        self._death: str | None = None
        self._fault: str | None = None

    def follow(self, now: float) -> bool:
        """Stop a sender whose time is up. Return whether the stream is over."""
        if self.began is None:
            return False
        if self.stopped is None:
            self._death = self._death or self.iperf.deaths().get(self.stream)
        self._fault = self._fault or self.iperf.faults().get(self.stream)
        if self.stopped is None:
            due, sized = (self._start() or self.began) + self.seconds, bool(self.stream.size_bytes)
            time_is_up = now > due + (0 if sized else _STRAGGLE_S)
            if ended := self._interrupted() or time_is_up or self.tally.completion_s:
                self.iperf.stop_sending()
            # A sender with a size may end while its host still has data to send, or send again.
            if not self.iperf.sending() and (ended or not sized):
                self.stopped = min(now, due)
            return False  # Its last packets may not have been collected.
        return not self.tally.in_flight()

    def report(self, running: bool) -> TrafficReport:
        tally = self.tally
        return TrafficReport.of(
            self.name,
            self.stream,
            self.seconds,
            self._elapsed_s(),
            running,
            sent=tally.sent,
            received=tally.received,
            loss_percent=tally.loss_percent(final=not running),
            delay_ms=tally.delay_ms(),
            outage_ms=tally.outage_ms(final=not running),
            throughput_bps=tally.throughput_bps(self.stopped, self._start()),
            warnings=tuple(self._warnings(running)),
            partial=self._death is not None,
            completion_s=tally.completion_s,
        )

    def _interrupted(self) -> bool:
        return bool(self.cut_short or self._death or self._fault)

    def _start(self) -> float | None:
        """iperf's time counts from its first packet, unless it is sending a size."""
        from_first = self.stream.by_iperf and not self.stream.size_bytes
        return (self.tally.first_sent if from_first else None) or self.began

    def _elapsed_s(self) -> float:
        if self.tally.completion_s:
            return min(self.seconds, self.tally.completion_s)
        if self.stopped and not self._interrupted():
            return self.seconds
        tally, now = self.tally, self.stopped or time.time()
        if self.stopped and tally.sent and self.stream.evenly_spaced:
            now = tally.last_sent + self.stream.spacing_s
        return min(self.seconds, now - (self._start() or now))

    def _warnings(self, running: bool) -> list[str]:
        tally, stream = self.tally, self.stream
        doubts = [self._fault] if self._fault else []
        if stream.evenly_spaced and tally.first_sent:
            asked = stream.packets_in(tally.last_sent - tally.first_sent - LATE_S)
            if tally.sent < LEAST_SHARE_SENT * asked:
                doubts.append(f"the sender reached {100 * tally.sent / asked:.0f} % of its rate")
            elif tally.overflow > 0.05 * tally.lost() > 0:
                doubts.append("the sender paused and then sent more at once than a queue holds")
        if tally.behind_s > LATE_S:
            doubts.append(f"the sender fell up to {tally.behind_s:.1f} s behind its pattern")
        if tally.unmarked:
            doubts.append("packets left without their class's mark, which takes nftables")
        doubts += self._line.counts().since(self._line_before).doubts()
        if self.missed:
            doubts.append(f"the meter missed {self.missed:,} packets")
        if self.slow_switches:
            routers = ", ".join(sorted(self.slow_switches))
            doubts.append(f"packets were lost while switches could not keep up ({routers})")
        warnings = [f"{DOUBT}: {'; '.join(doubts)}."] if doubts else []
        if self._death:
            warnings.append(f"{PARTIAL}: {self._death}.")
        if stream.tcp and not running and not tally.sent and not self.cut_short:
            warnings.append(
                f"TCP never connected: it needs a way to {stream.destination}, and one back."
            )
        return warnings

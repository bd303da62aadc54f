"""One stream on real packets, from its start until its last packet is accounted for."""

import threading
import time

from experiments.live.rig import TrafficReport
from experiments.live.tally import Tally
from experiments.results import DOUBT, PARTIAL
from experiments.tolerances import LATE_S, LEAST_SHARE_SENT
from testbed.iperf import Iperf
from testbed.streams import Stream

_STRAGGLE_S = 2.0
"""How long after its time a sender is stopped, if it has not kept up."""


class Sending:
    def __init__(self, name: str, stream: Stream, seconds: float, iperf: Iperf, tally: Tally):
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
            first = self.tally.first_sent
            due = (first or self.began) + self.seconds
            if self.cut_short or self._death or self._fault or now > due + _STRAGGLE_S:
                self.iperf.stop_sending()
            if not self.iperf.sending():
                self.stopped = min(now, due)
            return False  # Its last packets may not have been collected.
        return not self.tally.in_flight()

    def report(self, running: bool) -> TrafficReport:
        tally = self.tally
        return TrafficReport(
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
            throughput_bps=tally.throughput_bps(self.stopped),
            warnings=tuple(self._warnings(running)),
            partial=self._death is not None,
        )

    def _elapsed_s(self) -> float:
        if self.stopped and not (self.cut_short or self._death or self._fault):
            return self.seconds
        tally, now = self.tally, self.stopped or time.time()
        if self.stopped and tally.sent and not self.stream.tcp:
            now = tally.last_sent + self.stream.spacing_s
        return min(self.seconds, now - (tally.first_sent or self.began or now))

    def _warnings(self, running: bool) -> list[str]:
        tally, stream = self.tally, self.stream
        doubts = [self._fault] if self._fault else []
        if not stream.tcp and tally.first_sent:
            asked = stream.packets_in(tally.last_sent - tally.first_sent - LATE_S)
            if tally.sent < LEAST_SHARE_SENT * asked:
                doubts.append(f"the sender reached {100 * tally.sent / asked:.0f} % of its rate")
            elif tally.overflow > 0.05 * tally.lost() > 0:
                doubts.append("the sender paused and then sent more at once than a queue holds")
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

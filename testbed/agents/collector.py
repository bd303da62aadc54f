"""An agent's reading of its own router, from the snmpd there.

It runs `snmpget`, since pysnmp would make every agent several times as large and as slow to start.
"""

import os
import subprocess
from collections.abc import Mapping

from controllers import addressing
from controllers.agents.calls import Sensed
from controllers.agents.charter import Charter
from controllers.measurement.counters import TICK_S, Count, Sample, rates

_ENGINE_BOOTS = ".1.3.6.1.6.3.10.2.1.2.0"
_UP_TIME = ".1.3.6.1.2.1.1.3.0"
_OPER_STATUS = ".1.3.6.1.2.1.2.2.1.8"
_HC_OUT_OCTETS = ".1.3.6.1.2.1.31.1.1.1.10"
_UP = 1
_RETRY_S = 0.5


class Collector:
    """One request at a time. Call `finish` when `asking` has something to read."""

    def __init__(self, charter: Charter, router: str, snmp: Mapping[str, str], host: str) -> None:
        self.asking: subprocess.Popen[bytes] | None = None
        self.due = 0.0
        self._charter = charter
        self._interval_s = charter.measure_s or charter.scheme.refresh_s
        self._arcs = charter.topology.arcs_from[router]
        self._environment = {**os.environ, **snmp}
        indices = [addressing.ifindex(arc) for arc in self._arcs]
        cells = [f"{oid}.{index}" for index in indices for oid in (_OPER_STATUS, _HC_OUT_OCTETS)]
        self._command = ["snmpget", "-OqvteU", host, _ENGINE_BOOTS, _UP_TIME, *cells]
        self._before: Sample | None = None

    def begin(self, now: float) -> None:
        self.due = now + self._interval_s
        self.asking = subprocess.Popen(
            self._command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, env=self._environment
        )

    def finish(self, now: float) -> Sensed | None:
        """None if the router gave no full answer."""
        assert self.asking
        words, self.asking = self.asking.communicate()[0].split(), None
        if len(words) != 2 + 2 * len(self._arcs) or not all(map(bytes.isdigit, words)):
            self.due = min(self.due, now + _RETRY_S)
            return None
        boots, ticks, *cells = map(int, words)
        states = zip(self._arcs, cells[::2], strict=True)
        down = frozenset(arc.index for arc, state in states if state != _UP)
        return Sensed(down, self._loads(Sample(boots, ticks, tuple(map(Count, cells[1::2])))))

    def _loads(self, sample: Sample) -> dict[int, float]:
        before, scale = self._before, self._charter.scale
        too_soon = before and 0 <= (sample.ticks - before.ticks) * TICK_S < self._interval_s / 2
        if too_soon or not self._charter.measure_s:
            return {}
        self._before = sample
        if before is None:
            return {}
        found = rates(before, sample, [arc.capacity_bps / scale for arc in self._arcs])
        pairs = zip(self._arcs, found, strict=True)
        return {arc.index: rate * scale for arc, rate in pairs if rate is not None}

"""The links' recent loads, and control charts of them. Loads are shares of the capacity."""

import time
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from controllers.measurement.charts import Design
from controllers.measurement.counters import Reading
from controllers.measurement.detectors import Charting, Observation
from controllers.policy import Policy
from controllers.te.load_balancing import Balancer
from controllers.topology import Arc

KEPT_READINGS = 900

Series = list[tuple[float, Observation]]
"""The points of a chart: each subgroup, with the time of its last reading."""


class LoadHistory:
    def __init__(self, policy: Policy, scale: float) -> None:
        self._balancer = policy if isinstance(policy, Balancer) else None
        self._scale = scale
        self._readings: deque[tuple[float, Reading]] = deque(maxlen=KEPT_READINGS)
        self._count = 0
        self._judged: dict[Arc, deque[tuple[float, Observation]]] = {}

    def add(self, readings: Sequence[Reading]) -> None:
        """Call this after the policy has seen the readings. After a delay there are several."""
        if not readings:
            return
        now = time.time()
        then = now - sum(reading.seconds for reading in readings)
        for reading in readings:
            then += reading.seconds
            self._readings.append((then, replace(reading, queues={})))
        self._count += len(readings)
        for arc, detector in self._balancer.detectors.items() if self._balancer else ():
            if isinstance(detector, Charting) and detector.latest:
                kept = self._judged.setdefault(arc, deque(maxlen=KEPT_READINGS))
                if not kept or kept[-1][1] is not detector.latest:
                    kept.append((now, detector.latest))

    def of_policy(self, arc: Arc) -> tuple[Design, float, Series] | None:
        """The policy's own chart for this arc, and the load above which it acts; or None."""
        if self._balancer and isinstance(fresh := self._balancer.detector(), Charting):
            return fresh.design, self._balancer.threshold, list(self._judged.get(arc, ()))
        return None

    def chart(self, arc: Arc, design: Design) -> Series:
        """The chart of the kept readings, as a policy with this design would calculate it."""
        size, charting, series = design.subgroup, Charting(design), []
        # Start on a subgroup's boundary, so that points do not change when old readings go.
        readings = list(self._readings)[(len(self._readings) - self._count) % size :]
        for start in range(0, len(readings) - size + 1, size):
            times, group = zip(*readings[start : start + size], strict=True)
            rates = [rate for each in group if (rate := each.rates_bps[arc.index]) is not None]
            if len(rates) == size:
                charting.add([rate * self._scale / arc.capacity_bps for rate in rates])
                assert charting.latest
                series.append((times[-1], charting.latest))
        return series

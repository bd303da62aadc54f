"""Keep each arc's latest measurements, and forecast its available bandwidth from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from controllers.lsp import TrafficClass
from controllers.measurement.counters import TICK_S, Reading
from controllers.measurement.predictor import Predictor
from controllers.measurement.queues import QueueReading
from controllers.ted import LinkMeasurement
from controllers.topology import Arc, Topology

Estimate = Literal["peak", "effective"]

EXPIRY_READINGS = 3
"""An arc's forecast is dropped after this many readings in a row without its rate."""

_JITTER = 0.02
_TWO_FRAMES_BITS = 2 * 8 * 1526


@dataclass(frozen=True, slots=True)
class LinkEstimate:
    """An arc's last measured load, both estimates of what is left, and the predictor's p and h."""

    load_bps: int
    available_peak_bps: int
    available_effective_bps: int
    past: int
    horizon: int


@dataclass(slots=True)
class _ArcPredictors:
    load: Predictor
    excess: Predictor
    last_bps: float = 0.0
    unknown: int = 0


class Monitor:
    """Readings have real rates. All other rates are the topology's, `scale` times larger."""

    def __init__(self, topology: Topology, estimate: Estimate = "peak", scale: float = 1.0) -> None:
        self._latest = Reading(())
        self._capacities = tuple(arc.capacity_bps for arc in topology.arcs)
        self._estimate = estimate
        self._scale = scale
        self._predictors: dict[int, _ArcPredictors] = {}

    @property
    def silent(self) -> frozenset[str]:
        """The routers that did not answer in the latest reading."""
        return self._latest.silent

    def add(self, reading: Reading, reserved: Sequence[int]) -> int:
        """Return for how many arcs the available bandwidth had to be estimated again.

        `reserved` has the most that was reserved on each arc during the reading.
        """
        self._latest, estimates = reading, 0
        arcs = zip(self._capacities, reading.rates_bps, reserved, strict=True)
        for index, (capacity, rate, reserved_bps) in enumerate(arcs):
            if rate is None:
                self._age(index)
                continue
            if index not in self._predictors:
                self._predictors[index] = _ArcPredictors(Predictor(capacity), Predictor(capacity))
            predictors = self._predictors[index]
            predictors.last_bps, predictors.unknown = rate * self._scale, 0
            estimates += predictors.load.add(predictors.last_bps)
            # Predict the excess separately. The load's forecast less the present reservations would
            # count the traffic of a just-released LSP as unreserved.
            excess = predictors.last_bps - reserved_bps
            predictors.excess.add(
                excess if excess > self._noise(reserved_bps, reading.seconds) else 0.0
            )
        return estimates

    def link(self, arc: Arc) -> LinkEstimate | None:
        if (predictors := self._predictors.get(arc.index)) is None:
            return None
        load = predictors.load
        return LinkEstimate(
            load_bps=round(predictors.last_bps),
            available_peak_bps=round(load.capacity - load.peak),
            available_effective_bps=round(load.capacity - load.effective),
            past=load.past,
            horizon=load.horizon,
        )

    def knows(self, arc: Arc) -> bool:
        return arc.index in self._predictors

    def queue(self, arc: Arc, kind: TrafficClass) -> QueueReading:
        return self._latest.queues.get((arc.index, kind)) or QueueReading(arc.delay_s)

    def measurement(self, arc: Arc, kind: TrafficClass) -> LinkMeasurement | None:
        if (link := self.link(arc)) is None:
            return None
        by_peak = self._estimate == "peak"
        available = link.available_peak_bps if by_peak else link.available_effective_bps
        queue = self.queue(arc, kind)
        return LinkMeasurement(
            link.load_bps, available, queue.delay_s, queue.jitter_s, queue.length, queue.drops
        )

    def traffic_without_reservation(self) -> list[int]:
        """By arc index, the forecast of traffic beyond the reservations; 0 where none is known."""
        forecasts = [0] * len(self._capacities)
        for index, predictors in self._predictors.items():
            excess = predictors.excess
            forecasts[index] = round(excess.peak if self._estimate == "peak" else excess.effective)
        return forecasts

    def _age(self, index: int) -> None:
        if predictors := self._predictors.get(index):
            predictors.unknown += 1
            if predictors.unknown >= EXPIRY_READINGS:
                del self._predictors[index]

    def _noise(self, reserved_bps: int, seconds: float) -> float:
        """How far traffic that keeps to its reservation can seem to exceed it."""
        return (
            reserved_bps * _JITTER
            + (reserved_bps * TICK_S + _TWO_FRAMES_BITS * self._scale) / seconds
        )

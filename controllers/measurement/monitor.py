"""What the readings so far say about each arc: the bandwidth left, and the unreserved traffic."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from controllers.measurement.counters import TICK_S, Reading
from controllers.measurement.predictor import Predictor
from controllers.topology import Arc, Topology

Estimate = Literal["peak", "effective"]

EXPIRY_READINGS = 3
"""After this many readings in a row without an arc's rate, nothing is known of the arc."""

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
class _Track:
    load: Predictor
    excess: Predictor
    last_bps: float = 0.0
    unknown: int = 0


class Monitor:
    """Readings have real rates. All else is in the topology's own, which are `scale` times more."""

    def __init__(self, topology: Topology, estimate: Estimate = "peak", scale: float = 1.0) -> None:
        self.silent: frozenset[str] = frozenset()
        """The routers that did not answer in the latest reading."""
        self._capacities = tuple(arc.capacity_bps for arc in topology.arcs)
        self._estimate = estimate
        self._scale = scale
        self._tracks: dict[int, _Track] = {}

    def add(self, reading: Reading, reserved: Sequence[int]) -> None:
        """`reserved` is the most that the ledger held on each arc during the reading."""
        self.silent = reading.silent
        arcs = zip(self._capacities, reading.rates_bps, reserved, strict=True)
        for index, (capacity, rate, held) in enumerate(arcs):
            if rate is None:
                self._age(index)
                continue
            if index not in self._tracks:
                self._tracks[index] = _Track(Predictor(capacity), Predictor(capacity))
            track = self._tracks[index]
            track.last_bps, track.unknown = rate * self._scale, 0
            track.load.add(track.last_bps)
            # A series of its own: a forecast of the load less today's reservations would take
            # the traffic of an LSP that has just been released for unreserved.
            excess = track.last_bps - held
            track.excess.add(excess if excess > self._noise(held, reading.seconds) else 0.0)

    def link(self, arc: Arc) -> LinkEstimate | None:
        if (track := self._tracks.get(arc.index)) is None:
            return None
        load = track.load
        return LinkEstimate(
            load_bps=round(track.last_bps),
            available_peak_bps=round(load.capacity - load.peak),
            available_effective_bps=round(load.capacity - load.effective),
            past=load.past,
            horizon=load.horizon,
        )

    def unreserved(self) -> list[int]:
        """By arc index, the forecast of traffic beyond the reservations; 0 where none is known."""
        forecasts = [0] * len(self._capacities)
        for index, track in self._tracks.items():
            excess = track.excess
            forecasts[index] = round(excess.peak if self._estimate == "peak" else excess.effective)
        return forecasts

    def _age(self, index: int) -> None:
        if track := self._tracks.get(index):
            track.unknown += 1
            if track.unknown >= EXPIRY_READINGS:
                del self._tracks[index]

    def _noise(self, held: int, seconds: float) -> float:
        """How far above its reservation traffic that keeps to it can seem to be."""
        return held * _JITTER + (held * TICK_S + _TWO_FRAMES_BITS * self._scale) / seconds

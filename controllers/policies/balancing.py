"""What `ampls` and `ars-loop` share: watch each link, and relieve those that become congested."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean

from controllers.measurement.attribution import FULL, NOISE
from controllers.measurement.detectors import Change, Detector
from controllers.network import Network
from controllers.policies.relief import Departures, Relief
from controllers.policies.watching import Move, Signal, Watcher
from controllers.topology import Arc, Path

_SETTLING_READINGS = 2
"""Left out after a move. One may be from before it, and in the next the queues drain."""


class Balancer(Watcher):
    """It decides once for each `subgroup` of readings.

    A link is congested from when a change takes it past `threshold`, until it is back below.
    """

    threshold: float
    subgroup: int

    def __post_init__(self) -> None:
        if not 0 < self.threshold < 1:
            raise ValueError("`threshold` is a share of the capacity, between 0 and 1, such as 0.8")
        if self.subgroup < 1:
            raise ValueError("`subgroup` needs at least one reading")
        self._readings: list[Sequence[float | None]] = []
        self._settling = 0
        self._detectors: dict[Arc, Detector] = {}
        self._overloaded: set[Arc] = set()
        self._congested: dict[Arc, None] = {}
        self._stuck: set[Arc] = set()
        self._departures = Departures()

    @property
    def detectors(self) -> Mapping[Arc, Detector]:
        return self._detectors

    @abstractmethod
    def detector(self) -> Detector:
        """A new one, for one direction of a link."""

    def routes(self, network: Network, source: str, destination: str) -> Sequence[Path]:
        """The paths to try for an LSP that is to move, before a new one is searched for."""
        return ()

    def improve(self, relief: Relief, changed: bool) -> list[Move]:
        """Further moves, when no link could be relieved. `changed` is for any link's load."""
        return []

    def watch(self, network: Network, loads_bps: Sequence[float | None]) -> Iterator[Move | Signal]:
        if self._settling:
            self._settling -= 1
            return
        self._readings.append(loads_bps)
        if len(self._readings) < self.subgroup:
            return
        readings, self._readings = self._readings, []
        loads: dict[Arc, float] = {}
        changed = False
        for arc in network.arcs:
            rates = [rate for each in readings if (rate := each[arc.index]) is not None]
            if len(rates) < self.subgroup:
                continue
            loads[arc] = fmean(rates)
            change = self._judge(arc, rates, network.reserved(arc))
            changed |= bool(change and change.confirmed)
            if loads[arc] <= self.threshold * arc.capacity_bps:
                self._congested.pop(arc, None)
                self._stuck.discard(arc)
            elif change and change.rising and arc not in self._congested:
                yield Signal(arc, change.why)
                if change.confirmed:
                    self._congested[arc] = None
        if changed or self._congested or self._departures:
            # The last reading counts too, since the first may only show a queue that drains.
            urgent = [
                arc
                for arc in self._congested
                if arc in loads
                and (readings[-1][arc.index] or 0) > self.threshold * arc.capacity_bps
            ]
            yield from self._act(network, loads, urgent, changed)

    def _judge(self, arc: Arc, rates: Sequence[float], reserved_bps: int) -> Change | None:
        """A link that stays full of more than is reserved needs no chart, which may be learning."""
        if arc not in self._detectors:
            self._detectors[arc] = self.detector()
        shares = [rate / arc.capacity_bps for rate in rates]
        change, load = self._detectors[arc].add(shares), fmean(shares)
        again = arc in self._overloaded
        self._overloaded.discard(arc)
        if load >= FULL and min(load, 1) - reserved_bps / arc.capacity_bps > NOISE:
            self._overloaded.add(arc)
            if again and not (change and change.confirmed and change.rising):
                return Change(True, True, "it stays full, with more than is reserved")
        return change

    def _act(
        self, network: Network, loads: dict[Arc, float], urgent: Sequence[Arc], changed: bool
    ) -> Iterator[Move | Signal]:
        relief = Relief(network, loads, self.threshold, self._departures)
        moves: list[Move] = []
        for arc in urgent:
            level = f"at {loads[arc] / arc.capacity_bps:.0%}, over {self.threshold:.0%}"
            moves += relief.relieve(arc, self.routes, f"link {arc.name} was {level}")
            if not relief.touched(arc) and arc not in self._stuck:
                self._stuck.add(arc)
                yield Signal(arc, f"it is {level}, and no LSP on it has a better path")
        if moves := moves or self.improve(relief, changed):
            self._settling = _SETTLING_READINGS
            self._overloaded.clear()
            yield from moves

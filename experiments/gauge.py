"""Link loads from the fluid model, in place of the routers' counters."""

from controllers.measurement.readings import Reading
from controllers.topology import Topology
from experiments.fluid import Fluid


class FluidGauge:
    def __init__(self, topology: Topology, fluid: Fluid, now: float) -> None:
        self.read_at = now
        self._fluid = fluid
        self._bits = [0.0] * len(topology.arcs)

    def totals(self) -> list[float]:
        """The bits that have crossed each arc so far."""
        bits: list[float] = self._fluid.bits.sum(axis=0).tolist()
        return bits

    def read(self, now: float) -> Reading:
        before, self._bits = self._bits, self.totals()
        seconds, self.read_at = now - self.read_at, now
        rates = ((b - a) / seconds for a, b in zip(before, self._bits, strict=True))
        return Reading(tuple(rates), seconds=seconds)

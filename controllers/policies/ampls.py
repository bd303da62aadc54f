"""Adaptive MPLS, from section 4.2 of Oliveira, Ravetti and Mateus.

An LSP starts on the shortest path with enough free bandwidth. A link reports its load only when the
load has changed by more than `band`. LSPs move off a link whose load is over `threshold`, and
return to shorter paths when the load on those has fallen.
"""

from dataclasses import dataclass

from controllers.measurement.detectors import Band
from controllers.policies.base import Move
from controllers.policies.cspf import ConstrainedShortestPath
from controllers.te.load_balancing import Balancer, Relief


@dataclass
class AdaptiveMpls(ConstrainedShortestPath, Balancer):
    threshold: float = 0.9  # The share of its capacity at which a link is congested.
    band: float = 0.1  # The paper's interval of variation, as a share of the capacity.
    subgroup: int = 2  # How many readings are averaged for each decision.

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.band < self.threshold:
            raise ValueError("`band` must be more than 0, and less than `threshold`")

    def detector(self) -> Band:
        return Band(self.band)

    def improve(self, relief: Relief, changed: bool) -> list[Move]:
        # Stay one band under the threshold, so that noise does not move the LSP away again.
        return relief.shorten(self.threshold - self.band) if changed else []

"""Adaptive MPLS, from section 4.2 of Oliveira, Ravetti and Mateus.

LSPs start on the shortest path with room. A link reports its load only when that has changed by
more than a band. LSPs then leave a link that is congested, and go back to shorter paths that no
longer are.
"""

from dataclasses import dataclass

from controllers.measurement.detectors import Band
from controllers.policies.base import Move
from controllers.policies.cspf import ConstrainedShortestPath
from controllers.te.load_balancing import Balancer, Relief


@dataclass
class AdaptiveMpls(ConstrainedShortestPath, Balancer):
    threshold: float = 0.9
    band: float = 0.1  # The paper's interval of variation, as a share of the capacity.
    subgroup: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.band < self.threshold:
            raise ValueError("`band` must be more than 0, and less than `threshold`")

    def detector(self) -> Band:
        return Band(self.band)

    def improve(self, relief: Relief, changed: bool) -> list[Move]:
        # A band below the threshold, so that noise does not send the LSP away again.
        return relief.shorten(self.threshold - self.band) if changed else []

"""What bandwidth, switching and signalling cost, in the model of TEAM."""

from dataclasses import dataclass

_MEGA = 1e6


@dataclass(frozen=True)
class Costs:
    """The first three are paid for each Mb/s, hop and second; the others for each signalling."""

    bandwidth: float = 1.0
    ip: float = 2.5
    mpls: float = 0.5
    signalling: float = 15.0
    notification: float = 15.0

    def of_reserving(self, hop_bps: float) -> float:
        """A second of bandwidth, summed over the links that it is held on."""
        return self.bandwidth * hop_bps / _MEGA

    def of_switching(self, ip_bps: float, label_bps: float) -> float:
        """A second of traffic, summed over the routers that look at its address or its label."""
        return (self.ip * ip_bps + self.mpls * label_bps) / _MEGA

    def of_signalling(self, hops: int, times: int = 1) -> float:
        """Setting up, resizing, moving or tearing down LSPs that have `hops` in all."""
        return self.signalling * hops + self.notification * times

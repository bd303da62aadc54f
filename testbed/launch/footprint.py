"""Estimate the memory of a lab on real packets, so that a lab that is too large never starts."""

import math
from dataclasses import dataclass

from controllers.dataplanes.kinds import dataplane_kind
from controllers.errors import SetupError
from controllers.frr import FrrConfig
from controllers.topology import Topology
from testbed.sandbox import memory

# Megabytes, as measured: see docs/researchers/measurements.md.
_RUN, _LIVE, _VM = 130, 220, 350
_SNMP, _AGENT, _LINK, _FLOW, _GENERATOR = 2, 4, 0.3, 1, 9
_OSPF, _LDP = 13, 9
"""zebra with ospfd, and ldpd, in one router."""
_ROUTE = 0.003
"""In a live lab, every router has an IP route to every host."""
_MARGIN = 1.25
_EMULATOR = 200
"""The part of `_VM` that QEMU and the lab's own processes take outside the guest."""


@dataclass(frozen=True)
class Footprint:
    """What a lab consists of. `live` is True for a live lab, and False for a run.

    `flows` counts the flows that send, and `generators` those of them that iperf cannot send.
    With `agents`, each router has an RSVP-TE speaker or a policy's agent.
    """

    topology: Topology
    dataplane: str
    flows: int = 0
    snmp: bool = False
    agents: bool = False
    live: bool = False
    generators: int = 0
    frr: FrrConfig | None = None

    @property
    def frr_mb(self) -> int:
        """What FRRouting's daemons take in all."""
        return len(self.topology.routers) * (_OSPF + _LDP * self.frr.ldp) if self.frr else 0

    def megabytes(self, vm: bool) -> int:
        fixed = (_LIVE if self.live else _RUN) + _VM * vm
        router = dataplane_kind(self.dataplane).router_mb + _SNMP * self.snmp + _AGENT * self.agents
        network = router * len(self.topology.routers) + _LINK * len(self.topology.links)
        network += _ROUTE * self.live * len(self.topology.routers) * len(self.topology.edge_routers)
        traffic = _FLOW * self.flows + _GENERATOR * self.generators
        return math.ceil(_MARGIN * (fixed + network + self.frr_mb + traffic))

    def require(self, vm: bool) -> None:
        free, needed = memory.free_memory(), self.megabytes(vm)
        if free is None or needed <= free.megabytes:
            return
        routers, links = len(self.topology.routers), len(self.topology.links)
        parts = f"{routers:,} routers"
        if _LINK * links > dataplane_kind(self.dataplane).router_mb * routers:
            parts += f" with {links:,} links"
        parts += f" and {self.flows:,} flows" * (self.flows > 1)
        raise SetupError(
            f"a lab of {parts}{' in the lab VM' * vm} needs "
            f"about {needed:,} MB of memory, and {free.megabytes:,} MB are free {free.where}. "
            "Use a smaller one, free some memory, or use --dataplane sim"
        )

    def guest_megabytes(self, wanted: int) -> int:
        """Limit the VM to the free memory, because a guest fills all that it has with caches."""
        self.require(vm=True)
        free, wanted = memory.free_memory(), wanted + self.frr_mb
        return min(wanted, free.megabytes - _EMULATOR) if free else wanted

"""The memory that a lab on real packets takes, so that one too large is never started."""

import math
from dataclasses import dataclass

from controllers.errors import SetupError
from controllers.topology import Topology
from testbed.sandbox import memory

# Megabytes, as measured: see docs/researchers/measurements.md.
_RUN, _LIVE, _VM = 130, 220, 350
_ROUTER = {"openflow": 15, "kernel": 5}
_SNMP, _AGENT, _LINK, _FLOW, _GENERATOR = 2, 4, 0.3, 1, 9
_MARGIN = 1.25
_EMULATOR = 200
"""Of `_VM`, what is left to QEMU and to the lab's own processes outside the guest."""


@dataclass(frozen=True)
class Footprint:
    """`flows` are those with an iperf, and `live` is for a lab that stays up.

    `generators` are the flows that the lab's own sender sends.
    """

    topology: Topology
    dataplane: str
    flows: int = 0
    snmp: bool = False
    agents: bool = False
    live: bool = False
    generators: int = 0

    def megabytes(self, vm: bool) -> int:
        fixed = (_LIVE if self.live else _RUN) + _VM * vm
        router = _ROUTER[self.dataplane] + _SNMP * self.snmp + _AGENT * self.agents
        network = router * len(self.topology.routers) + _LINK * len(self.topology.links)
        traffic = _FLOW * self.flows + _GENERATOR * self.generators
        return math.ceil(_MARGIN * (fixed + network + traffic))

    def require(self, vm: bool) -> None:
        room, needed = memory.free_memory(), self.megabytes(vm)
        if room is None or needed <= room.megabytes:
            return
        routers, links = len(self.topology.routers), len(self.topology.links)
        parts = f"{routers:,} routers"
        if _LINK * links > _ROUTER[self.dataplane] * routers:  # Then they are the cause.
            parts += f" with {links:,} links"
        parts += f" and {self.flows:,} flows" * (self.flows > 1)
        raise SetupError(
            f"a lab of {parts}{' in the lab VM' * vm} needs "
            f"about {needed:,} MB of memory, and {room.megabytes:,} MB are free {room.where}. "
            "Use a smaller one, free some memory, or use --dataplane sim"
        )

    def guest_megabytes(self, wanted: int) -> int:
        """A guest that is told of more than the host has would fill it with its caches."""
        self.require(vm=True)
        room = memory.free_memory()
        return min(wanted, room.megabytes - _EMULATOR) if room else wanted

"""What each dataplane can do. Other code asks this, and never compares a dataplane's name."""

from dataclasses import dataclass

from controllers.errors import InputError, unknown


@dataclass(frozen=True)
class DataplaneKind:
    name: str
    simulated: bool = False
    """Whether it sends no packets, so that its figures are estimates."""
    fast_failover: bool = True
    """Whether a router changes to a bypass by itself. If not, a local process rewrites routes."""
    open_vswitch: bool = False
    """Whether each router is an Open vSwitch."""
    kernel_mpls: bool = False
    """Whether it needs the kernel's MPLS routing. A machine without that uses the lab VM."""
    router_mb: int = 0
    """The memory that one router takes, as measured."""
    libraries: tuple[str, ...] = ()
    """The Python packages that it uses. A result records their versions."""


DATAPLANES = {
    kind.name: kind
    for kind in (
        DataplaneKind("openflow", open_vswitch=True, router_mb=15, libraries=("mininet", "os-ken")),
        DataplaneKind(
            "kernel",
            fast_failover=False,
            kernel_mpls=True,
            router_mb=5,
            libraries=("mininet", "pyroute2"),
        ),
        DataplaneKind("sim", simulated=True),
    )
}


def dataplane_kind(name: str) -> DataplaneKind:
    if name not in DATAPLANES:
        raise InputError(unknown("dataplane", name, DATAPLANES))
    return DATAPLANES[name]

"""The kinds of router that a network's bare namespaces can be made into."""

from typing import Protocol

from controllers.dataplanes.base import LiveDataplane
from controllers.dataplanes.readback import RouterTable
from testbed.emulated.network.mininet_network import LabNetwork


class Routers(Protocol):
    """Running routers. They forward by the tables that they hold, even with no controller."""

    def connect(self) -> LiveDataplane:
        """Connect a controller to the routers, without changing their tables.

        A process may call this once, and only if its parent had not called it before the fork.
        """

    def read_table(self, router: str) -> RouterTable:
        """Ask a router for its table. Raise `CommandError` if it does not answer."""

    def restart(self, router: str) -> None:
        """Restart a router, dead or alive, with empty tables.

        Only the process that started the routers may call this or `dead`.
        """

    def dead(self) -> list[str]:
        """The routers whose daemons have died."""

    def await_port_polls(self, wait_s: float) -> bool:
        """Wait until each live router has polled its ports. Return False on a time-out.

        Until then, a quiet link may only mean that a router is waiting for a processor.
        """

    def await_caches(self, wait_s: float) -> bool:
        """Wait until the routers' flow caches agree with their tables. It may take a second."""


class StartRouters(Protocol):
    def __call__(self, network: LabNetwork, counting: bool = False) -> Routers:
        """With `counting`, the routers keep the counters that `label_counts` reads."""


def starter(dataplane: str) -> StartRouters:
    """Return the function that starts a dataplane's routers. Give it to a job as an argument.

    The sandbox's worker then imports the library of this dataplane alone, once for all its jobs.
    """
    return {"openflow": _switch_starter, "kernel": _linux_starter}[dataplane]()


def _switch_starter() -> StartRouters:
    from testbed.emulated.routers.ovs import start_routers  # os-ken is slow to import.

    return start_routers


def _linux_starter() -> StartRouters:
    from testbed.emulated.routers.linux import start_routers  # pyroute2 is slow to import.

    return start_routers

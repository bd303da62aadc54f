"""The kinds of router that a network's bare namespaces can be made into."""

from importlib import import_module
from typing import Protocol

from controllers.dataplanes.base import LiveDataplane
from testbed.emulated.network.mininet_network import LabNetwork

_MODULES = {"openflow": "testbed.emulated.routers.ovs", "kernel": "testbed.emulated.routers.linux"}


class Routers(Protocol):
    """Running routers. They forward with the tables that they hold, controller or not."""

    def connect(self) -> LiveDataplane:
        """Make the controller's side, without disturbing the routers.

        A process may do so once, and only if the one that it was forked from has not.
        """

    def restart(self, router: str) -> None:
        """Restart a router, dead or alive, with empty tables. For the process that started it."""

    def dead(self) -> list[str]:
        """The routers whose daemons have died. For the process that started them."""

    def await_turns(self, wait_s: float) -> bool:
        """Wait until each live router has been to its ports for packets. Say whether all have.

        Until then, silence may only mean that one is waiting for a processor.
        """

    def await_caches(self, wait_s: float) -> bool:
        """Wait until no router forwards by what its tables used to say. It may take a second."""


class StartRouters(Protocol):
    def __call__(self, network: LabNetwork, counting: bool = False) -> Routers:
        """With `counting`, `label_counts` can be asked about the routers."""


def starter(dataplane: str) -> StartRouters:
    """Given to a job as an argument, it makes the worker import that one library, and only once."""
    start: StartRouters = import_module(_MODULES[dataplane]).start_routers
    return start

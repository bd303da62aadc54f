"""The kinds of router that a network's bare namespaces can be made into."""

from collections.abc import Callable
from importlib import import_module

from controllers.dataplanes.base import LiveDataplane
from testbed.network import LabNetwork

StartRouters = Callable[[LabNetwork], LiveDataplane]
"""Starts the routers, and returns a dataplane that is connected to them."""

_MODULES = {"openflow": "testbed.ovs", "kernel": "testbed.linux_router"}


def starter(dataplane: str) -> StartRouters:
    """Given to a job as an argument, it makes the worker import that one library, and only once."""
    start: StartRouters = import_module(_MODULES[dataplane]).start_routers
    return start

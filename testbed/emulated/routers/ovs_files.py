"""Where a job's Open vSwitch daemons keep their files."""

from pathlib import Path

from testbed.sandbox.worker import SCRATCH

RUN_DIRECTORY = SCRATCH / "ovs"


def openflow_socket(router_number: int) -> Path:
    """Where a router's switch listens, for the controller and for ovs-ofctl."""
    return RUN_DIRECTORY / f"r{router_number}.mgmt"


def control_socket(router_number: int) -> Path:
    """Where a router's switch listens for ovs-appctl."""
    return RUN_DIRECTORY / f"r{router_number}.ovs-vswitchd"

"""For an OpenFlow application under `up --controller`: the lab's switches, ports and hosts.

See docs/students/own-controller.md.
"""

from testbed.switches import SWITCHES, Host, Port, Switch

__all__ = ["SWITCHES", "Host", "Port", "Switch", "switch_of"]


def switch_of(dpid: int) -> Switch:
    """The switch that has this datapath id."""
    return {switch.dpid: switch for switch in SWITCHES.values()}[dpid]

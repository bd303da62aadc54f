"""Make a network's bare namespaces into routers of one kind, and connect the dataplane to them."""

from controllers import addressing, labels
from controllers.dataplanes.base import LiveDataplane
from testbed.network import LabNetwork


def start_routers(network: LabNetwork, kind: str) -> LiveDataplane:
    """Each kind imports its own library, so that a run pays for only one."""
    dataplane = {"openflow": _openflow, "kernel": _kernel}[kind](network)
    dataplane.connect()
    return dataplane


def _openflow(network: LabNetwork) -> LiveDataplane:
    from controllers.dataplanes.openflow.dataplane import OpenFlowDataplane
    from testbed import ovs

    ovs.prepare()
    dataplane = OpenFlowDataplane(network.topology, ovs.CONTROLLER_SOCKET)
    ovs.start_switches(network)
    return dataplane


def _kernel(network: LabNetwork) -> LiveDataplane:
    from controllers.dataplanes.kernel.dataplane import KernelDataplane

    for name, node in network.routers.items():
        ports = [addressing.interface(arc) for arc in network.topology.arcs_from[name]]
        settings = {
            "ipv4/ip_forward": 1,
            "mpls/platform_labels": labels.LABEL_LIMIT,
            "mpls/ip_ttl_propagate": 0,  # The pipe model: Open vSwitch can do no other.
            **{f"mpls/conf/{port}/input": 1 for port in ports},
        }
        for device in ["all", *ports]:  # LSPs are one-way, and a bypass may turn back.
            settings[f"ipv4/conf/{device}/rp_filter"] = 0
            settings[f"ipv4/conf/{device}/send_redirects"] = 0
        if name in network.hosts:
            settings[f"ipv4/conf/{addressing.HOST_INTERFACE}/rp_filter"] = 0
        node.set_sysctls(settings)
    return KernelDataplane(network.topology, lambda name: network.routers[name].inside())

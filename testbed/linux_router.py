"""Routers that forward with the kernel's own MPLS."""

from controllers import addressing, labels
from controllers.dataplanes.kernel.dataplane import KernelDataplane
from testbed.network import LabNetwork


def start_routers(network: LabNetwork) -> KernelDataplane:
    for name, node in network.routers.items():
        ports = [addressing.interface(arc) for arc in network.topology.arcs_from[name]]
        settings = {
            "ipv4/ip_forward": 1,
            "mpls/platform_labels": labels.LABEL_LIMIT,
            "mpls/ip_ttl_propagate": 0,  # The pipe model: Open vSwitch can do no other.
            **{f"mpls/conf/{port}/input": 1 for port in ports},
        }
        if name in network.hosts:
            ports.append(addressing.HOST_INTERFACE)
        for device in ["all", *ports]:  # LSPs are one-way, and a bypass may turn back.
            settings[f"ipv4/conf/{device}/rp_filter"] = 0
            settings[f"ipv4/conf/{device}/send_redirects"] = 0
        node.set_sysctls(settings)
    dataplane = KernelDataplane(network.topology, lambda name: network.routers[name].inside())
    dataplane.connect()
    return dataplane

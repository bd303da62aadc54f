import re

import pytest

from tests.support import topology

pytestmark = [pytest.mark.packets, pytest.mark.shared_core]


def largest_buffers(send):
    from testbed.emulated.network.mininet_network import LabNetwork
    from testbed.emulated.routers.ovs import start_routers

    network = LabNetwork(topology(("A B", 1000), ("B C", 10)), scale=2)
    start_routers(network)
    listings = {name: node.run(["ss", "-0", "-m", "-a"]) for name, node in network.routers.items()}
    return {name: max(map(int, re.findall(r"\brb(\d+)", text))) for name, text in listings.items()}


def test_a_switch_on_a_fast_link_has_room_for_25_ms_of_it(root):
    from testbed.sandbox.client import Sandbox

    with Sandbox() as sandbox:
        sizes = sandbox.call(largest_buffers)
    doubled_by_the_kernel = 2 * 500e6 * 0.025 / 8
    assert sizes["A"] == sizes["B"] == doubled_by_the_kernel != sizes["C"]

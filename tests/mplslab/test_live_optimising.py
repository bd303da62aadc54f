"""The policies that search for a low peak, in a live lab whose controller then starts again."""

import os
import signal

import pytest

from mplslab import Lab
from tests.support import eventually

DETOUR = """
routers: [A, B, C]
defaults: {capacity: 10Mbps, delay: 1ms}
links: [{between: [A, B]}, {between: [B, C]}, {between: [A, C], capacity: 4Mbps}]
"""


def reserved(lab):
    return [link["reserved_bps"] / 1e6 for link in lab.links()[::2]]


def way(lab):
    traced = lab.trace("x")
    assert traced["arrived"] and traced["as_planned"]
    return "".join(hop["router"] for hop in traced["hops"])


@pytest.mark.parametrize("dataplane", ["sim", pytest.param("openflow", marks=pytest.mark.packets)])
@pytest.mark.parametrize("policy", ["igp-weights", "sr-te", "optimal"])
def test_the_routing_that_was_found_outlives_the_controller(labs, request, policy, dataplane):
    if dataplane != "sim":
        request.getfixturevalue("root")
    (labs / "detour.yaml").write_text(DETOUR)
    options = {"dataplane": dataplane, "policy": f"{{name: {policy}, delay: 50ms}}"}
    with Lab.up(labs / "detour.yaml", **options) as lab:
        lab.add_request("x", "A", "C", "3Mbps")
        eventually(lambda: reserved(lab) == [3, 3, 0])
        assert way(lab) == "ABC"
        os.kill(lab.status()["controller_pid"], signal.SIGKILL)
        eventually(lambda: not lab._directory.controller.pid())
        again = Lab.up(labs / "detour.yaml", **options)
        assert (reserved(again), way(again)) == ([3, 3, 0], "ABC")
        # `optimal` may say again that one whole LSP cannot reach the bound.
        told = [each["what"] for each in again.events() if "gave up" not in each["why"]]
        assert told[-1] == "controller restarted", "nothing had to be found or mended again"
        again.link_down("A", "B")
        assert (reserved(again), way(again)) == ([0, 0, 3], "AC")

"""What every rig refuses, in the same words."""

import math
from collections.abc import Collection

from controllers.addressing import check_size
from controllers.errors import InputError, unknown
from controllers.topology import Topology
from experiments.live.rig import Blueprint
from testbed.streams import FEWEST_PACKETS, Stream

_DATAPLANES = ("openflow", "kernel", "sim")
LONGEST_S = 24 * 3600
"""For a stream or a command."""


def check_blueprint(blueprint: Blueprint) -> None:
    if blueprint.dataplane not in _DATAPLANES:
        raise InputError(unknown("dataplane", blueprint.dataplane, _DATAPLANES))
    if blueprint.poll_s is not None:
        check_seconds(blueprint.poll_s, "the polling interval")
    if blueprint.dataplane != "sim":
        check_size(blueprint.topology)
    elif blueprint.vm:
        raise InputError("--vm is for real packets, and the sim dataplane sends none")


def check_node(topology: Topology, router: str, on_host: bool = False) -> None:
    if router not in topology.routers:
        raise InputError(unknown("router", router, topology.routers))
    if on_host and not topology.routers[router].edge:
        raise InputError(f"{router} is a core router, and has no host")


def check_links(topology: Topology, links: Collection[int]) -> None:
    if odd := set(links).difference(range(len(topology.links))):
        raise InputError(f"the topology has no link {min(odd) + 1}")


def check_seconds(seconds: float, what: str) -> None:
    if not 0 < seconds <= LONGEST_S:
        raise InputError(f"{what} must be more than 0 s and at most {LONGEST_S // 3600} hours")


def check_stream(topology: Topology, stream: Stream, seconds: float) -> None:
    for router in (stream.source, stream.destination):
        check_node(topology, router, on_host=True)
    if stream.source == stream.destination:
        raise InputError(f"the stream starts and ends at {stream.source}")
    check_seconds(seconds, "a stream's duration")
    if not 0 < stream.port < 2**16:
        raise InputError(f"there is no port {stream.port}")
    if stream.rate_bps is not None and not 0 < stream.rate_bps < math.inf:
        raise InputError("a stream's rate must be more than 0")
    if stream.tcp:
        return
    if not stream.rate_bps:
        raise InputError("a UDP stream needs a rate; only TCP may go without")
    if stream.by_iperf and (stream.spacing_s > 1 or stream.packets_in(seconds) < FEWEST_PACKETS):
        raise InputError(
            f"iperf sends at least a packet a second, and {FEWEST_PACKETS} in all; "
            "raise the stream's rate or its duration"
        )

"""The scenario that a network stands for when it is run by itself: its demands, as flows."""

import json
import math
from pathlib import Path

from controllers.errors import InputError
from controllers.topology import Topology
from controllers.units import count, format_rate
from experiments.files.document import Document, parse_document
from experiments.files.numerals import round_up
from experiments.files.topology_file import slow_link, topology_document
from experiments.files.topology_yaml import yaml_text

POLICIES = ("spf", "cspf")
MOST_REAL_FLOWS = 100
MOST_REAL_BPS = 10_000_000
"""In all: what a laptop sends and forwards without falling behind."""


def implied_scenario(source: str, topology: Topology, real: bool) -> Document:
    """Where there can be none, the error shows the scenario to write."""
    if not topology.demands:
        raise InputError(_without_demands(source, topology))
    rates = sorted((demand.rate_bps for demand in topology.demands), reverse=True)
    scale = round_up(math.ceil(sum(rates[:MOST_REAL_FLOWS]) / MOST_REAL_BPS)) if real else 1
    if real and len(rates) > MOST_REAL_FLOWS:
        raise InputError(
            f"{source} has {count(len(rates), 'demand')} of {format_rate(sum(rates))} in all, too "
            "many for real packets. `simulate` takes it as it is; to send the largest, "
            f"run a scenario file that says:\n  topology: {yaml_text(source)}\n"
            f"  demands: {{largest: {MOST_REAL_FLOWS}}}\n  scale: {scale}"
        )
    if scale > 1 and (fault := slow_link(topology, scale)):
        raise InputError(f"{source} needs a scale of {scale:,} on real packets, but {fault}")
    scenario = {
        "name": topology.name,
        "topology": topology_document(topology),
        "demands": True,
        "scale": scale,
        "policies": POLICIES,
    }
    return parse_document(json.dumps(scenario), Path(source))


def _without_demands(source: str, topology: Topology) -> str:
    a, *_, b = map(yaml_text, topology.edge_routers if topology.edge_routers[1:] else "AB")
    return (
        f"{source}: this is a topology; a scenario names one and adds `flows`, as in:\n"
        f"  topology: {yaml_text(source)}\n"
        f"  flows: [{{name: first, from: {a}, to: {b}, rate: 1Mbps}}]\n"
        f"Or give it a traffic matrix: {source},demands=FILE"
    )

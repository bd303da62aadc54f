"""Noisy readings of traffic that never changes, to count the moves that chance alone causes."""

import random

from controllers.dataplanes.sim import SimDataplane
from controllers.loading.spec import PolicySpec
from controllers.lsp import Request
from controllers.measurement.counters import Reading
from controllers.tables import Fec
from controllers.te.admission import AdmissionControl
from controllers.topology import Topology

LOADS = (0.5, 0.7, 0.8, 0.85)
NOISE = 0.05
"""The standard deviation of a reading, as a share of the capacity."""


def chance_moves(
    topology: Topology, policy: PolicySpec, load: float, readings: int, seed: int
) -> int:
    """Two LSPs share the first link, and fill it to `load` on average."""
    admission, rng = (
        AdmissionControl(topology, policy, SimDataplane()),
        random.Random(f"{seed} {load}"),
    )
    link = topology.arcs[0]
    for number in (1, 2):
        half = round(load * link.capacity_bps / 2)
        admission.request(
            Request(str(number), link.source, link.target, half), Fec(link.target, number)
        )
    for _ in range(readings):
        rates = (
            held and min(arc.capacity_bps, max(0, rng.gauss(held, NOISE * arc.capacity_bps)))
            for arc, held in zip(topology.arcs, admission.engine.ted.reserved, strict=True)
        )
        admission.measured([Reading(tuple(rates))])
    return admission.engine.counters.reroutes

"""Seeded networks with constant flows, for comparison with a referee."""

from collections import Counter
from itertools import pairwise
from random import Random

from experiments.run.runner import simulate
from experiments.scenario.reading.python_values import python_document
from experiments.scenario.scenario_file import parse_scenario

SEEDS = range(1, 11)
LIGHT, OVERLOADED = 0.8, 1.4
"""What the busiest link is offered, as a share of its capacity."""


def seeded(seed, load, seconds=5):
    """A ring of 5 to 8 routers with chords, and 3 to 6 flows on shortest paths."""
    random = Random(seed)
    routers = [f"R{number}" for number in range(random.randint(5, 8))]
    pairs = {tuple(sorted(pair)) for pair in pairwise([*routers, routers[0]])}
    pairs |= {tuple(sorted(random.sample(routers, 2))) for _ in range(random.randint(0, 2))}
    links = [
        {
            "between": pair,
            "capacity": random.choice([1, 1.5, 2, 4]) * 1e6,
            "delay": random.choice([0, 1, 2, 5, 10]) / 1000,
            "queue": random.choice([20, 30, 50]),
        }
        for pair in sorted(pairs)
    ]
    flows = []
    for number in range(random.randint(3, 6)):
        source = random.choice(routers[:3])  # So that they share links.
        target = random.choice([router for router in routers[2:] if router != source])
        rate = random.uniform(2e5, 6e5)
        flows.append({"name": f"f{number}", "from": source, "to": target, "rate": rate})
    written = {"topology": {"routers": routers, "links": links}, "flows": flows}
    written |= {"duration": seconds, "policies": ["spf"]}
    written["php"] = False  # In ns-2 a packet keeps its size, so here it keeps its label.

    draft = _read(written)
    offered = Counter()
    for flow in simulate(draft, draft.policies[0]).flows:
        for ends in pairwise(flow.path):
            offered[ends] += flow.rate_bps / draft.topology.arcs_between(*ends)[0].capacity_bps
    for flow in flows:
        flow["rate"] *= load / max(offered.values())
    return _read(written)


def _read(written):
    return parse_scenario(python_document("scenario", written))

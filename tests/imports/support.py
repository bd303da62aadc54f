from pathlib import Path

import pytest

from experiments.scenario.networks import load_topology

SAMPLES = Path(__file__).parent / "samples"
SHARED = Path(__file__).parents[3] / "shared" / "data"


def sample(source):
    return load_topology(source, SAMPLES)


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"{name} is another project's file, and is not in {SHARED}")
    return SHARED / name


def written(folder, name, text, options=""):
    (folder / name).write_text(text, encoding="utf-8")
    return load_topology(name + options, folder)


def links(topology):
    return [(*link.between, link.capacity_bps / 1e6) for link in topology.links]


def demands(topology):
    return [(each.source, each.destination, each.rate_bps) for each in topology.demands]


def said(topology):
    return "\n".join(topology.notes)


def whole(topology):
    """All but its notes."""
    routers = list(topology.routers.values())
    return topology.name, topology.description, routers, topology.links, topology.demands

"""Real networks: those of topohub, and other projects' files where they lie beside this one."""

from collections import Counter

import pytest

from experiments.scenario.imports import hub
from experiments.scenario.networks import load_network, load_topology
from tests.imports.support import demands, said, shared


@pytest.mark.parametrize("collection", hub.COLLECTIONS)
def test_every_named_network_loads_whole(collection):
    for name in hub.names(collection):
        source = f"{collection}:{name}"
        topology, draft = load_topology(source), hub.read(source)
        assert len(topology.routers) == len(draft.routers), name
        assert len(topology.links) == sum(x.source != x.target for x in draft.links), name
        assert len(topology.demands) == len(draft.demands), name
        assert max(link.delay_s for link in topology.links) <= 0.1, name


def test_germany50_has_its_demands_and_links_that_carry_them():
    topology = load_topology("SNDlib:Germany50")
    assert (len(topology.routers), len(topology.links), len(topology.demands)) == (50, 88, 662)
    assert sum(rate for *_, rate in demands(topology)) == 2365e6
    assert {link.capacity_bps for link in topology.links} == {500e6}


def test_a_drawing_gives_no_delay():
    assert not any(link.delay_s for link in load_topology("sndlib:india35").links)


@pytest.mark.parametrize(
    ("name", "routers", "links", "placed", "words"),
    [
        ("Abilene.graphml", 11, 14, 11, "OC-192c"),
        ("Ai3.graphml", 10, 9, 0, "all 9 links: assumed 10 Mb/s"),
        ("AttMpls.gml", 25, 57, 25, "for all 57 links"),
        ("BtLatinAmerica.gml", 51, 50, 36, "7 unconnected parts"),
        ("DeutscheTelekom.graphml", 39, 62, 39, "4 unconnected parts"),
        ("Geant2012.graphml", 40, 61, 37, "22 of 61 links: assumed 10 Gb/s"),
        ("Interoute.graphml", 110, 156, 96, "Dropped 2 self-loops"),
        ("Kdl.graphml", 754, 899, 726, "Numbered 116 routers"),
    ],
)
def test_files_of_the_zoo(name, routers, links, placed, words):
    topology = load_topology(str(shared(f"zoo/{name}")))
    assert (len(topology.routers), len(topology.links)) == (routers, links)
    assert sum(bool(router.position) for router in topology.routers.values()) == placed
    assert words in said(topology)


def test_geant_is_the_same_in_both_formats():
    gml, graphml = (load_topology(str(shared(f"zoo/Geant2012.{x}"))) for x in ("gml", "graphml"))
    assert gml.routers == graphml.routers
    assert Counter(gml.links) == Counter(graphml.links)


@pytest.mark.parametrize(
    ("name", "counts"),
    [("sample_network_model_file", (8, 14, 11, 0)), ("parallel_link_model_w_lsps", (8, 9, 14, 5))],
)
def test_models_of_pyntm(name, counts):
    imported = load_network(str(shared(f"pyntm/{name}.csv")))
    topology = imported.topology
    parts = topology.routers, topology.links, topology.demands, imported.lsps
    assert tuple(map(len, parts)) == counts

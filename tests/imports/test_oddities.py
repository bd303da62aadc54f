"""What other tools and the Zoo's maps put in a graph, each with the value that it stands for."""

import networkx
import pytest

from controllers.errors import InputError
from controllers.topology import Link
from experiments.scenario.networks import load_topology
from tests.imports.support import links, said, written


def chain(folder, *edges, about="", nodes=()):
    """A GML file with a link for each of `edges`, and more attributes for its first `nodes`."""
    own = [*nodes, *[""] * (len(edges) + 1 - len(nodes))]
    parts = [f"node [ id {i} {text} ]" for i, text in enumerate(own)]
    parts += [f"edge [ source {i} target {i + 1} {text} ]" for i, text in enumerate(edges)]
    return written(folder, "n.gml", f"graph [ {about} {' '.join(parts)} ]")


def rates(topology):
    return [rate for *_, rate in links(topology)]


@pytest.mark.parametrize("form", ["gml", "graphml"])
def test_units_that_the_graph_declares_as_fnss_does(tmp_path, form):
    graph = networkx.Graph(capacity_unit="Gbps", delay_unit="us", distance_unit="m")
    graph.add_edge("a", "b", capacity=10, delay=250)
    graph.add_edge("b", "c", capacity=40, capacity_unit="kbps", length=30_000)
    getattr(networkx, f"write_{form}")(graph, tmp_path / "n")
    topology = load_topology("n", tmp_path)
    assert topology.links == (Link(("a", "b"), 10**10, 250e-6), Link(("b", "c"), 40_000, 150e-6))
    assert "no unit" not in said(topology)


@pytest.mark.parametrize(
    "text",
    [
        "link_capacity_Gbit_s 20 propagation_delay 4 ospf_cost 7",
        "capacitygbps 20 delayus 4000 weight 2 metric 7",
        'speed "2x10GE" length_m 800000 igp "ospf" cost 7',
        'bw 5 capacityMbps 20000 distance "800 km" value 3 Weight 7',
    ],
)
def test_attributes_may_be_named_as_columns_are(tmp_path, text):
    assert chain(tmp_path, text).links == (Link(("0", "1"), 20 * 10**9, 0.004, 7),)


@pytest.mark.parametrize("text", ["capacity_MBps 10", 'capacity 10 capacity_unit "MB/s"'])
def test_bytes_in_an_attributes_name_are_refused(tmp_path, text):
    with pytest.raises(InputError, match="reads as bytes"):
        chain(tmp_path, text)


def test_a_number_that_may_be_a_capacity_or_delay_is_not_passed_over_in_silence(tmp_path):
    topology = chain(tmp_path, "max_bw 40 rtt 3 colour 2", "capacity 5 residual_bw 1")
    assert "may be a capacity or a delay (max_bw; rtt)" in said(topology)


def test_the_zoos_labels(tmp_path):
    labels = "100-155 Mbit/s", "1-4.999Gbps", "< 2.5 Gbps", "8*GbE", "2x>2.5G", "WANPHY", "Yellow"
    edges = [f'LinkLabel "{label}"' for label in labels]
    edges.append('id "e7" LinkSpeed "64" LinkSpeedUnits "K" LinkNote " it/s"')
    assert rates(chain(tmp_path, *edges)) == [100, 1000, 2500, 8000, 5000, 9953.28, 2500, 0.064]


def test_edges_that_are_numbered_e1_e2_are_no_e1_lines(tmp_path):
    assert rates(chain(tmp_path, 'label "e1"', 'label "e2"', 'label "e3"')) == [10, 10, 10]
    assert rates(chain(tmp_path, 'label "E1"', 'label "E3"')) == [2.048, 34.368]


def test_what_the_zoo_marks_as_no_router_or_not_built_is_kept_and_noted(tmp_path):
    nodes = 'label "?" Internal 1', 'label "None" hyperedge 1', 'label "A &amp; B" Internal 0'
    topology = chain(tmp_path, 'LinkStatus "Future"', "key 0", about="multigraph 1", nodes=nodes)
    assert [link.between for link in topology.links] == [("?", "None"), ("None", "A & B")]
    for words in (
        "1 node marked as another",
        "1 node marked as a junction",
        "1 link not yet built",
    ):
        assert words in said(topology)


def test_a_router_at_0_0_among_real_places_has_no_place(tmp_path):
    places = (0, 0), (13.4, 52.5), (2.35, 48.85)
    nodes = [f"Longitude {lon} Latitude {lat}" for lon, lat in places]
    topology = chain(tmp_path, "", "", nodes=nodes)
    assert [link.delay_s for link in topology.links] == [0, 0.004384]  # 877 km
    assert "coordinates 0, 0 of 1 router" in said(topology)


def test_weights_of_one_over_the_capacity_keep_their_ratios(tmp_path):
    topology = chain(tmp_path, *(f"weight {1 / bps}" for bps in (1e10, 1e9, 155e6)))
    assert [link.metric for link in topology.links] == [10, 100, 645]


def test_gephis_gml_has_a_weight_and_a_direction_on_each_edge(tmp_path):
    edges = (f"edge [ source {a} target {b} value 4.0 directed 1 ]" for a, b in ("01", "10"))
    text = f'graph [ Creator "Gephi" node [ id 0 ] node [ id 1 ] {" ".join(edges)} ]'
    assert written(tmp_path, "n.gml", text).links == (Link(("0", "1"), metric=4),)


def test_a_group_of_yed_is_a_router_only_if_it_has_a_link(tmp_path):
    assert list(chain(tmp_path, "", nodes=["isGroup 1", "", "isGroup 1"]).routers) == ["0", "1"]


def test_gexf_is_not_taken_for_yaml(tmp_path):
    with pytest.raises(InputError, match="<gexf> starts neither GraphML"):
        written(tmp_path, "n.gexf", "<gexf><graph/></gexf>")

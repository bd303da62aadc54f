"""A faulty file gives a topology that is sound, or one clear error."""

import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controllers.errors import InputError
from experiments.scenario.imports import graph_formats, xml_json
from experiments.scenario.networks import load_topology
from experiments.scenario.reading.limits import MAX_ROUTERS
from experiments.scenario.topology_file import topology_yaml
from tests.imports.support import SAMPLES, sample, whole, written

GRAPHML = "<graphml><graph>\n{}</graph></graphml>"
PAIR = "graph [ node [ id 1 ] node [ id 2 ]\nedge [ source 1 target 2 {} ] ]"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.graphml", GRAPHML.format("<node id='a'>"), ":2: not valid XML: mismatched tag"),
        ("a.graphml", GRAPHML.format("<node/>"), ":2: this <node> has no `id`"),
        ("a.graphml", GRAPHML.format("<node id='a'/>" * 2), ":2: the router 'a' is listed twice"),
        ("a.graphml", GRAPHML.format(""), ": there are no routers"),
        ("a.graphml", GRAPHML.format("<a>" * 10_000), ":2: nested more than 32 deep"),
        ("a.xml", "<html/>", ":1: <html> starts neither GraphML nor"),
        ("a.gml", "graph [\nnode [ id 1", ":2: not valid GML: the file ends before"),
        ("a.gml", 'graph [\nlabel "x ]', ":2: not valid GML: a quotation mark is never closed"),
        ("a.gml", "graph [ " * 10_000, ":1: nested more than 32 deep"),
        ("a.gml", PAIR.replace("target 2", "target 3").format(""), ":2: a link names an unknown"),
        ("a.gml", PAIR.format('capacity "10MB/s"'), ":2: the capacity of link '1' - '2': '10MB/s'"),
        ("a.gml", PAIR.format("capacity -4"), ":2: a rate must be from 0"),
        ("a.gml", PAIR.format('delay "2min"'), ":2: the delay of link 1 - 2 must be from 0 to 60"),
        ("a.json", '{"nodes": [\n}', ":2: not valid JSON"),
        ("a.json", '// mine\n{"nodes": [], "links": []}', ":1: not valid JSON"),
        ("a.json", '{"nodes": ' + "[" * 100_000, ": nested more than 32 deep"),
        ("a.json", '{"nodes": ' + "[" * 40 + "]" * 40 + "}", ": nested more than 32 deep"),
        (
            "a.json",
            '{"nodes": [], "links": [{"source": 1}]}',
            ": item 1 of `links` has no `target`",
        ),
        ("a.txt", "NODES (\nA ( 1 )\n)", ":2: a line of NODES reads `NAME ( LONGITUDE"),
        ("a.txt", "NODES (\nA\n)\nLINKS (\n", ":4: the file ends before `LINKS (` is closed"),
        (
            "a.txt",
            "?SNDlib native format; type: model; version: 1.0",
            ":1: this is an SNDlib model",
        ),
        ("a.graph", "NODES 2\nlabel x y\nA 0 0\n", ":1: NODES promises 2, and has 1 line"),
        ("a.graph", "NODES\nA 1,5 0\nEDGES\n", ":2: A: '1,5' is not a number; use a point"),
        ("a.csv", "INTERFACES_TABLE\nA\tB\tx\t1\t5", ":2: INTERFACES_TABLE starts with a line of"),
        (
            "a.csv",
            "INTERFACES_TABLE,\nnode_object_name\t",
            ": no line holds INTERFACES_TABLE alone",
        ),
        ("a.csv", 'INTERFACES_TABLE\nNODES_TABLE\nname\n"A\nB"', ":4: a quotation mark is not"),
    ],
    ids=lambda value: value[:30],
)
def test_an_error_names_the_line_and_the_cause(tmp_path, name, text, message):
    with pytest.raises(InputError, match=re.escape(name + message)):
        written(tmp_path, name, text)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("zoo:Abilen", "did you mean 'Abilene'"),
        ("zoo:../sndlib/polska", "unknown network"),
        ("zoo.gml,capcity=1G", "did you mean 'capacity'"),
        ("zoo.gml,capacity=100", "needs a unit"),
        ("zoo.gml,fast", "'fast' is not an option"),
        ("zoo.gml,demands=none.csv", "there is no file of demands"),
        ("zoo.gml,demands=zoo.graphml", "there are no demands in this file"),
        ("zoo.gml,demands=measured.xml", "measured.xml:9: unknown router 'Kiel'"),
        ("shown.json,demands=line.0001.demands", "demands:3: no router '2': they are numbered"),
        ("node-link.json,demands=line.0001.demands", "demands:4: b is a core router"),
    ],
)
def test_a_faulty_source(source, message):
    with pytest.raises(InputError, match=message):
        sample(source)


@pytest.mark.parametrize(
    "doctype",
    [
        '[<!ENTITY b "text"><!ENTITY a "&b;&b;">]',
        '[<!ENTITY a SYSTEM "{folder}/text">]',
        '[<!ENTITY % outside SYSTEM "{folder}/dtd"> %outside;]',
        'SYSTEM "{folder}/dtd"',
    ],
)
def test_xml_entities_are_not_expanded(tmp_path, doctype):
    (tmp_path / "text").write_text("text")
    (tmp_path / "dtd").write_text('<!ENTITY a "text">')
    body = GRAPHML.format('<node id="n"><data key="label">&a;</data></node>')
    with pytest.raises(InputError, match="entities are not expanded"):
        written(
            tmp_path, "a.graphml", f"<!DOCTYPE graphml {doctype.format(folder=tmp_path)}>{body}"
        )


def test_an_outside_dtd_is_passed_over(tmp_path):
    (tmp_path / "dtd").write_text("no DTD at all")
    text = f'<!DOCTYPE graphml SYSTEM "{tmp_path}/dtd">' + GRAPHML.format('<node id="n"/>')
    assert list(written(tmp_path, "a.graphml", text).routers) == ["n"]


@pytest.mark.parametrize(
    ("module", "name"),
    [(graph_formats, "zoo.gml"), (xml_json, "sndlib.xml"), (xml_json, "shown.json")],
)
def test_too_many_values(monkeypatch, module, name):
    monkeypatch.setattr(module, "MAX_VALUES", 10)
    with pytest.raises(InputError, match="more than 10 "):
        sample(name)


def test_too_many_routers(tmp_path):
    text = "NODES\n" + "r 0 0\n" * (MAX_ROUTERS + 1) + "EDGES\n"
    with pytest.raises(InputError, match="more routers than the limit"):
        written(tmp_path, "a.graph", text)


ODD = [
    "",
    "-1",
    "0",
    "1e999",
    "1e-30",
    "nan",
    "9" * 400,
    "1,5",
    "²",
    "null",
    "\n",
    "\t",
    "&#xD800;",
]
WORDS = st.sampled_from([*ODD, *'[](){}<>"#,', "\\ud800"]) | st.text(max_size=4)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=4,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged")


def check(folder, name, content):
    (folder / name).write_bytes(content)
    source = f"{SAMPLES}/line.graph,demands={name}" if name.endswith(".demands") else name
    try:
        topology = load_topology(source, folder)
    except InputError as error:
        assert name in str(error)
        return
    assert whole(written(folder, "back.yaml", topology_yaml(topology, name))) == whole(topology)


@pytest.mark.parametrize("name", sorted(path.name for path in SAMPLES.iterdir()))
@settings(max_examples=40)
@given(data=st.data())
def test_a_damaged_file_converts_or_is_refused(folder, name, data):
    pieces = re.findall(rb"[\w.+-]+|.", (SAMPLES / name).read_bytes(), re.DOTALL)
    numbers = [place for place, piece in enumerate(pieces) if piece[:1].isdigit()]
    places = st.sampled_from(numbers) | st.integers(0, len(pieces) - 1)
    others = WORDS.map(str.encode) | st.sampled_from(pieces) | st.binary(max_size=3)
    for place, other in data.draw(st.lists(st.tuples(places, others), min_size=1, max_size=2)):
        pieces[place] = other
    check(folder, name, b"".join(pieces))


def slots(value):
    keys = value if isinstance(value, dict) else range(len(value) if isinstance(value, list) else 0)
    for key in keys:
        yield value, key
        yield from slots(value[key])


@pytest.mark.parametrize("name", ["node-link.json", "shown.json"])
@settings(max_examples=60)
@given(data=st.data())
def test_json_of_any_shape_converts_or_is_refused(folder, name, data):
    document = json.loads((SAMPLES / name).read_bytes())
    places = list(slots(document))
    parent, key = places[data.draw(st.integers(0, len(places) - 1))]
    parent[key] = data.draw(VALUES)
    check(folder, name, json.dumps(document).encode())


@settings(max_examples=60)
@given(st.lists(st.sampled_from([",", "=", ":", "unit", "delay", "demands", "1G"]) | WORDS))
def test_any_options_are_taken_or_refused(words):
    try:
        assert len(sample("zoo.gml," + "".join(words)).links) == 4
    except InputError as error:
        assert str(error)

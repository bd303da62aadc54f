"""Whatever a parser is given, the answer is a result or a message, and never a traceback.

`MPLSLAB_TEST_EXAMPLES=2000` looks harder.
"""

import copy
import json
import os
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from controllers.errors import InputError
from controllers.loading.spec import BUILT_IN
from controllers.units import parse_rate, parse_share, parse_time
from experiments.scenario.lsps import load_lsps
from experiments.scenario.networks import load_topology, with_demands
from experiments.scenario.reading.column import read_column
from experiments.scenario.reading.document import parse_document
from experiments.scenario.reading.files import decode
from experiments.scenario.scenario_file import load_scenario
from mplslab.cli import app
from tests.support import diamond

searching = settings(
    max_examples=int(os.environ.get("MPLSLAB_TEST_EXAMPLES", 25)),
    suppress_health_check=list(HealthCheck),
)

PLAIN_WORDS = """
A B D a Z 0 1 2 7 -1 010 1.5 1,5 1.234 1,500 1e99 1e-99 1e999 nan inf ٣ ² true off
1Mbps 0bps 1bps 1e-99Mbps 999999Tbps 10MB/s 1s 5s 0s 1e-99s 1e17h 50% 0% 1e-99% 1e99/s 1e-99/s
null ~ EF tcp any optimal rdm PB cspf team fbo x.py . / << video trunk # " ' = * & Total
"""
ODD_WORDS = ["", " ", "9" * 400, "9" * 5000, "x" * 300, "\0", "\x1b[2J", "\ud800", "a\0.py"]
words = st.sampled_from(PLAIN_WORDS.split() + ODD_WORDS)
values = st.one_of(
    words,
    words,
    st.none(),
    st.recursive(
        words,
        lambda v: st.lists(v, max_size=3) | st.dictionaries(words, v, max_size=2),
        max_leaves=4,
    ),
)

NETWORK = {
    "name": "net",
    "description": "text",
    "defaults": {"capacity": "10Mbps", "delay": "1ms", "metric": 1, "queue": 50},
    "routers": {"A": {"position": [0, 1]}, "B": {"edge": False}, "D": None},
    "links": [{"between": ["A", "B"], "metric": 2}, {"between": ["B", "D"], "capacity": "9M"}],
}
ENDS = {"from": "A", "to": "D"}
LSP = {"name": "trunk", **ENDS, "bandwidth": "2Mbps", "path": ["A", "B", "D"], "priority": 3}
FLOW = {"name": "video", **ENDS, "rate": "1Mbps"}
STREAM = {"holding": {"mean": "1s", "distribution": "exponential"}, "start": "1s", "stop": "5s"}
CONTROLS = {
    "lsp_setup": {"rule": "threshold", "horizon": "9s", "filter": "1s"},
    "costs": {"ip": 1, "signalling": 2},
    "preemption": {"alpha": 1, "eager": False},
    "classes": {"model": "rdm", "EF": "30%"},
    "police": True,
    "measurement": {"interval": "1s", "estimate": "peak"},
    "what_if": {"max_dropped": 1},
}
SECTIONS = {
    "settings": {
        "name": "s",
        "description": "d",
        "duration": "9s",
        "interval": "1s",
        "seed": 2,
        "scale": 2,
        "warm_up": "1s",
    },
    "topology": {"topology": NETWORK},
    "lsps": {
        "lsps": [LSP | {"minimum": "1M"}, LSP | {"name": "two", "back": "1M", "max_delay": "9ms"}]
    },
    "flows": {
        "lsps": [LSP],
        "flows": [
            FLOW
            | {
                "lsp": "trunk",
                "reserve": "1M",
                "start": "1s",
                "stop": "2s",
                "payload": 200,
                "class": "BE",
                "protocol": "udp",
            }
        ],
    },
    "events": {
        "events": [
            {"at": "1s", "fail": ["A", "B", 1]},
            {"at": "2s", "restore": ["A", "B"]},
            {"at": "3s", "reroute": "video", "path": ["A", "B", "D"]},
        ]
    },
    "requests": {
        "requests": [
            STREAM
            | {
                "load": "5%",
                "size": ["1M", "2M"],
                "priority": {"0": "50%", "7": "50%"},
                "class": ["EF"],
                "reducible": {"share": "50%", "minimum": "50%"},
                "changes": [{"at": "2s", "factor": 2}],
            },
            STREAM
            | {"arrivals": "2/s", "pattern": [["2M", "1M"]], "spread": "10%", "max_delay": "any"},
        ]
    },
    "matrix": {
        "requests": STREAM
        | {"load": "1M", "size": "1M", "pairs": [ENDS | {"weight": 2, "both_ways": True}]}
    },
    "demands": {
        "topology": NETWORK | {"demands": [FLOW], "notes": ["n"]},
        "demands": {"factor": 2, "largest": 1, "both_ways": True, "start": "1s", "stop": "2s"},
    },
    "policies": {
        "policies": [
            {"name": "team", "label": "t", "routing": ["cspf", "widest"], **CONTROLS},
            {"name": "ars-loop", "threshold": 0.5, "chart": "ewma", "subgroup": 2},
            {"name": "fbo", "step": "1M", "refresh": "1s", "blocking": "5%"},
            {"name": "mira", "pairs": [["A", "D"]]},
        ]
    },
}
SCENARIO = {"topology": NETWORK, "flows": [FLOW]}
COMMANDS = """\
0 lsp add trunk A D 4Mbps path=A,B,D # a comment
1 request voice A "D" 1Mbps lsp=trunk class=EF
2 release voice
3 fail A B 1
4s restore A B
5 lsp del trunk
"""


def places(data, place=()):
    yield place
    if isinstance(data, dict | list):
        for key in data if isinstance(data, dict) else range(len(data)):
            yield from places(data[key], (*place, key))


@st.composite
def altered(draw, original, values=values):
    """With one or two of its values replaced or removed."""
    data = copy.deepcopy(original)
    for _ in range(draw(st.integers(1, 2))):
        *above, key = draw(st.sampled_from(list(places(data))[1:] or [("name",)]))
        parent = data
        for step in above:
            parent = parent[step]
        parent[key] = draw(values)
        if draw(st.integers(0, 7)) == 7:
            del parent[key]
    return data


@st.composite
def mistyped(draw, text):
    """Its bytes, with a few stretches replaced."""
    marks = st.sampled_from([*",;\t\n\r :-[]{}?!|>%@\\", "\n---\n", "&a ", "*a", "<<: ", "\n\n"])
    raw = text.encode(draw(st.sampled_from(["utf-8"] * 6 + ["utf-16", "utf-16-be"])))
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(raw)))
        new = draw(
            (words | marks).map(lambda w: w.encode(errors="replace")) | st.binary(max_size=2)
        )
        raw = raw[:start] + new + raw[start + draw(st.sampled_from([0, 0, 1, 2, 5, 20])) :]
    return raw


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("any")


def attempt(read, path, content):
    """What `read` makes of it, or None after a message of one line that names a file."""
    path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    try:
        return read(path)
    except InputError as error:
        assert str(path.parent) in str(error)
        assert (
            str(error).replace("\n", "").replace("\t", "").isprintable() or not str(error).isascii()
        )
        return None


def read_scenario(path):
    return load_scenario(str(path))


@searching
@given(st.binary(max_size=12) | mistyped("Zürich,1\r\n"))
def test_bytes(raw):
    with suppress(InputError):
        text = decode(raw, Path("any"))
        assert not {"\0", "\r"} & set(text)
        text.encode()


@searching
@given(st.lists(words | st.text("0159.,e-+ kMbps/Bi%h", max_size=4), max_size=3).map("".join))
def test_rates_times_and_shares(text):
    for parse in (parse_rate, parse_time, parse_share):
        try:
            assert 0 <= parse(text) < 1e130
        except ValueError as error:
            assert type(error) is ValueError
            assert "'" in str(error) or '"' in str(error)


@searching
@given(
    mistyped('%YAML 1.2\n---\na: &a {b: [1, "\\u00e9", ~]}\nc:\n  - <<: *a\n    d: |\n      e\n')
)
def test_yaml(raw):
    with suppress(InputError):
        data = parse_document(decode(raw, Path("any")), Path("any")).data
        assert parse_document(json.dumps(data), Path("any")).data == data


@pytest.mark.parametrize("section", SECTIONS)
def test_each_section_of_a_scenario(folder, section):
    assert attempt(read_scenario, folder / "s.yaml", SCENARIO | SECTIONS[section])

    @searching
    @given(altered(SECTIONS[section]))
    def check(part):
        if read := attempt(read_scenario, folder / "s.yaml", SCENARIO | part):
            again = attempt(read_scenario, folder / "s.yaml", read.document)
            assert (again.flows, again.events, again.lsps) == (read.flows, read.events, read.lsps)

    check()


@searching
@given(st.sampled_from(BUILT_IN), st.sampled_from([*CONTROLS, "routing", "label"]), values)
def test_any_policy_with_any_common_option(folder, name, key, value):
    attempt(read_scenario, folder / "s.yaml", SCENARIO | {"policies": [{"name": name, key: value}]})


@searching
@given(altered(NETWORK))
def test_a_topology(folder, data):
    attempt(lambda path: load_topology(str(path)), folder / "t.yaml", data)


@searching
@given(altered({"description": "d", "lsps": [LSP]}))
def test_a_file_of_lsps(folder, data):
    attempt(lambda path: load_lsps(path, diamond()), folder / "l.yaml", data)


@searching
@given(mistyped(COMMANDS))
def test_a_command_file(folder, raw):
    (folder / "day.txt").write_bytes(raw)
    attempt(read_scenario, folder / "s.yaml", SCENARIO | {"commands": "day.txt"})


@searching
@given(
    st.sampled_from(["1.5\n2\n3", 'Title\nt;"load"\n1;2,5 ms\n2;1.000 ms\nTotal;3']).flatmap(
        mistyped
    ),
    st.sampled_from([None, "load", "2", "²", "9" * 5000]),
    st.sampled_from([None, ".", ","]),
)
def test_a_column(folder, raw, column, decimal):
    read = attempt(lambda path: read_column(path, column, decimal), folder / "c.csv", raw)
    assert read is None or 0 <= max(map(abs, read.values)) <= 1e150


@searching
@given(
    st.sampled_from(
        [
            "Title\nfrom;to;speed (Mbps);delay;cost;queue\nA;B;1,5;2 ms;1;9\nB;D;2G;;;\nTotal;;3",
            'source,target,km,unit,capacity\n"A",B,1,kbps,5',
            "A B 1M\nB D 2M\n",
        ]
    ).flatmap(mistyped)
)
def test_a_link_list(folder, raw):
    attempt(lambda path: load_topology(str(path)), folder / "links.csv", raw)


@searching
@given(
    st.sampled_from(
        [
            "Mb/s,A,B,D,Total\nA,-,1,2.5,3.5\nB,1,,2,3\nD,0,1k,0,1\nTotal,1,2,4,7\n",
            "A\tB\nA\t0\t1M\nB\t2M\t0",
            "name;from;to;rate\n;;;kbps\nx;A;B;1.500,5\ny;B;D;0\n",
        ]
    ).flatmap(mistyped)
)
def test_a_matrix(folder, raw):
    attempt(lambda path: with_demands(diamond(), str(path)), folder / "matrix.csv", raw)


@pytest.mark.parametrize(
    ("command", "name"), [(["run", "--dataplane", "sim"], "result"), (["simulate"], "simulation")]
)
def test_a_result_as_input(folder, command, name, monkeypatch):
    monkeypatch.setattr("experiments.report.page.render_report", lambda *_: "")
    (folder / "s.yaml").write_text(json.dumps(SCENARIO))
    app([*command, str(folder / "s.yaml"), "--out", str(folder / name)], standalone_mode=False)
    text = (folder / name / f"{name}.json").read_text()
    assert attempt(read_scenario, folder / "r.json", text.encode()).flows[0].name == "video"

    @searching
    @given(altered(json.loads(text) | {"runs": [], "summary": []}) | mistyped(text[:1500]))
    def check(content):
        attempt(read_scenario, folder / "r.json", content)

    check()

"""Names stay text wherever they go, and no body that is sent to the API breaks it."""

import csv
import io
import json
import re
from html.parser import HTMLParser
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from ruamel.yaml import YAML
from typer.testing import CliRunner

from experiments import disk
from experiments.scenario.networks import load_topology
from experiments.scenario.scenario_file import load_scenario
from mplslab import InputError, Lab
from mplslab.cli import app
from testbed.emulated.snmp import configuration
from testbed.emulated.snmp.configuration import SnmpKeys
from tests.experiments.files.test_any_input import altered, searching, values
from tests.web import reserved_port, web_client

NAMES = [
    "../../up",
    "$(id) `id` 'a\" b",
    "<marquee>&lt;",
    "[/red]:smile:",
    r"$\bad{x$",
    "=1+1;@x",
    "-a?b#c%2F",
    "aux",
    "010",
    "null",
]
RING = list(zip(NAMES, NAMES[1:] + NAMES[:1], strict=True))
NETWORK = {
    "name": NAMES[0],
    "description": "\x1b[2J<marquee>",
    "routers": NAMES,
    "links": [{"between": pair} for pair in RING],
}
POLICY = """
from mplslab import Accept, Policy

class Direct(Policy):
    def place(self, network, request):
        return Accept([request.source, request.destination])
"""


def command(*words):
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    assert "\x1b" not in result.output
    return result.output


def tags_and_text(path):
    tags, texts, parser = set(), [], HTMLParser()
    parser.handle_starttag = lambda tag, _: tags.add(tag)
    parser.handle_data = texts.append
    parser.feed(path.read_text("utf-8"))
    return tags, "".join(texts)


@pytest.fixture(scope="module")
def network(labs):
    (labs / "net.yaml").write_text(json.dumps(NETWORK))
    return labs / "net.yaml"


@pytest.fixture(scope="module")
def lab(network):
    with reserved_port() as port, Lab.up(network, dataplane="sim", port=port) as lab:
        yield lab


def test_a_run_its_folders_tables_and_report(network, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(POLICY)
    scenario = {
        "name": NAMES[0],
        "topology": str(network),
        "duration": "1s",
        "policies": [{"name": "mine.py", "label": NAMES[0] + NAMES[2] + NAMES[5]}],
        "flows": [{"name": a, "from": a, "to": b, "rate": "1M"} for a, b in RING],
    }
    Path("s.yaml").write_text(json.dumps(scenario))
    said = command("run", "s.yaml", "--dataplane", "sim")
    (folder,) = Path("results").iterdir()
    assert len(list(folder.glob("*/policy/mine.py"))) == 1
    tags, text = tags_and_text(folder / "report.html")
    assert "marquee" not in tags
    assert all(name in said and name in text for name in NAMES)
    for table in folder.glob("*.csv"):
        for delimiter in ",;":
            rows = csv.reader(io.StringIO(table.read_text("utf-8")), delimiter=delimiter)
            assert not [cell for row in rows for cell in row if re.match(r'"?[=+@-]', cell)]
    assert [flow.name for flow in load_scenario(str(folder / "result.json")).flows] == NAMES


def test_a_topology_shown_drawn_and_converted(network, tmp_path):
    said = command("topo", "show", network)
    command("topo", "show", network, "--draw", tmp_path / "map.svg")
    tags, text = tags_and_text(tmp_path / "map.svg")
    assert "marquee" not in tags
    assert all(name in said and name in text for name in NAMES)
    command("topo", "convert", network, tmp_path / "again.yaml")
    assert list(load_topology(str(tmp_path / "again.yaml")).routers) == NAMES
    assert list(YAML(typ="safe", pure=True).load(tmp_path / "again.yaml")["routers"]) == NAMES


def test_names_of_files_and_the_configuration_of_snmpd(network):
    topology = load_topology(str(network))
    files = [name.removeprefix("pcap/") for name in disk.captures(topology)]
    files += disk.distinct([*NAMES, "..", ".", "AUX"])
    assert all(re.fullmatch(r"(?!aux(\.|$))\w[\w.+-]*", name.lower()) for name in files)
    assert len({name.lower() for name in files}) == len(files)
    for name in NAMES:
        lines = configuration.agent(topology, name, 1, SnmpKeys(b"a", b"p"), "responder")
        assert all(re.fullmatch(r'[\w .:"-]+', line) for line in lines)
        assert any(line.endswith(f" 0x{name.encode().hex()}") for line in lines)


def test_a_message_or_a_label_cannot_command_the_terminal(tmp_path):
    for part in ({"policies": [{"name": "spf", "label": "\x1b[2J"}]}, {"commands": "\x1b[2J"}):
        base = {"topology": "core10", "commands": ["1 request r E1 E2 1M"]}
        (tmp_path / "s.yaml").write_text(json.dumps(base | part))
        with pytest.raises(InputError, match=r"\\x1b\[2J"):
            load_scenario(str(tmp_path / "s.yaml"))


def test_a_live_lab(lab):
    for a, b in RING:
        lab.add_lsp(a, a, b, 1000)
        assert (lab.lsp(a)["name"], lab.lsp(a)["path"]) == (a, [a, b])
    lab.restart_router(NAMES[0])
    for words in (["lsp", "list"], ["link", "list"], ["events"]):
        said = command(*words)
        assert all(name in said for name in NAMES)
    for name in NAMES:
        lab.delete_lsp(name)
    assert lab.lsps() == []


ENDS = {"from": "010", "to": "null"}
LSP = {"name": "t", **ENDS, "bandwidth": 1000, "path": ["010", "null"], "class": "EF"}
BODIES = {
    "POST /lsps": LSP | {"priority": 1, "back": "1k", "max_delay": 1},
    "POST /lsps/bulk": {"lsps": [LSP]},
    "PATCH /lsps/kept": {"bandwidth": "2k"},
    "POST /requests": LSP | {"lsp": ["kept"], "minimum": 10},
    "POST /links/down": {"between": ["010", "null"], "number": 1},
    "POST /traffic": {**ENDS, "rate": "1M", "duration": 0.1, "payload": 200, "protocol": "udp"},
    "POST /trace": {"name": "kept"},
    "PUT /routers/tables": {"text": "", "source": "mine"},
}
JSON_VALUES = values | st.sampled_from([0, -1, 0.5, 10**30, 10**400, 1e308, 5e-324, True])


def test_any_body_gets_an_answer_or_a_message(lab):
    lab.add_lsp("kept", *ENDS.values(), "5k", traffic_class="EF")
    status = lab.status()
    broken = st.sampled_from(["[" * 100_000, "9" * 5000, '{"name": NaN}', "\udcff", "", "null"])

    @searching
    @given(st.data())
    def check(data):
        for route, body in BODIES.items():
            method, path = route.split()
            text = data.draw(altered(body, JSON_VALUES).map(json.dumps) | broken)
            content = text.encode(errors="surrogateescape")
            answer = client.request(method, f"/v1{path}?what_if=true", content=content)
            assert answer.status_code < 500, answer.text
            assert answer.is_success or answer.json()["error"]

    with web_client(status["url"], Path(status["token_file"]).read_text()) as client:
        client.headers["Content-Type"] = "application/json"
        check()

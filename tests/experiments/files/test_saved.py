"""YAML, command files and columns, as editors save them and as people spell them."""

import json

import pytest

from controllers.errors import InputError
from controllers.units import parse_rate
from experiments.scenario.lsps import load_lsps
from experiments.scenario.reading.column import read_column
from experiments.scenario.scenario_file import load_scenario

CLEAN = """\
description:
topology:
  routers: [Köln, Zürich]
  links:
    - {between: [Köln, Zürich], delay: 250µs}
policies: [{name: ars-loop, chart: ewma, classes: {EF: 30%}}, cspf]
flows:
  - {name: Video, from: Köln, to: Zürich, rate: 1Mbps, class: EF, hold_priority: 1}
requests: {arrivals: 2/s, size: 1M, holding: 1s}
"""
NAMES = ["NO", "on", "1", "010", "null", "~", "1e3", "<<"]


def read(folder, content):
    (folder / "s.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_scenario(str(folder / "s.yaml"))


def essence(scenario):
    policies = [(each.label, each.options, each.controls) for each in scenario.policies]
    return scenario.topology.links, scenario.flows, policies, scenario.streams[0].phases


def shouted(text):
    for word in ("topology", "between", "name", "ars-loop", "chart", "ewma", "cspf", "from", "/s"):
        text = text.replace(word, word.upper())
    return text.replace("EF", "ef").replace("hold_priority", "Hold-Priority")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-16-le"),
        CLEAN.replace("\n", "\r\n").encode("utf-16-be"),
        CLEAN.replace("\n", "\r").encode("utf-32"),
        CLEAN.encode("cp1252") + b"\x1a",
        "# Сеть\n".encode("cp1251") + CLEAN.encode(),
        CLEAN.replace(" ", "\xa0"),
        f"```yaml\n{CLEAN}```\n",
        f"---\n{CLEAN}---\n",
        shouted(CLEAN),
    ],
    ids=["le", "be", "cr", "cp1252", "comment", "no-break", "fenced", "dashes", "case"],
)
def test_a_scenario_is_the_same_however_it_was_saved_and_so_is_its_record(tmp_path, content):
    clean, other = read(tmp_path, CLEAN), read(tmp_path, content)
    assert essence(other) == essence(clean)
    assert essence(read(tmp_path, json.dumps(other.document))) == essence(clean)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (shouted(CLEAN).replace("FROM: Köln", "FROM: köln"), ":8: .*unknown router 'köln'"),
        (shouted(CLEAN).replace("Zürich], d", "Bern], d"), ":5: unknown router 'Bern'"),
        (CLEAN.replace("rate:", "Rate: 2M, rate:"), ":8: `rate` is given twice"),
        (CLEAN + "Flows: []\n", ":10: the key 'flows' is repeated from line 7"),
        (CLEAN.replace("Köln", "Łódź").replace("µ", "u").encode("cp1250"), ":3: not Unicode text"),
        (CLEAN.replace("Köln", "Мир").replace("ü", "u").encode("cp1251"), ":3: not Unicode text"),
        (CLEAN.encode("mac-roman"), ":3: not Unicode text; save the file as UTF-8, since 'K\\?ln'"),
        (CLEAN + 'commands: "C:\\Users\\day.txt"', ":10: .*write a Windows path with /"),
        (CLEAN + "---\n" + CLEAN, ":10: a second document starts here"),
        (CLEAN.encode("utf-16")[:-1], ": damaged UTF-16"),
        ("{\\rtf1 topology: core10}", ": this is rich text"),
    ],
    ids=range(11),
)
def test_what_is_in_doubt_is_refused_with_its_line(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"s\.yaml{message}"):
        read(tmp_path, content)


@pytest.mark.parametrize("name", NAMES)
def test_a_router_keeps_its_name_in_every_kind_of_file(tmp_path, name):
    (tmp_path / "net.csv").write_text(f"from,to\n{name},Z\n")
    (tmp_path / "day.csv").write_text(f"Mbps,{name},Z\n{name},0,1\nZ,0,0\n")
    (tmp_path / "day.txt").write_bytes(f"1 request r {name} Z 1M # año\n".encode("cp1252"))
    lsps = f"lsps: [{{name: t, from: {name}, to: Z, bandwidth: 1M, path: [{name}, Z]}}]\n"
    (tmp_path / "lsps.yaml").write_text(lsps)
    rest = f"""
        flows: [{{name: f, from: {name}, to: Z, rate: 1M}}]
        requests: {{load: 1M, size: 1M, holding: 1s, pairs: [{{from: {name}}}]}}
        events: [{{at: 1s, fail: {name}}}, {{at: 2s, restore: {name}}}]
        commands: day.txt
        demands: day.csv
    """.replace("        ", "")
    for network in ("net.csv", f"{{routers: [{name}, Z], links: [{{between: [{name}, Z]}}]}}"):
        first = read(tmp_path, f"topology: {network}\n{lsps}{rest}")
        for each in (first, read(tmp_path, json.dumps(first.document))):
            assert list(each.topology.routers) == [name, "Z"]
            assert [flow.request.source for flow in each.flows] == [name] * 3
            assert list(each.streams[0].pairs.shares) == [(name, "Z")]
            assert each.events[0].description == f"router {name} fails"
    assert load_lsps(tmp_path / "lsps.yaml", first.topology)[0].explicit_path == (name, "Z")


def test_null_still_means_nothing_where_no_router_is_called_so(tmp_path):
    text = CLEAN.replace("holding:", "pairs: [{from: null, to: ~}], stop: null, holding:")
    each = read(tmp_path, text + "events: [{at: 1s, fail: Köln, restore: null}]")
    assert (len(each.streams[0].pairs.shares), len(each.events)) == (2, 1)


@pytest.mark.parametrize("text", ["10MB/S", "10 MB/sec", "10 Mbytes/s", "10MiB/s", "10 Mo/s"])
def test_bytes_are_never_taken_for_bits(text):
    with pytest.raises(ValueError, match="reads as bytes"):
        parse_rate(text)


def test_a_column_shares_the_ways_of_tables(tmp_path):
    def column(text, encoding="utf-8", **options):
        (tmp_path / "c.csv").write_bytes(text.encode(encoding))
        return read_column(tmp_path / "c.csv", **options)

    noted = 't,load,note\ns,Mb/s,-\n1,5,"two\nlines"\n2,6,\n'
    assert column(noted, "utf-16-le", column="load").values == [5, 6]
    for text in ("load\n1.200\n900\n", "link;load\nA;1.200\nB;1.900\n"):
        with pytest.raises(InputError, match=r":2: in '1\.200' the point may mark"):
            column(text)
        assert column(text, decimal=",").values[0] == 1200
    assert "The point in 1.200 was read as decimal" in column("1.200\n1.900\n").notes[0]

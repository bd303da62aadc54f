"""The commands on imported networks, and real packets through them."""

import json
import os
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml
from typer.testing import CliRunner

from experiments.scenario.lsps import load_lsps
from experiments.scenario.networks import load_network, load_topology
from mplslab import Lab
from mplslab.cli import app
from tests.imports.support import SAMPLES, sample, shared, whole


@pytest.fixture
def mplslab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(app, list(map(str, arguments)))


def test_show_keeps_its_notes_off_the_json(mplslab):
    done = mplslab("topo", "show", SAMPLES / "sndlib.txt", "--json")
    assert json.loads(done.stdout)["demands"][0] == {
        "from": "Ulm",
        "to": "Kiel",
        "rate_bps": 12.5e6,
    }
    assert "note: No capacity is installed on 1 of 2 links" in done.stderr
    assert "2 demands, 18.5 Mb/s in all" in mplslab("topo", "show", SAMPLES / "sndlib.txt").stdout


def test_list_tells_of_the_collections(mplslab):
    assert "see `topo list zoo`" in mplslab("topo", "list").stdout
    listed = json.loads(mplslab("topo", "list", "sndlib", "--json").stdout)
    assert {"name": "sndlib:polska", "routers": 12, "links": 18, "demands": 66} in listed


def test_validate(mplslab):
    assert (
        "valid topology: 5 routers and 4 links" in mplslab("validate", SAMPLES / "zoo.gml").stdout
    )
    shutil.copy(SAMPLES / "line.0001.demands", "alone.demands")
    assert "valid file of 2 demands" in mplslab("validate", "alone.demands").stdout


@pytest.mark.parametrize("name", ["zoo.graphml", "shown.json", "node-link.json", "measured.xml"])
def test_convert_reads_back_equal_in_any_yaml_reader(mplslab, name):
    assert mplslab("topo", "convert", SAMPLES / name, "new/t.yaml").exit_code == 0
    back = load_topology("new/t.yaml")
    assert whole(back) == whole(sample(name))
    assert not back.notes
    assert list(yaml.safe_load(Path("new/t.yaml").read_bytes())["routers"]) == list(back.routers)


def test_convert_writes_lsps_and_overwrites_only_when_told(mplslab):
    arguments = "topo", "convert", SAMPLES / "pyntm.csv", "t.yaml", "--lsps", "l.yaml"
    Path("l.yaml").write_text("mine")
    assert "l.yaml exists" in str(mplslab(*arguments).exception)
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]
    assert mplslab(*arguments, "--force").exit_code == 0
    lsps = load_lsps(Path("l.yaml"), load_topology("t.yaml"))
    assert lsps == load_network("pyntm.csv", SAMPLES).lsps


def test_force_replaces_nothing_but_an_ordinary_file(mplslab):
    os.mkfifo("t.yaml")
    refused = mplslab("topo", "convert", "core10", "t.yaml", "--force")
    assert "t.yaml: it is not an ordinary file" in str(refused.exception)
    assert Path("t.yaml").is_fifo()


def test_drawings(mplslab):
    for kind, start in (("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")):
        assert mplslab("topo", "show", SAMPLES / "zoo.gml", "--draw", f"a.{kind}").exit_code == 0
        assert Path(f"a.{kind}").read_bytes().startswith(start)
    words = set(ElementTree.parse("a.svg").getroot().itertext())
    assert {*sample("zoo.gml").routers, "10 Gb/s"} <= words
    for name, message in (("a.svg", "exists"), ("a.gif", "ends in .svg")):
        assert message in str(mplslab("topo", "show", "core10", "--draw", name).exception)


def test_a_lab_comes_back_without_its_file(mplslab, labs):
    shutil.copy(SAMPLES / "sndlib.xml", "net.xml")
    assert "note: No capacity" in mplslab("up", "net.xml", "--dataplane", "sim").stderr
    before = Lab().topology()
    Lab().down()
    Path("net.xml").unlink()
    with Lab.up() as lab:
        assert lab.topology() == before
    assert len(before["demands"]) == 2


def carried(mplslab, topology, flows, *flags):
    Path("s.yaml").write_text(json.dumps({"topology": topology, "duration": "1s", "flows": flows}))
    done = mplslab("run", "s.yaml", "--out", "out", "--json", *flags)
    assert done.exit_code == 0, done.exception
    (run,) = json.loads(done.stdout)["runs"]
    for flow in run["flows"]:
        assert flow["received"] == flow["sent"] > 0
    return run


@pytest.mark.packets
@pytest.mark.shared_core
def test_geant_carries_real_traffic_straight_from_its_file(mplslab, root):
    ends = [("IS", "IL"), ("PT", "EE"), ("NO", "MK")]
    flows = [{"name": a, "from": a, "to": b, "rate": "100kbps"} for a, b in ends]
    run = carried(mplslab, str(shared("zoo/Geant2012.graphml")), flows)
    assert [(flow["path"][0], flow["path"][-1]) for flow in run["flows"]] == ends
    assert any("22 of 61 links: assumed 10 Gb/s" in warning for warning in run["warnings"])
    assert run["flows"][0]["delay_ms"]["min"] > 25  # Over 5,000 km


@pytest.mark.packets
@pytest.mark.shared_core
def test_awkward_names_reach_the_captures_and_the_report(mplslab, root):
    names = ["São Paulo / Sé", "Llanfair" + "ŵ" * 90, "<b>R&D</b>, $HOME"]
    edges = [{"source": a, "target": b} for a, b in (names[:2], names[:2], names[1:])]
    Path("n.json").write_text(json.dumps({"nodes": [{"id": x} for x in names], "edges": edges}))
    flow = {"name": "f", "from": names[0], "to": names[2], "rate": "100kbps"}
    assert carried(mplslab, "n.json", [flow], "--pcap")["flows"][0]["path"] == names
    sizes = sorted(path.stat().st_size for path in Path("out/cspf/pcap").glob("*.pcap"))
    assert [size > 5000 for size in sizes] == [False, True, True]
    report = Path("out/report.html").read_text("utf-8")
    assert names[0] in report
    assert "&lt;b&gt;R&amp;D" in report
    assert "<b>R&D" not in report

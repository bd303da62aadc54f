"""Transmission time, patterns and sizes in a live lab, on the sim dataplane."""

import json
import re

import pytest

from mplslab import InputError, Lab
from mplslab.server.api import client, patterns
from mplslab.server.directory import LabDirectory
from testbed.patterns import Pattern
from testbed.streams import Stream
from tests.mplslab.test_api import command

PAIR = "{routers: [A, B], links: [{between: [A, B], capacity: 8Mbps, delay: 10ms}]}"
ENDS = {"source": "A", "destination": "B"}
START = "traffic", "start", "--from", "A", "--to", "B"


@pytest.fixture(scope="module")
def pair(labs):
    (labs / "pair.yaml").write_text(PAIR)
    return labs / "pair.yaml"


@pytest.fixture(scope="module")
def lab(pair):
    with Lab.up(pair, dataplane="sim", seed=7) as running:
        yield running


def sent(lab, **options):
    return lab.wait_for_traffic(lab.start_traffic(**ENDS, **options)["name"])


def test_a_link_has_transmission_time_unless_the_lab_was_started_without(lab, pair):
    options = {"rate": "1Mbps", "payload": 958, "duration": 0.1}
    assert lab.status()["transmission_time"]
    assert sent(lab, **options)["delay_ms"] == pytest.approx(11)
    said = command("up", str(pair), "--dataplane", "sim", "--no-transmission-time", "--lab", "x")
    assert "Links have no transmission time." in said
    Lab("x").down()
    with pytest.raises(InputError, match="another setting for transmission time"):
        Lab.up(transmission_time=True, name="x")
    with Lab.up(name="x") as again:
        assert again.status()["transmission_time"] is False
        assert sent(again, **options)["delay_ms"] == pytest.approx(10)


@pytest.mark.parametrize("bursts", ["{burst: 100ms, idle: 0.3s}", {"Burst": 0.1, "idle": "300ms"}])
def test_bursts_send_at_the_rate_for_a_part_of_the_time(lab, bursts):
    stream = sent(lab, rate="4Mbps", payload=954, pattern=bursts, duration=0.6)
    assert (stream["sent"], stream["loss_percent"], stream["outage_ms"]) == (100, 0, 0)
    assert (stream["rate_bps"], stream["pattern"]) == (4e6, "bursts (100 ms on, 300 ms off)")
    assert stream["throughput_bps"] == pytest.approx(100 * 8 * 954 / 0.6)
    assert stream["warnings"][0].startswith("Fluid model: Bursts")


def test_a_pattern_is_seeded_by_the_labs_seed_and_the_streams_name(lab):
    written = {"burst": "20ms", "idle": "20ms", "lengths": "exponential"}
    pattern = Pattern("bursts", burst_s=0.02, idle_s=0.02, lengths="exponential")
    counts = []
    for name in ("one", "two", "one"):
        stream = sent(lab, name=name, rate="7Mbps", payload=100, pattern=written, duration=0.2)
        model = Stream("A", "B", "", 1, 7e6, 100, pattern=pattern, seed=f"7 {name}")
        assert stream["sent"] == pytest.approx(len(list(model.packets(0.2))), abs=1)
        counts.append(stream["sent"])
    assert counts[0] == counts[2] != counts[1]


def test_the_client_reads_a_trace_and_the_server_never_does(lab, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (file := tmp_path / "call.csv").write_text("time;size\n0,1;142\n0,2;1042\n0,25;442\n")
    stream = json.loads(command(*START, "--pattern", "{trace: call.csv}", "--wait", "--json"))
    assert (stream["pattern"], stream["duration_s"]) == ("trace (3 packets)", 0.3)
    assert (stream["received"], stream["throughput_bps"]) == (3, pytest.approx(8 * 1500 / 0.3))
    assert sent(lab, pattern={"trace": file}, duration=0.15)["sent"] == 1
    file.write_text("0\n0.1\n")
    bare = sent(lab, pattern={"trace": file}, payload=300)
    assert bare["throughput_bps"] == pytest.approx(8 * 600 / 0.15)
    for pattern in ({"trace": str(file)}, f"{{trace: {file}}}"):
        with pytest.raises(InputError, match="`trace` must be a list of its lines"):
            client.call(LabDirectory.named(), "POST", "/traffic", {"on": "x", "pattern": pattern})
    monkeypatch.setattr(patterns, "MOST_PACKETS", 1)
    with pytest.raises(InputError, match="more packets than the limit of 1"):
        sent(lab, pattern={"trace": file})


def test_a_stream_with_a_size_ends_when_that_has_arrived(lab):
    stream = sent(lab, protocol="tcp", size=7240, duration="1min")
    handshake_s, sending_s, last_s = 0.02, 5 * 1514e-6, 0.01 + 1514e-6
    assert stream["completion_s"] == pytest.approx(handshake_s + sending_s + last_s, rel=0.01)
    assert (stream["size_bytes"], stream["sent"]) == (7240, 5)
    assert stream["elapsed_s"] == stream["completion_s"]
    assert re.search(r"Size \(A-B\): 7.24 kB, completed in 39\.\d+ ms", command("traffic", "list"))
    said = command(*START, "--tcp", "--size", "5MB", "--duration", "0.1s", "--wait")
    assert "5 MB, not completed" in said
    assert "Not all of its 5 MB arrived within its duration, 100 ms." in said


def test_scale_divides_a_size_and_thins_a_trace_and_the_way_back_has_them_too(pair):
    with Lab.up(pair, dataplane="sim", scale=10, name="slow") as lab:
        lab.add_lsp("x", "A", "B", "1Mbps", back="1Mbps")
        lab.start_traffic("x", protocol="tcp", size="144.8kB")
        lab.start_traffic("x", name="t", pattern={"trace": [n / 1000 for n in range(100)]})
        sized, traced = map(lab.wait_for_traffic, "xt")
    for stream in (sized, sized["back"]):
        assert (stream["size_bytes"], stream["sent"]) == (144_800, 10)
    assert traced["sent"] == traced["back"]["sent"] == 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pattern": "poison"}, "did you mean 'poisson'"),
        ({"pattern": "{burst: 1s"}, "not valid YAML"),
        ({"pattern": {"burst": "1s"}}, "a pattern with keys is"),
        ({"pattern": ["poisson"]}, "a pattern is one of"),
        ({"pattern": {"trace": "missing.csv"}}, "there is no trace file missing.csv"),
        ({"pattern": {"trace": ["0 200", "1 9"]}}, "line 2 of the trace: '9' is not a frame's"),
        ({"pattern": {"trace": ["0 200"]}, "rate": "1Mbps"}, "so it takes no `rate`"),
        ({"pattern": {"trace": ["5 200"]}, "duration": 1}, "before its trace's first packet"),
        ({"pattern": "poisson", "protocol": "tcp"}, "`pattern` is for UDP"),
        ({"size": "1MB", "rate": "1Mbps"}, "`size` is for TCP"),
        ({"size": "5Mb", "protocol": "tcp"}, "reads as bits"),
        ({"size": 0, "protocol": "tcp"}, "`size` must be more than 0"),
    ],
)
def test_a_bad_pattern_or_size_is_named(lab, options, message):
    with pytest.raises(InputError, match=message):
        lab.start_traffic(**ENDS, **options)


def test_the_model_takes_no_more_bursts_than_it_can_follow(lab):
    options = {**ENDS, "rate": "1Mbps", "pattern": "{burst: 2ms, idle: 4ms}"}
    name = lab.start_traffic(**options)["name"]
    with pytest.raises(InputError, match="would change 667 times a second"):
        lab.start_traffic(**options)
    lab.stop_traffic(name)

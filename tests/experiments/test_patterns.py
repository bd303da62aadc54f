"""Traffic patterns, traces, sizes and changes of rate, as a scenario gives them."""

import csv
import json
import math
from itertools import pairwise
from pathlib import Path
from statistics import fmean, stdev

import pytest

import mplslab
from controllers.errors import InputError
from controllers.units import parse_size
from experiments.scenario.scenario_file import load_scenario
from tests.support import scenario

LINK = "topology: {routers: [A, B], links: [{between: [A, B], capacity: 10Mbps}]}"
OLD = Path(__file__).with_name("result-format-1")


def written(flow, more=""):
    return f"{LINK}\nflows: [{{name: x, from: A, to: B, {flow}}}]\n{more}"


def stream_of(flow, more=""):
    loaded = scenario(written(flow, more))
    return loaded.stream(loaded.flows[0])


def times(pattern, seconds=100, more=""):
    """Of 100 packets a second."""
    stream = stream_of(f"rate: 800kbps, payload: 954, pattern: {pattern}", more)
    return [at_s for at_s, _ in stream.packets(seconds)]


def gaps(pattern):
    return [b - a for a, b in pairwise(times(pattern, 500))]


def traced(tmp_path, text, flow="", more=""):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    (tmp_path / "s.yaml").write_text(written(f"pattern: {{trace: t.csv}}, {flow}", more))
    return load_scenario(str(tmp_path / "s.yaml"))


def test_poisson_gaps_are_exponential():
    made = gaps("Poisson")
    assert (fmean(made), stdev(made)) == pytest.approx((0.01, 0.01), rel=0.02)
    assert fmean(gap > 0.02 for gap in made) == pytest.approx(math.exp(-2), rel=0.03)


@pytest.mark.parametrize(("pattern", "sigma"), [("lognormal", 1), ("{lognormal: 0.5}", 0.5)])
def test_lognormal_gaps_have_the_flows_rate_and_their_sigma(pattern, sigma):
    made = gaps(pattern)
    assert (fmean(made), stdev(map(math.log, made))) == pytest.approx((0.01, sigma), rel=0.02)


def test_bursts_send_at_the_rate_and_then_nothing():
    made = times("{burst: 1s, idle: 2s}", 4)
    assert made == pytest.approx([start + n / 100 for start in (0, 3) for n in range(100)])


@pytest.mark.parametrize("lengths", ["exponential", "pareto"])
def test_random_bursts_have_their_mean_lengths(lengths):
    made = times(f"{{burst: 100ms, idle: 300ms, lengths: {lengths}}}", 4000)
    assert len(made) == pytest.approx(100 * 4000 / 4, rel=0.15)
    assert len({round(b - a, 2) for a, b in pairwise(made)}) > 50


def test_the_seed_and_the_flows_name_decide_the_packets():
    assert times("poisson") == times("poisson", more="policies: [ars]")
    assert times("poisson") != times("poisson", more="seed: 2")
    both = scenario(written("rate: 1Mbps, back: 1Mbps, payload: 900, pattern: poisson"))
    there, back = (list(both.stream(flow).packets(1)) for flow in both.flows)
    assert there != back


def test_an_event_changes_the_rate_from_its_time_and_not_the_reservation():
    events = "events: [{at: 4s, flow: x, rate: 0}, {at: 3s, flow: x, rate: 1600kbps}]"
    loaded = scenario(written("rate: 800kbps, payload: 954, start: 2s", events))
    made = [at_s for at_s, _ in loaded.stream(loaded.flows[0]).packets(8)]
    assert made == pytest.approx([n / 100 for n in range(100)] + [1 + n / 200 for n in range(200)])
    assert loaded.flows[0].request.bandwidth_bps == 800_000


def test_iperf_sends_what_it_can():
    assert stream_of("rate: 1Mbps, pattern: constant").by_iperf
    assert stream_of("protocol: tcp, size: 1MB").by_iperf
    assert not stream_of("rate: 1Mbps, pattern: poisson").by_iperf


@pytest.mark.parametrize(
    "text",
    [
        "0 142\n0.25 1042\n1.5 1514\n",
        "time,size\r\n0,142\r\n0.25,1042\r\n\r\n1.5,1514",
        "My call\nLength;Time\n142;0\n1.042;0,25\n1.514;1,5\nTotal;2698\n",
        "# time size\n0\t142\n0.25\t1042\n1.5\t1514\n",
        "# size time\n142 0\n1042 0.25\n1514 1.5\n",
        "Time (ms),Bytes\n0,142\n250,1042\n1500,1514\n",
        "0s,142 B\n250ms,1042 B\n1.5s,1514 B\n",
        "1798000000.125 142\n1798000000.375 1042\n1798000001.625 1514\n",
        '"No.","Time","Source","Length","Info"\n"1","0.000000","10.0.0.1","142","a, b"\n'
        '"2","0.250000","10.0.0.1","1042","c"\n"3","1.500000","10.0.0.1","1514","d"\n',
    ],
)
def test_a_trace_as_people_and_programs_write_it(tmp_path, text):
    flow = traced(tmp_path, text).flows[0]
    assert flow.pattern.trace == ((0, 100), (0.25, 1000), (1.5, 1472))
    assert flow.request.bandwidth_bps == round(8 * (2572 + 3 * 46) / 10)


def test_a_trace_without_sizes_takes_the_flows_payload(tmp_path):
    flow = traced(tmp_path, "0.5\n0.75\n", "payload: 200, rate: 1Mbps").flows[0]
    assert (flow.pattern.trace, flow.request.bandwidth_bps) == (((0.5, 200), (0.75, 200)), 10**6)


def test_scale_thins_a_trace_and_divides_a_size(tmp_path):
    loaded = traced(tmp_path, "".join(f"{n} 100\n" for n in range(10)), more="scale: 2.5")
    assert [at_s for at_s, _ in loaded.stream(loaded.flows[0]).packets(10)] == [0, 2, 5, 7]
    assert stream_of("protocol: tcp, size: 1MB", "scale: 4").size_bytes == 250_000


@pytest.mark.parametrize(
    ("text", "flow"), [("0 142\n0.123456789 99\n", ""), ("1.5\n2\n", "payload: 300"), ("1\n", "")]
)
def test_a_result_repeats_without_the_traces_file(tmp_path, text, flow):
    first = traced(tmp_path, text, flow)
    mplslab.run(tmp_path / "s.yaml", dataplane="sim", out=tmp_path / "out")
    (tmp_path / "t.csv").unlink()
    assert load_scenario(str(tmp_path / "out/result.json")).flows == first.flows


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no packets"),
        ("time,size\n", "no packets"),
        ("0 100\n2 100\n1 100\n", "t.csv:3: this packet is earlier than the one before"),
        ("0,100\n1,9000\n", "t.csv:2: '9000' is not a frame's size, which is 54 to 1514"),
        ("0,100\n1,\n", "t.csv:2: the size is missing"),
        ("0,100\nsoon,100\n", "t.csv:2: 'soon' is not a time"),
        ("0,100\n-1,100\n", "t.csv:2: '-1' is not a time"),
        ("1,500;100\n2,250;100\n", "t.csv:1: '1,500' can be read in two ways"),
        ("1,0.5,100\n2,0.6,100\n", "needs the headings `time` and `size`"),
        ("delta time,size\n0.1,100\n", "not gaps between packets"),
        ("time,size (bits)\n0.1,800\n", "sizes must be in bytes"),
        ("60 100\n", "it stops before its trace's first packet, at 60 s"),
    ],
)
def test_a_trace_that_cannot_be_read_says_where_and_why(tmp_path, text, cause):
    with pytest.raises(InputError) as caught:
        traced(tmp_path, text)
    assert cause in str(caught.value)


@pytest.mark.parametrize(
    ("flow", "event", "cause"),
    [
        ("rate: 1Mbps, pattern: poison", "", "unknown pattern 'poison'; did you mean"),
        ("rate: 1Mbps, pattern: [poisson]", "", "a pattern is one of constant, poisson"),
        ("rate: 1Mbps, pattern: {burst: 1s}", "", "a pattern with keys is {burst: 1s, idle: 2s}"),
        ("rate: 1Mbps, pattern: {burst: 1, idle: 1s}", "", "needs a unit"),
        ("rate: 1Mbps, pattern: {lognormal: 9}", "", "`lognormal` must be at most 3"),
        ("pattern: poisson", "", "`rate` is missing"),
        ("pattern: {trace: none.csv}", "", "there is no trace file"),
        ("pattern: {trace: [0 100, x]}", "", "line 2 of the trace: 'x' is not a time"),
        ("pattern: {trace: [0 100]}, payload: 200", "", "so the flow takes no `payload`"),
        ("protocol: tcp, pattern: poisson", "", "`pattern` is for UDP"),
        ("rate: 1Mbps, size: 1MB", "", "`size` is for TCP"),
        ("protocol: tcp, size: 1Mb", "", "reads as bits"),
        ("protocol: tcp, size: 0", "", "`size` must be more than 0"),
        ("rate: 1Mbps", "{at: 1s, flow: y, rate: 0}", "unknown flow 'y'"),
        ("rate: 1Mbps", "{at: 1s, flow: x}", "`flow` and `rate` go together"),
        ("rate: 1Mbps, stop: 1s", "{at: 2s, flow: x, rate: 0}", "is not running at 2 s"),
        ("rate: 1Mbps", "{at: 1s, flow: x, rate: 0}, {at: 1s, flow: x, rate: 1M}", "two rates"),
        ("protocol: tcp", "{at: 1s, flow: x, rate: 0}", "must be more than 0"),
        ("pattern: {trace: [0 100]}", "{at: 1s, flow: x, rate: 0}", "has no rate to change"),
    ],
)
def test_bad_traffic_is_refused_with_its_cause(flow, event, cause):
    with pytest.raises(InputError) as caught:
        scenario(written(flow, f"events: [{event}]"))
    assert cause in str(caught.value)


def test_sizes():
    texts = "500kB", "1.5 MB", "2KiB", "100 bytes", "3B"
    assert list(map(parse_size, texts)) == [500_000, 1_500_000, 2048, 100, 3]


def test_a_result_of_the_first_release_repeats_with_its_figures_and_columns(tmp_path):
    old = json.loads((OLD / "result.json").read_text())
    assert load_scenario(str(OLD / "result.json")).transmission_time
    mplslab.run(old["scenario"] | {"transmission_time": False}, dataplane="sim", out=tmp_path)

    def kept(before, after):
        if isinstance(before, dict):
            return all(kept(before[key], after[key]) for key in before.keys() - {"timing"})
        if isinstance(before, list):
            return len(before) == len(after) and all(map(kept, before, after))
        return before == after

    assert kept(old["runs"], json.loads((tmp_path / "result.json").read_text())["runs"])
    for name in ("flows.csv", "links.csv"):
        before, after = (
            list(csv.reader((folder / name).read_text("utf-8-sig").splitlines()))
            for folder in (OLD, tmp_path)
        )
        assert [row[: len(before[0])] for row in after] == before


def test_a_request_for_no_bandwidth_has_no_rate_to_change():
    more = "commands: [0 request idle A B 0]\nevents: [{at: 1s, flow: idle, rate: 1Mbps}]"
    with pytest.raises(InputError, match="flow idle asks for no bandwidth"):
        scenario(written("rate: 1Mbps", more))

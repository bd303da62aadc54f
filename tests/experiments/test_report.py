"""The HTML report, read back as a browser would read it."""

import json
import os
import re
import subprocess
import sys
from contextlib import nullcontext
from dataclasses import replace
from html.parser import HTMLParser
from itertools import combinations
from pathlib import Path
from types import SimpleNamespace
from xml.etree.ElementTree import TreeBuilder

import pytest

from controllers.topology import Link, Router, Topology
from experiments.report import time_charts, wording
from experiments.report.layout import MOST_ROUTERS, lay_out
from experiments.report.page import render_report
from experiments.report.summary import summarise
from experiments.run.results import Result
from experiments.run.runner import simulate
from experiments.scenario.scenario_file import load_scenario
from mplslab.cli.terminal import doctor
from mplslab.cli.terminal.summary import show_result
from testbed.sandbox import machine

DASH = wording.DASH
PAIR = {"routers": ["A", "B"], "links": [{"between": ["A", "B"], "capacity": "2Mbps"}]}
SIZED = [
    {"name": "short", "from": "A", "to": "B", "protocol": "tcp", "size": "100kB"},
    {"name": "long", "from": "B", "to": "A", "protocol": "tcp", "size": "20MB"},
]


class Parser(HTMLParser):
    """Builds a tree, and fails on a tag that is closed out of turn."""

    def __init__(self):
        super().__init__()
        self.tree = TreeBuilder()

    def handle_starttag(self, tag, attrs):
        self.tree.start(tag, dict(attrs))
        if tag in ("meta", "br", "wbr"):
            self.tree.end(tag)

    def handle_endtag(self, tag):
        assert self.tree.end(tag).tag == tag

    def handle_data(self, data):
        self.tree.data(data)


def read(scenario, result=None):
    parser = Parser()
    parser.feed(render_report(scenario, result or simulated(scenario)))
    return parser.tree.close()


def simulated(scenario):
    return Result(
        created="2025-03-04T05:06:07+00:00",
        partial=False,
        intervals_s=scenario.boundaries(),
        versions={"mplslab": "9.8.7", "iperf": None},
        scenario={},
        runs=[simulate(scenario, policy) for policy in scenario.policies],
    )


def text(element):
    return " ".join("".join(element.itertext()).split())


def by_id(page, name):
    return page.find(f".//*[@id='{name}']")


def by_class(page, name):
    return [each for each in page.iter() if name in each.get("class", "").split()]


def rows(table):
    return [[text(cell) for cell in row] for row in table.findall("tbody/tr")]


def columns(table):
    """The cells under each heading's first line, without the flows' lines of further facts."""
    full = [row for row in rows(table) if len(row) > 1]
    heads = [head.text for head in table.findall("thead/tr/th")]
    return dict(zip(heads, map(list, zip(*full, strict=True)), strict=True))


def flow(name, **keys):
    return {"name": name, "from": "A", "to": "B", "rate": "1Mbps"} | keys


@pytest.fixture
def scenario_of(tmp_path):
    def make(flows, topology=PAIR, **keys):
        path = tmp_path / "scenario.yaml"
        document = {"topology": {"name": "net", **topology}, "flows": flows, "duration": "2s"}
        path.write_text(json.dumps(document | keys, ensure_ascii=False), encoding="utf-8")
        return load_scenario(str(path))

    return make


@pytest.fixture(scope="module")
def demo():
    scenario = load_scenario("concentrator")
    return scenario, simulated(scenario)


@pytest.fixture(scope="module")
def page(demo):
    return read(*demo)


def test_findings_and_totals_hold_the_results_figures(demo, page):
    totals = demo[1].runs[0].totals
    lost, loss = f"{totals.sent - totals.received:,}", f"{totals.loss_percent:.1f}"
    findings = text(by_id(page, "findings"))
    assert f"lost {lost} of {totals.sent:,} packets ({loss}%)" in findings
    assert "Link 3→9 dropped" in findings
    assert "asked for 3 Mb/s of its 2 Mb/s" in findings
    assert "lowest with ars (0%) and highest with spf" in findings
    assert "LSP3 by 0 → 3 → 4 → 5 → 6 → 7 → 8 → 9 → 10 (8 hops instead of 3)" in findings
    spf, ars = rows(by_id(page, "totals"))
    assert spf[:5] == ["spf", "3 of 3", f"{totals.sent:,}", lost, loss]
    assert ars[3:5] == ["0", "0"]
    assert spf[6] == DASH  # The simulator has no jitter.


def test_the_bars_show_a_longer_path_against_a_shorter_queue(page):
    _, _, lsp3, overall = by_id(page, "delays").iter("tbody")
    assert [[text(cell) for cell in row] for row in lsp3] == [
        ["LSP3", "spf", "", "211", "0", "19.9", "192", "3"],
        ["ars", "", "63.9", "0", "63.9", "0", "8"],
    ]
    widths = [float(part.get("style")[6:-1]) for part in lsp3.iter("i")]
    assert widths == pytest.approx([0, 8.7, 83.6, 0, 27.9, 0], abs=0.1)  # Of LSP1's 229 ms.
    assert [text(mean) for mean in overall.iter("b")] == [
        row[5] for row in rows(by_id(page, "totals"))
    ]
    findings = text(by_id(page, "findings"))
    assert "delay was 216 ms, of which 192 ms was queueing" in findings
    assert "took 63.9 ms instead of 19.9 ms, and its queueing 0 ms instead of 192 ms" in findings


@pytest.mark.parametrize(("on", "figures"), [(True, "9.00 5.00 4.00 0"), (False, "5.00 5.00 0 0")])
def test_transmission_time_is_a_part_unless_it_is_off(scenario_of, on, figures):
    topology = PAIR | {"defaults": {"delay": "5ms"}}
    flows = [flow("f", payload=958)]  # With no label, a frame of 1,000 bytes takes 4 ms at 2 Mb/s.
    page = read(scenario_of(flows, topology, policies=["spf"], transmission_time=on))
    (row,) = rows(by_id(page, "delays").find(".//table"))
    assert row[3:7] == figures.split()
    assert {"transmission time off" in text(each) for each in page.iter("caption")} == {not on}


def test_of_many_flows_the_bars_show_the_slowest(scenario_of):
    flows = [flow(f"f{i}", rate="10kbps", payload=100 + i) for i in range(60)]
    flows.append(flow("big", rate="1.5Mbps", payload=1400, start="1s"))
    delays = by_id(read(scenario_of(flows, policies=["spf", "cspf"])), "delays")
    groups = list(delays.iter("tbody"))
    names = ["big", *(f"f{i}" for i in range(59, 48, -1)), "Mean of all flows"]
    assert [text(group[0][0]) for group in groups] == names
    assert [text(cell) for cell in groups[0][1]] == ["cspf", "rejected", *[DASH] * 5]
    assert "the 12 flows with the longest delay, of 61" in text(delays)


def test_percentiles_are_shown_in_order(demo):
    scenario, result = demo
    run = result.runs[0]
    flows = [replace(f, delay_ms=replace(f.delay_ms, p50=1, p95=20, p99=300)) for f in run.flows]
    page = read(scenario, replace(result, runs=[replace(run, flows=flows)]))
    assert columns(by_class(page, "flows")[0])["Percentiles (ms)"][0] == "1.00 / 20.0 / 300"


def test_a_queue_and_its_drops_are_drawn_when_they_happened(scenario_of):
    burst = flow("burst", rate="4Mbps", start="1s", stop="2s")
    page = read(scenario_of([burst], policies=["spf"], duration="4s", interval="1s"))
    links = by_class(page, "links")[0]
    _, queue, drops = (
        [100 - int(y) for y in re.findall(r"V(\d+)h1", spark[0].get("d"))]
        for spark in by_class(links, "spark")
    )
    assert drops == [0, 100, 0, 0]
    assert queue == pytest.approx([0, 90, 10, 0], abs=3)  # It fills, and empties, in 0.2 s.
    assert columns(links)["Queue (packets)"] == ["12.5 (50)"]
    assert "link A→B" in map(text, by_id(page, "queue").iter("text"))


def test_the_queue_chart_has_the_same_links_for_every_policy(demo):
    scenario, result = demo
    runs = summarise(scenario.topology, result.runs)
    assert time_charts.queued_links(runs) == ["3→9"]
    (spf,), (ars,) = (time_charts.queue_lines(run, [0, 5, 10], ["3→9"]) for run in runs)
    assert spf.values == pytest.approx([48, 50], abs=0.2)
    assert max(ars.values) < 1


def test_what_no_flow_or_link_has_takes_no_space(scenario_of):
    page = read(scenario_of([flow("f")]))
    assert not {"Pattern", "Size", "Completion"} & set(map(text, page.iter("th")))
    assert "Drops over time" not in text(page)
    assert by_id(page, "queue") is None


def test_patterns_sizes_and_completion_times(scenario_of):
    flows = [*SIZED, flow("p", rate="10kbps", payload=100, pattern={"burst": "1s", "idle": "2s"})]
    page = read(scenario_of(flows, policies=["spf", "widest"]))
    table = by_class(page, "flows")[0]
    assert columns(table)["Pattern"] == [DASH, DASH, "bursts"]
    assert "bursts (1 s on, 2 s off)" in text(table)
    assert columns(table)["Size"] == ["100 kB", "20 MB", DASH]
    assert columns(table)["Completion"] == ["0.426 s", "unfinished", DASH]
    assert [row[-1] for row in rows(by_class(page, "by-flow")[0])] == columns(table)["Completion"]
    assert "Flow short finished in 0.426 s. Did not finish: long." in text(by_id(page, "findings"))


def test_a_change_of_rate_is_logged_and_marked_and_is_no_reroute(scenario_of):
    page = read(scenario_of([flow("f")], events=[{"at": "1s", "flow": "f", "rate": "2Mbps"}]))
    assert ["1.000", "f", "rate", "it now sends 2 Mb/s"] in rows(by_class(page, "events")[0])
    keys = set(map(text, by_id(page, "loss").iter("text")))
    assert keys & {"rate change", "reroute"} == {"rate change"}
    assert "its rate changes" in text(by_class(page, "flows")[0])


def test_many_changes_of_rate_do_not_hide_a_rejection(scenario_of):
    events = [{"at": f"{i}ms", "flow": "f", "rate": f"{i}kbps"} for i in range(100, 300)]
    flows = [flow("f"), flow("late", rate="5Mbps", start="1s")]
    page = read(scenario_of(flows, events=events, policies=["cspf"]))
    assert rows(by_class(page, "events")[0])[-1][:3] == ["1.000", "late", "rejected"]


def test_the_terminal_has_completion_times_only_with_sizes(demo, scenario_of, tmp_path, capsys):
    def shown(scenario):
        show_result(scenario, simulated(scenario), tmp_path)
        return capsys.readouterr().out

    table = shown(demo[0]).split("\n\n")[1].splitlines()
    assert table[0].split() == ["Policy", "Flow", "Path", "Sent", "Loss", "%", "Delay", "ms"]
    assert max(map(len, table)) <= 80
    few = shown(scenario_of(SIZED, policies=["spf"]))
    assert re.search(r"Completion\n.*\n.* short .* 0\.424 s\n.* long .* unfinished\n", few)
    others = [flow(f"f{i}", rate="10kbps", payload=100, start="1s") for i in range(40)]
    many = shown(scenario_of([*SIZED, *others], policies=["spf"]))
    assert "spf: Flow short finished in 0.424 s. Did not finish: long." in many


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
@pytest.mark.parametrize(
    ("netem", "nft", "delay", "marks"),
    [
        (True, "1.0.6", "yes +netem", "yes +nft 1.0.6"),
        (False, None, "yes +the lab's delay line", "no .*apt-get install nftables"),
    ],
)
def test_doctor_names_what_delays_and_marks_packets(monkeypatch, capsys, netem, nft, delay, marks):
    features = machine.Features("6.1", None, netem, mpls=False, tun=True)
    sandbox = nullcontext(SimpleNamespace(call=lambda job: features))
    monkeypatch.setattr("testbed.vm.missing_packages", lambda: ["qemu"])
    monkeypatch.setattr("testbed.sandbox.client.Sandbox", lambda: sandbox)
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    monkeypatch.setattr(machine, "require_programs", lambda dataplane: None)
    monkeypatch.setattr(machine, "version", {"nft": nft}.get)
    assert doctor.examine()
    out = capsys.readouterr().out
    assert re.search(f"link delay +{delay}", out)
    assert re.search(f"class marks +{marks}", out)


def test_label_operations_follow_the_tables(demo, page):
    first, second, *_ = (hop.labels_out for hop in demo[1].runs[0].flows[1].hops)
    hops = by_class(by_class(page, "operations")[0].findall("tbody/tr")[1], "hop")
    assert [text(hop) for hop in hops] == [
        f"1 push {first[0]}",
        f"3 swap {first[0]} → {second[0]}",
        f"9 pop {second[0]} (PHP)",
        "11 IP lookup",
    ]


def test_maps_show_paths_drops_and_kinds_of_router(page):
    paths, loads = by_class(page, "paths")[0][0], by_class(page, "loads")
    assert text(by_class(paths, "lsp")[2].find("title")) == "LSP3: 0 → 3 → 9 → 10"
    assert len({lsp.get("color") for lsp in by_class(paths, "lsp")}) == 3
    assert (len(by_class(paths, "edge")), len(by_class(paths, "core"))) == (6, 7)
    assert [len(by_class(figure, "drops")) for figure in loads] == [1, 0]


def test_every_table_chart_and_map_says_that_it_is_simulated(page):
    parts = [*page.iter("caption"), *(figure.find("svg") for figure in page.iter("figure"))]
    assert len(parts) == len(list(page.iter("table"))) + 4 + 3
    assert all("Simulated with a fluid model" in text(part) for part in parts)


def test_the_page_needs_nothing_else_and_its_ids_are_unique(demo, page):
    html = render_report(*demo)
    assert html == render_report(*demo)
    assert not re.search(r"https?:|@import|\bsrc=|<link", html)
    ids = [each.get("id") for each in page.iter() if each.get("id")]
    assert len(ids) == len(set(ids))
    targets = re.findall(r'(?:href="|url\()([^")]*)', html)
    assert targets
    assert set(targets) <= {f"#{name}" for name in ids}


def test_it_says_how_to_repeat_the_run(page):
    assert text(page.find(".//code")) == "mplslab run result.json --dataplane sim"
    facts = {text(name): text(value) for name, value in by_id(page, "versions")}
    assert (facts["Seed"], facts["mplslab"], facts["iperf"]) == ("1", "9.8.7", DASH)


def test_doubts_about_a_measured_run_go_wherever_its_figures_do(demo):
    scenario, result = demo
    spf, ars = (replace(run, simulated=False, dataplane="kernel") for run in result.runs)
    warning = "The figures are not to be trusted: a sender fell behind."
    spf = replace(spf, trusted=False, warnings=[warning])
    page = read(scenario, replace(result, runs=[spf, ars]))
    assert text(by_class(page, "grave")[0]) == f"Warning. spf: {warning}"
    for part in ("totals", "loss", "delay"):
        assert "(kernel); not to be trusted: spf" in text(by_id(page, part))
    assert "Loss was lowest" not in text(page)
    assert "imulated" not in text(page.find(".//main"))


def test_a_partial_result_names_what_it_lacks(demo):
    scenario, result = demo
    page = read(scenario, replace(result, partial=True, runs=result.runs[:1]))
    assert "partial results" in text(page.find(".//h1"))
    assert "lacks ars" in text(by_class(page, "grave")[0])
    assert "No run finished" in text(read(scenario, replace(result, partial=True, runs=[])))


def test_a_peak_that_no_link_could_carry_is_called_out(demo):
    scenario, result = demo
    run = result.runs[1]
    links = [replace(link, series=[2 * bps for bps in link.series]) for link in run.links]
    page = read(scenario, replace(result, runs=[replace(run, links=links)]))
    assert "rely on the mean loads" in text(page.find(".//header"))


def test_a_failure_shows_on_the_map_the_charts_and_the_log():
    page = read(load_scenario("failover"))
    paths = by_class(page, "paths")[0][0]
    assert text(by_class(paths, "when")[0]) == "down 3 to 7 s"
    assert len(by_class(paths, "former")) == 2
    assert {"failure", "restore", "reroute"} <= set(map(text, by_id(page, "loss").iter("text")))
    assert ["3.000", "", "link C1-C3 fails"] in rows(by_class(page, "events")[0])
    assert "bypass C1 → C2 → C3" in text(by_class(page, "operations")[0])


def test_a_brief_overload_is_not_lost_in_the_mean(scenario_of):
    burst = flow("burst", rate="4Mbps", stop="1s")
    page = read(scenario_of([burst], policies=["spf"], duration="10s"))
    name, _, _, _, mean, peak, *_ = rows(by_class(page, "links")[0])[0]
    assert (name, peak) == ("A→B", "100")
    assert float(mean) < 15
    assert text(by_class(page, "reading")[0]).startswith("100%mean 1")


def test_scale_is_stated_with_the_figures(scenario_of):
    page = read(scenario_of([flow("f")], scale=10))
    assert all("rates divided by 10" in text(caption) for caption in page.iter("caption"))
    assert rows(by_class(page, "links")[0])[0][1] == "200 kb/s"


def test_low_loss_by_rejection_is_not_passed_off_as_a_win(scenario_of):
    flows = [flow(name, rate="1.5Mbps") for name in "fg"]
    findings = text(by_id(read(scenario_of(flows, policies=["spf", "cspf"])), "findings"))
    assert "Admitted 1 of 2 flows (rejected: g)" in findings
    assert "But cspf admitted fewer flows" in findings


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name",
    ["<script>x</script>", '" id="a" \'&lt;', r"$\bad{x$", "_hidden", "Zürich 東京", "{{7}}"],
)
def test_names_stay_text(scenario_of, name):
    scenario = scenario_of(
        [flow(name, to=name, protect=True), flow("big", to=name, rate="1Gbps")],
        {"routers": ["A", name], "links": [{"between": ["A", name]}] * 2},
        name=name,
        description=name,
        policies=["cspf", {"name": "widest", "label": name}],
        events=[{"at": "1s", "fail": ["A", name, 1]}],
    )
    page = read(scenario)
    assert len(list(page.iter("script"))) == 1
    assert by_id(page, "a") is None
    assert text(page.find(".//h1")) == name
    assert list(map(text, by_id(page, "loss").iter("text"))).count(name) == 2
    assert name in map(text, by_class(page, "name"))
    assert rows(by_class(page, "flows")[0])[0][0] == name


def test_with_no_links_every_flow_is_rejected_with_its_reason(scenario_of):
    scenario = scenario_of([flow("f")], {"routers": ["A", "B"], "links": []})
    result = simulated(scenario)
    page = read(scenario, result)
    figures, more = rows(by_class(page, "flows")[0])
    assert figures[3:] == [DASH] * 8
    assert f"Rejected: {result.runs[0].flows[0].reason}" in more[0]
    assert "Rejected every flow" in text(by_id(page, "findings"))
    assert by_id(page, "time") is None
    assert by_id(page, "delays") is None


def test_simulated_tcp_has_throughput_and_no_loss_figure(scenario_of):
    page = read(scenario_of([{"name": "t", "from": "A", "to": "B", "protocol": "tcp"}]))
    assert [chart.get("id") for chart in by_class(page, "chart")] == ["throughput"]
    assert rows(by_id(page, "totals"))[0][3:8] == [DASH] * 5
    assert "The TCP flow reached 1.9" in text(by_id(page, "findings"))


@pytest.mark.parametrize(("interval", "step"), [("1min", "12 s"), ("10ms", "0.04 s")])
def test_one_interval_or_very_many(scenario_of, interval, step):
    page = read(scenario_of([flow("f")], duration="12s", interval=interval))
    assert f"Means over {step}" in text(by_id(page, "loss"))


def test_a_large_run_is_cut_down_and_says_so(scenario_of):
    page = read(scenario_of([flow(f"f{i}", rate="10kbps") for i in range(400)]))
    assert "100 of the 400 flows" in text(by_id(page, "abridged"))
    assert len(by_class(page, "flows")[0].findall("tbody")) == 100
    assert len(by_class(page, "lsp")) == 75
    assert "100 of 400 events" in text(page)
    assert rows(by_id(page, "totals"))[0][1] == "200 of 400"
    assert "mean of all flows" in text(by_id(page, "loss"))


def test_a_network_too_large_to_draw_still_gets_a_report(scenario_of):
    routers = ["A", "B", *(f"R{i}" for i in range(MOST_ROUTERS))]
    page = read(scenario_of([flow("f")], PAIR | {"routers": routers}))
    assert "too large to draw" in text(by_id(page, "maps"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "positions",
    [
        [None] * 6,
        [(1, 1)] * 6,
        [(0, 0), (0, 0), (0, 0), (5, 5), (5, 5), (5, 5)],
        [(0, 0), None, (9, 0), None, None, None],
        [(0, i) for i in range(6)],
        [(i, 0) for i in range(6)],
    ],
)
def test_routers_and_parallel_links_stay_apart_and_on_the_map(positions):
    routers = [Router(name, position=at) for name, at in zip("ABCDEF", positions, strict=True)]
    topology = Topology("t", routers, [Link(tuple(ends)) for ends in ("AB", "BA", "BC", "DE")])
    layout = lay_out(topology)
    points = layout.points.values()
    assert layout == lay_out(topology)
    assert all(abs(a - b) > 3 * layout.radius for a, b in combinations(points, 2))
    assert all(0 < p.real < layout.width and 0 < p.imag < layout.height for p in points)
    assert abs(layout.curves[0].at(0.5) - layout.curves[1].at(0.5)) > 8


@pytest.mark.parametrize(
    ("value", "shown"),
    [(None, DASH), (0, "0"), (1e-12, "0"), (0.00277, "0.003"), (31.99, "32.0"), (1234.5, "1,234")],
)
def test_numbers(value, shown):
    assert wording.number(value) == shown


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid(), reason="needs root")
def test_under_sudo_nothing_is_left_in_the_callers_home(tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    environment = os.environ | {"HOME": str(home), "SUDO_UID": "1000", "SUDO_GID": "1000"}
    environment |= {"XDG_CACHE_HOME": str(home / ".cache"), "MPLCONFIGDIR": str(home / "mpl")}
    command = ["run", "concentrator", "--dataplane", "sim", "--out", str(tmp_path / "out")]
    done = subprocess.run(
        [sys.executable, "-m", "mplslab", *command],
        cwd=Path(__file__).parents[2],
        env=environment,
        capture_output=True,
        text=True,
        check=True,
    )
    assert "font" not in done.stderr.lower()
    assert "<svg" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert not list(home.iterdir())

"""Loss, delay and throughput of whole flows, on every dataplane."""

import re
import subprocess
from statistics import median

import pytest

from tests.conformance.conftest import REAL
from tests.support import flows_of, link_of, scenario

# Three separate experiments that share router A, and so its switch daemon and socket buffer.
QUEUES = """
    topology:
      routers: [A, B, C, D, E]
      defaults: {capacity: 2Mbps}
      links:
        - {between: [A, B]}
        - {between: [A, C], queue: 1000, capacity: 1Mbps}
        - {between: [C, E], capacity: 10Mbps}
        - {between: [A, D]}
    duration: 6s
    policies: [spf]
    flows:
      - {name: too-much, from: A, to: B, rate: 3Mbps}
      - {name: flood, from: A, to: E, rate: 1Mbps, payload: 200}
      - {name: flood-2, from: A, to: E, rate: 500kbps, payload: 170}
      - {name: voice, from: A, to: E, rate: 200kbps, class: EF}
      - {name: voice-unlabelled, from: A, to: C, rate: 100kbps, class: EF}
      - {name: video, from: A, to: E, rate: 200kbps, class: AF}
      - {name: elsewhere, from: A, to: D, rate: 2Mbps}
      - {name: back, from: B, to: A, rate: 1Mbps, start: 2s, stop: 4s}
"""

PATHS = """
    topology:
      routers: [A, B, C, D, X, Y, alone]
      defaults: {capacity: 2Mbps}
      links:
        - {between: [A, B], delay: 10ms}
        - {between: [B, D], delay: 15ms}
        - {between: [A, C], metric: 2, delay: 1ms}
        - {between: [C, D], metric: 2, delay: 2.5ms}
        - {between: [D, X]}
        - {between: [X, Y]}
    duration: 5s
    policies: [cspf]
    flows:
      - {name: moved, from: A, to: D, rate: 1Mbps, reserve: 500kbps}
      - {name: upper, from: A, to: D, rate: 200kbps, reserve: 1.5Mbps}
      - {name: lower, from: A, to: D, rate: 200kbps, reserve: 1Mbps}
      - {name: refused, from: A, to: D, rate: 3Mbps}
      - {name: cut-off, from: A, to: alone, rate: 100kbps}
      - {name: greedy, from: D, to: Y, protocol: tcp}
      - {name: paced, from: D, to: A, protocol: tcp, rate: 500kbps, start: 1s}
    events:
      - {at: 1.5s, reroute: moved, path: [A, C, D]}
      - {at: 3s, reroute: moved, path: [A, B, D]}
"""


@pytest.fixture(scope="session")
def played(play):
    done = {}

    def once(text, dataplane):
        if (text, dataplane) not in done:
            done[text, dataplane] = play(scenario(text), dataplane, pcap=text is PATHS)
        return done[text, dataplane]

    return once


@pytest.fixture
def queues(played, dataplane):
    return played(QUEUES, dataplane)[0]


@pytest.fixture
def paths(played, dataplane):
    return played(PATHS, dataplane)[0]


def test_these_runs_are_within_the_machines_means(queues, paths):
    assert queues.trusted, queues.warnings
    assert paths.trusted, paths.warnings


def test_three_megabits_into_two_lose_a_third(queues):
    flow, link = flows_of(queues)["too-much"], link_of(queues, "A", "B")
    assert flow.loss_percent == pytest.approx(100 / 3, abs=3)
    assert link.dropped == pytest.approx(flow.sent - flow.received, abs=3)
    assert link.utilization_percent == pytest.approx(100, abs=2)
    assert flow.series[-2].delay_ms == pytest.approx(50 * 1042 * 8 / 2000, rel=0.1)


def test_higher_classes_lose_nothing_beside_a_flood(queues):
    flows = flows_of(queues)
    assert flows["flood"].loss_percent > 20
    assert flows["flood"].delay_ms.max > 1500
    for name in ("voice", "voice-unlabelled", "video"):
        assert flows[name].received == flows[name].sent > 100
        assert flows[name].delay_ms.mean < 30
    drops = link_of(queues, "A", "C").dropped_by_class
    assert (drops["EF"], drops["AF"]) == (0, 0)


def test_a_full_long_queue_costs_other_links_nothing(queues):
    flow = flows_of(queues)["elsewhere"]
    assert flow.received == flow.sent > 1400
    assert flow.outage_ms == 0


def test_a_flow_keeps_its_schedule_and_the_two_directions_are_apart(queues):
    flow = flows_of(queues)["back"]
    assert flow.sent == round(2e6 / (8 * (flow.payload + 46)))
    assert flow.received == flow.sent
    assert (flow.series[0].start_s, flow.series[-1].stop_s) == (2, 4)
    load = link_of(queues, "B", "A").series
    # Readings are interpolated, so an idle interval can show a sliver of the frame before it.
    assert max(load[:3] + load[-3:]) * 0.5 < 8 * flow.payload
    assert sum(load) * 0.5 == pytest.approx(2e6, rel=0.03)


def test_rerouting_loses_nothing(paths):
    flow = flows_of(paths)["moved"]
    moves = [event.path for event in paths.events if event.what == "moved"]
    assert moves == [["A", "C", "D"], ["A", "B", "D"]]
    assert flow.received == flow.sent > 590
    assert link_of(paths, "A", "C").series[4] == pytest.approx(1.2e6, rel=0.2)


def test_flows_between_one_pair_take_their_own_lsps(paths):
    flows = flows_of(paths)
    assert (flows["upper"].path, flows["lower"].path) == (["A", "B", "D"], ["A", "C", "D"])
    assert flows["upper"].loss_percent == flows["lower"].loss_percent == 0


def test_a_rejected_flow_sends_nothing(paths):
    flows = flows_of(paths)
    assert "3 Mb/s is needed" in flows["refused"].reason
    assert flows["cut-off"].reason == "no working links connect A to alone"
    for flow in (flows["refused"], flows["cut-off"]):
        assert (flow.admitted, flow.path, flow.sent, flow.loss_percent) == (False, None, 0, None)


def test_tcp_fills_a_link_or_keeps_to_its_rate(paths):
    flows = flows_of(paths)
    assert link_of(paths, "D", "X").utilization_percent > 95
    # After a loss, what arrives waits for the gap to be filled. If the run ends just then, the
    # flow's total lacks a round trip or two of a full queue, though the link never stood idle.
    usual = median(sample.throughput_bps for sample in flows["greedy"].series)
    assert usual == pytest.approx(2e6 * 1448 / 1518, rel=0.08)
    assert flows["paced"].throughput_bps == pytest.approx(5e5 * 1448 / 1518, rel=0.1)
    assert flows["greedy"].delay_ms is None


def test_the_links_delays_and_transmission_times_add_up(paths, dataplane):
    assert paths.delay_applied
    for name, propagation_ms in (("upper", 25), ("lower", 3.5)):
        flow = flows_of(paths)[name]
        least_ms = propagation_ms + 8 * (2 * flow.payload + 46 + 42) / 2000  # One has no label.
        assert flow.delay_ms.propagation == pytest.approx(propagation_ms)
        # On the host's own clock, only a lower bound is certain.
        assert -0.12 < flow.delay_ms.min - least_ms < (5 if dataplane == "openflow" else 0.2)


@pytest.mark.parametrize("real", REAL)
def test_tcpdump_decodes_the_labels_that_the_tables_say(played, real):
    run, files = played(PATHS, real)
    flow = flows_of(run)["upper"]
    assert [hop.labels_out for hop in flow.hops] == [[201], [], []]
    for hop, name in zip(flow.hops, ["A-B", "B-D"], strict=False):
        command = ["tcpdump", "-n", "-r", "-"]
        text = subprocess.run(command, input=files[f"pcap/{name}.pcap"], capture_output=True).stdout
        lines = [line for line in text.decode().splitlines() if f".{flow.port}: UDP" in line]
        assert len(lines) == pytest.approx(flow.sent, abs=3)
        stacks = {tuple(map(int, re.findall(r"label (\d+)", line))) for line in lines}
        assert stacks == {tuple(hop.labels_out)}


@pytest.mark.parametrize("real", REAL)
def test_the_figures_agree_with_iperfs_own_report(played, real):
    run, files = played(PATHS, real)
    flow, transcript = flows_of(run)["lower"], files["iperf/lower.txt"].decode()
    lost, total, delay = re.findall(r"(\d+)/ *(\d+) +\(.*?%\) +([\d.]+)/", transcript)[-1]
    kept_back = 1
    assert (int(lost), int(total) - kept_back) == (kept_back, pytest.approx(flow.sent, abs=2))
    assert float(delay) == pytest.approx(flow.delay_ms.mean, rel=0.05, abs=0.05)


def test_short_flows_that_take_turns_on_a_full_link_lose_nothing(play, dataplane):
    turns = ", ".join(
        f"{{name: f{i}, from: A, to: B, rate: 100kbps, start: {start}s, stop: {start + 0.5}s}}"
        for i, start in enumerate([0, 0.5, 1, 1.5, 2, 2.5] * 6)
    )
    link = "{routers: [A, B], links: [{between: [A, B], capacity: 600kbps}]}"
    run = play(scenario(f"{{topology: {link}, duration: 3s, flows: [{turns}]}}"), dataplane)[0]
    assert run.totals.admitted == 36
    assert run.totals.received == run.totals.sent
    assert sum(flow.sent * 8 * (flow.payload + 46) for flow in run.flows) == pytest.approx(
        1.8e6, rel=0.02
    )

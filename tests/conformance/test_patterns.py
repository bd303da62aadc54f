"""Patterns, sizes, changes of rate and queues over time, on every dataplane."""

import pytest

from tests.conformance.conftest import REAL
from tests.referees import ns2
from tests.support import flows_of, link_of, scenario

pytestmark = pytest.mark.slow

TRACE = [f"{n / 100} {100 + 4 * n}" for n in range(300)]

# Each flow has a link, or a direction of one, to itself.
PATTERNS = f"""
    topology:
      routers: [A, B, C, D, E, F, G]
      defaults: {{capacity: 2Mbps, delay: 5ms}}
      links:
        - {{between: [A, B]}}
        - {{between: [A, C]}}
        - {{between: [A, D]}}
        - {{between: [A, E]}}
        - {{between: [A, F]}}
        - {{between: [A, G]}}
    duration: 4s
    policies: [spf, cspf]
    php: false
    flows:
      - {{name: poisson, from: A, to: B, rate: 1Mbps, pattern: poisson, payload: 500}}
      - {{name: lognormal, from: B, to: A, rate: 1Mbps, pattern: lognormal, class: AF}}
      - {{name: bursts, from: A, to: C, rate: 3Mbps, reserve: 0, pattern: {{burst: 1s, idle: 1s}}}}
      - {{name: trace, from: C, to: A, start: 500ms, pattern: {{trace: {TRACE}}}}}
      - {{name: steps, from: A, to: D, rate: 1Mbps}}
      - {{name: file, from: A, to: E, protocol: tcp, size: 100kB, start: 1s}}
      - {{name: too-large, from: A, to: F, protocol: tcp, size: 10MB, stop: 1s}}
      - {{name: paced, from: A, to: G, protocol: tcp, rate: 500kbps}}
    events:
      - {{at: 1s, flow: steps, rate: 3Mbps}}
      - {{at: 3s, flow: steps, rate: 0}}
      - {{at: 2s, flow: paced, rate: 1500kbps}}
"""

SCALED = """
    topology:
      routers: [A, B, C]
      defaults: {capacity: 10Mbps, delay: 2ms}
      links: [{between: [A, B]}, {between: [B, C]}]
    duration: 1s
    scale: 10
    flows: [{name: x, from: A, to: C, rate: 4Mbps, payload: 1204}]
"""

EQUAL = """
    topology: {routers: [A, B], links: [{between: [A, B], capacity: 1Mbps, queue: 10}]}
    duration: 2s
    policies: [spf]
    php: false
    flows:
      - {name: x, from: A, to: B, rate: 1Mbps, payload: 1000}
      - {name: y, from: A, to: B, rate: 1Mbps, payload: 1000}
"""


@pytest.fixture(scope="module")
def run(play, dataplane):
    return play(scenario(PATTERNS), dataplane)[0]


def test_every_pattern_loses_and_waits_as_in_ns_2(run):
    verdict = ns2.play(scenario(PATTERNS), run)
    assert len(verdict.sent) == 5
    for name, sent in verdict.sent.items():
        flow = flows_of(run)[name]
        assert flow.sent == pytest.approx(sent, rel=0.08 * run.simulated)
        assert flow.received == pytest.approx(
            len(verdict.delays[name]), rel=0.08 if run.simulated else 0.02
        )
        if run.dataplane == "openflow":  # On the host's own clock, only a lower bound is certain.
            assert flow.delay_ms.mean > 0.95 * verdict.delay_ms(name)
        else:
            share = 0.15 if run.simulated else 0.02
            assert flow.delay_ms.mean == pytest.approx(verdict.delay_ms(name), rel=share)


def test_the_parts_of_a_delay_add_up_and_its_percentiles_are_in_order(run):
    for flow in run.flows:
        if delay := flow.delay_ms:
            assert delay.propagation + delay.transmission + delay.queueing == pytest.approx(
                delay.mean
            )
            assert delay.min <= delay.p50 <= delay.p95 <= delay.p99 <= delay.max
            assert delay.propagation == pytest.approx(5)
            assert delay.transmission == pytest.approx(8 * (flow.payload + 46) / 2000, rel=0.01)


def test_a_queue_fills_drops_and_drains_as_the_rate_changes(run):
    link, flow = link_of(run, "A", "D"), flows_of(run)["steps"]
    each_interval = 0.5 * 1e6 / (8 * (flow.payload + 46))
    assert flow.throughput_bps == pytest.approx(flow.received * 8 * flow.payload / 4, rel=0.005)
    assert max(link.queue_series[0], link.queue_series[-1]) < 1
    assert link.queue_series[3:6] == pytest.approx([50] * 3, abs=3)
    assert link.queue_max == pytest.approx(50, abs=1)
    assert link.drop_series[:2] == [0, 0]
    assert sum(link.drop_series[4:6]) == pytest.approx(2 * each_interval, rel=0.15)
    assert sum(link.drop_series) == link.dropped == pytest.approx(flow.sent - flow.received, abs=1)
    changes = [(event.at_s, event.flow) for event in run.events if event.what == "rate"]
    assert changes == [(1, "steps"), (2, "paced"), (3, "steps")]


def test_a_tcp_flow_with_a_size_has_a_completion_time(run):
    file, too_large = flows_of(run)["file"], flows_of(run)["too-large"]
    least_s = 0.015 + 100e3 * 8 * 1518 / 1448 / 2e6  # A handshake, and the last segment's way.
    assert (
        0.99 * least_s < file.completion_s < (2 if run.dataplane == "openflow" else 1.1) * least_s
    )
    assert file.throughput_bps * file.completion_s == pytest.approx(8e5, rel=0.01)
    assert (too_large.completion_s, too_large.size_bytes) == (None, 10_000_000)
    assert link_of(run, "A", "F").series[-1] == 0


def test_an_event_changes_the_pace_of_tcp(run):
    load = link_of(run, "A", "G").series
    assert (sum(load[2:4]) / 2, sum(load[5:]) / 3) == pytest.approx((5e5, 1.5e6), rel=0.1)


def test_only_the_fluid_model_says_what_it_leaves_out(run):
    limits = [text for text in run.warnings if text.startswith("Fluid model")]
    assert len(limits) == 5 * run.simulated
    assert not any("equal packet spacing" in text for text in run.warnings)


@pytest.mark.parametrize("real", REAL)
def test_the_run_says_when_equal_spacing_decides_who_loses(play, real):
    run = play(scenario(EQUAL), real)[0]
    least, most = sorted(flow.loss_percent for flow in run.flows)
    said = [text for text in run.warnings if "The cause is equal packet spacing" in text]
    assert len(said) == (most > 2 * least)
    assert said or real == "openflow"  # There, a pause of the machine can change their order.


@pytest.mark.parametrize(("key", "least_ms"), [("", 4 + 2), ("transmission_time: false", 4)])
def test_under_scale_a_link_takes_the_time_that_is_written(play, dataplane, key, least_ms):
    run = play(scenario(f"{SCALED}    {key}"), dataplane)[0]
    delay = run.flows[0].delay_ms
    assert (run.transmission_time, run.totals.loss_percent) == (not key, 0)
    assert least_ms - 0.12 < delay.min < least_ms + (1.5 if dataplane == "openflow" else 0.1)

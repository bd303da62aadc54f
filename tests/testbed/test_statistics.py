"""Figures and doubts from made-up packet records."""

from dataclasses import astuple, replace

import pytest

from controllers.dataplanes.sim import SimDataplane
from experiments.run import trust
from experiments.run.recorder import RunRecorder
from experiments.run.results import Event
from experiments.run.timeline import Timeline
from testbed import statistics
from testbed.patterns import Pattern
from testbed.streams import PacketRecord, Stream
from tests.support import scenario

EPOCH = 1000.0
SCENARIO = scenario(
    """
    topology: {routers: [A, B], links: [{between: [A, B], capacity: 1Mbps, queue: 10}]}
    duration: 2s
    policies: [spf]
    flows: [{name: x, from: A, to: B, rate: 800kbps, payload: 954}]
    """
)
STREAM = SCENARIO.stream(SCENARIO.flows[0])
STEADY = [i / 100 for i in range(200)]


def trace(times=STEADY, lost=(), delay=lambda i: 0.005):
    made = PacketRecord()
    for i, time in enumerate(times):
        made.sent.add(i + 2, EPOCH + time)
        if i not in lost:
            made.arrived.add(i + 2, EPOCH + time + delay(i))
    return made


def measure(made):
    return statistics.measure(STREAM, made, EPOCH, (0, 2), [0, 1, 2])


def doubts(made, drops=0, events=()):
    recorder = RunRecorder(SCENARIO, "cspf")
    Timeline(SCENARIO, SCENARIO.policies[0], SimDataplane(), recorder).step(0)
    recorder.events += events
    return trust.doubts(SCENARIO, {STREAM: made}, EPOCH, recorder, [drops, 0])


def test_loss_delay_and_jitter():
    result = measure(trace(lost=range(150, 170), delay=lambda i: 0.004 + i % 2 * 0.002))
    assert (result.sent, result.received, result.loss_percent) == (200, 180, 10)
    assert [sample.loss_percent for sample in result.series] == [0, 20]
    assert astuple(result.delay_ms)[:3] == pytest.approx((5, 4, 6))
    assert result.jitter_ms == pytest.approx(2)
    assert result.throughput_bps == 90 * 954 * 8


@pytest.mark.parametrize(
    ("lost", "outage_ms"),
    [((), 0), (range(50, 53), 30), (range(7), 70), (range(180, 200), 200), (range(200), 2000)],
)
def test_outage_at_the_start_middle_or_end(lost, outage_ms):
    assert measure(trace(lost=lost)).outage_ms == pytest.approx(outage_ms)


def test_what_was_not_measured_is_none():
    result = measure(trace(lost=range(200)))
    assert (result.loss_percent, result.delay_ms, result.jitter_ms) == (100, None, None)
    assert measure(PacketRecord()).loss_percent is None


def test_tcp_throughput_survives_a_wrap_of_the_sequence_number():
    made = PacketRecord()
    for i in range(4):
        made.acknowledged.add((2**32 - 1500 + 1000 * i) % 2**32, EPOCH + i / 2)
    tcp = Stream("A", "B", "10.2.1.1", 5001, None, 1448, tcp=True)
    result = statistics.measure(tcp, made, EPOCH, (0, 2), [0, 1, 2])
    assert [sample.throughput_bps for sample in result.series] == [8000, 16000]


def test_packets_still_queued_at_the_end_are_no_throughput():
    result = measure(trace(delay=lambda i: 0.3 + i * 0.0101))
    assert (result.loss_percent, result.throughput_bps) == (0, 50 * 954 * 8)


def test_a_repeated_segment_is_matched_to_the_copy_that_arrived():
    made = PacketRecord()
    made.sent.add(7, 1.0)
    made.sent.add(7, 2.0)
    made.arrived.add(7, 2.5)
    packets = statistics.packets_of(made, 0)
    assert [(each.sent, each.arrived) for each in packets] == [(1.0, None), (2.0, 2.5)]


def test_a_packet_is_not_lost_because_the_clock_was_set_back():
    result = measure(trace(delay=lambda i: -0.001 if i == 50 else 0.005))
    assert result.received == result.sent


def test_a_failure_excuses_what_was_on_its_way_and_nothing_before():
    failure = [Event(1.5, "topology", None, None, "")]
    assert doubts(trace(lost=range(80, 150), delay=lambda i: 0.7), events=failure) == []
    assert doubts(trace(lost=[10, 11]), events=failure) == [
        "2 packets were dropped outside the shaped queues"
    ]


def test_a_clean_run_raises_no_doubt():
    assert doubts(trace()) == []


@pytest.mark.parametrize(
    ("made", "drops", "doubt"),
    [
        (trace(STEADY[::2]), 0, "senders fell behind (x sent 50 % of its packets in time)"),
        (trace([t + 0.51 for t in STEADY]), 0, "flows started late (x by 0.51 s)"),
        (trace(lost=[5, 6]), 0, "2 packets were dropped outside the shaped queues"),
        (trace(lost=[5, 6]), 2, "came in bursts to links with room for them (A->B dropped 2)"),
        (
            trace([max(t, 1.3) if t > 1 else t for t in STEADY], lost=range(115, 130)),
            15,
            "sent more at once than a queue holds (x for up to 290 ms)",
        ),
    ],
)
def test_doubts(made, drops, doubt):
    assert any(doubt in each for each in doubts(made, drops))


def test_percentiles_and_the_parts_of_a_delay_over_two_paths():
    made = trace(delay=lambda i: 0.020 + (i + 1) / 1000)
    ways = [statistics.PathDelay(0, 0.002, 1e-6), statistics.PathDelay(1, 0.004, 2e-6)]
    delay = statistics.measure(STREAM, made, EPOCH, (0, 2), [0, 1, 2], ways).delay_ms
    assert (delay.p50, delay.p95, delay.p99) == pytest.approx((120, 210, 218))
    assert astuple(delay)[-3:] == pytest.approx((3, 12, 120.5 - 15))


def test_the_idle_time_of_bursts_is_no_outage():
    bursts = replace(STREAM, pattern=Pattern("bursts", burst_s=0.5, idle_s=1))
    made = trace([*STEADY[:50], *STEADY[150:]], lost=[48, 49])
    assert statistics.measure(bursts, made, EPOCH, (0, 2), [0, 2]).outage_ms == pytest.approx(20)


def test_packets_without_their_mark_are_a_doubt():
    assert "without their class's mark" in doubts(replace(trace(), unmarked=1))[0]

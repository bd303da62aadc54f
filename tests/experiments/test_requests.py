"""Generated request streams: what they draw, and what is refused."""

import math
from collections import Counter
from dataclasses import replace
from itertools import islice
from statistics import fmean, pstdev

import pytest

from controllers.errors import InputError
from experiments.run.runner import simulate
from experiments.scenario.arrivals import arrivals, expanded
from experiments.scenario.scenario_file import load_scenario
from experiments.studies.simulate.trials import play
from tests.support import M, scenario

LINE = "{routers: [A, B, C], links: [{between: [A, B]}, {between: [B, C]}]}"
PLAIN = "arrivals: 10/s, size: 1Mbps, holding: 2s"
GOLDEN = [(0.103405, 6.0, "E7", 1622068), (0.178638, 3.84427, "E3", 2667536)]


def written(requests, extra="duration: 500s"):
    return scenario(f"topology: {LINE}\n{extra}\nrequests: {requests}\n")


def drawn(settings):
    loaded = written("{" + settings + "}")
    return list(loaded.streams[0].draw(loaded.seed))


def shares(values):
    counts = Counter(values)
    return {value: count / counts.total() for value, count in counts.items()}


def test_a_seed_gives_these_very_requests_on_any_machine():
    first = islice(arrivals(load_scenario("stream")), 2)
    assert [(f.start_s, f.stop_s, f.request.source, f.rate_bps) for f in first] == GOLDEN
    other = next(arrivals(load_scenario("stream", seed=2)))
    assert other.start_s != GOLDEN[0][0]


def test_arrivals_are_poisson_and_pairs_uniform_by_default():
    requests = drawn(PLAIN)
    assert len(requests) == pytest.approx(5000, abs=3 * math.sqrt(5000))
    per_second = Counter(int(each.start_s) for each in requests).values()
    assert pstdev(per_second) ** 2 == pytest.approx(10, rel=0.2)
    pairs = shares((each.request.source, each.request.destination) for each in requests)
    assert list(pairs.values()) == pytest.approx([1 / 6] * 6, abs=0.02)


@pytest.mark.parametrize(
    ("distribution", "over_mean"),
    [("exponential", 1 / math.e), ("fixed", 0), ("uniform", 0.5), ("pareto", 0.6**2.5)],
)
def test_holding_times_have_their_mean_and_shape(distribution, over_mean):
    settings = f"arrivals: 10/s, size: 1Mbps, holding: {{mean: 2s, distribution: {distribution}}}"
    held = [each.stop_s - each.start_s for each in drawn(settings)]
    assert fmean(held) == pytest.approx(2, rel=0.05)
    assert fmean(time > 2.001 for time in held) == pytest.approx(over_mean, abs=0.02)


def test_sizes_mixes_and_the_matrix_follow_their_weights():
    requests = [
        each.request
        for each in drawn(
            "arrivals: 600/min, holding: 1s, size: [1Mbps, 3Mbps], priority: {0: 25%, 7: 75%}, "
            "class: [EF, be], reducible: {share: 30%, minimum: 50%}, pairs: "
            "[{from: A}, {from: A, to: C, weight: 3, both_ways: true}, {from: B, weight: 0}]"
        )
    ]
    sizes = [request.bandwidth_bps / M for request in requests]
    assert (min(sizes), fmean(sizes), max(sizes)) == pytest.approx((1, 2, 3), abs=0.03)
    for found, wanted in (
        ((r.priority for r in requests), {0: 0.25, 7: 0.75}),
        ((r.traffic_class.value for r in requests), {"EF": 0.5, "BE": 0.5}),
        ((r.source + r.destination for r in requests), {"AB": 1 / 7, "AC": 3 / 7, "CA": 3 / 7}),
        ((round((r.minimum_bps or 0) / r.bandwidth_bps, 3) for r in requests), {0: 0.7, 0.5: 0.3}),
    ):
        assert shares(found) == pytest.approx(wanted, abs=0.025)


@pytest.mark.parametrize(("load", "per_s"), [("50%", 15 / 2 / 5), ("8Mbps", 8 / 2 / 5)])
def test_a_load_sets_the_rate_of_arrivals(load, per_s):
    """The four arcs have 40 Mb/s, and a pair is 4/3 hops apart on average."""
    (stream,) = written(f"{{load: {load}, size: [1Mbps, 3Mbps], holding: 5s}}").streams
    assert stream.phases[0].arrivals_per_s == pytest.approx(per_s)


def test_the_load_changes_when_it_is_told_to():
    changes = "[{at: 300s, factor: 0}, {at: 200s, factor: 3}]"
    requests = drawn(f"{PLAIN}, start: 100s, stop: 400s, changes: {changes}")
    by_period = Counter(int(each.start_s / 100) for each in requests)
    assert by_period == pytest.approx({1: 1000, 2: 3000}, rel=0.1)


def test_one_setting_or_another_stream_leaves_the_rest_alone():
    def times(requests):
        flows = arrivals(written(requests, "duration: 5s"))
        return [(f.start_s, f.stop_s, f.request.source) for f in flows if f.name.startswith("r-")]

    assert times(f"{{{PLAIN}}}") == times(f"[{{{PLAIN}, priority: [0, 1]}}, {{{PLAIN}}}]")


def test_streams_flows_and_lsps_share_no_address():
    loaded = written(
        f"[{{{PLAIN}}}, {{{PLAIN}}}]",
        "duration: 2s\nflows: [{name: x, from: A, to: C, rate: 1Mbps, start: 1s}]\n"
        "lsps: [{name: t, from: A, to: C, bandwidth: 2Mbps}]",
    )
    flows = expanded(loaded).flows
    assert [flow.start_s for flow in flows] == sorted(flow.start_s for flow in flows)
    assert len({flow.fec for flow in flows}) == len({flow.port for flow in flows}) == len(flows)
    run = simulate(loaded, loaded.policies[0])
    assert run.totals.received == run.totals.sent > 0
    assert run.admission == play(loaded, loaded.policies[0]).admission


def test_the_focused_load_is_the_medium_one_with_the_far_pairs_doubled():
    medium, focused = (load_scenario(f"team-{name}") for name in ("medium", "focused"))
    routers = sorted(medium.topology.routers.values(), key=lambda router: router.position)
    west, east = ({router.name for router in part} for part in (routers[:10], routers[-10:]))
    (base,), (more,) = medium.streams, focused.streams
    for pair, share in base.pairs.shares.items():
        factor = 2 if west & set(pair) and east & set(pair) else 1
        ratio = more.expected * more.pairs.shares[pair] / (base.expected * share)
        assert ratio == pytest.approx(factor, rel=1e-5)


def test_a_request_too_short_to_send_is_reserved_and_not_measured():
    loaded = written(
        "{arrivals: 200/s, size: 6Mbps, holding: 20ms, pairs: [{from: A, to: B}]}", "duration: 0.2s"
    )
    run = simulate(loaded, loaded.policies[0])
    quiet = [flow for flow in run.flows if flow.silent and flow.admitted]
    assert quiet
    assert {(f.sent, f.loss_percent, f.delay_ms, f.throughput_bps) for f in quiet} == {
        (0, None, None, None)
    }
    assert run.totals.rejected == play(loaded, loaded.policies[0]).admission.rejected > 0
    assert "Too short or too slow for iperf" in run.warnings[0]


def test_a_stream_too_large_to_carry_is_sent_to_the_simulator():
    medium = load_scenario("team-medium")
    fast = written("{arrivals: 2/s, size: 1Gbps, holding: 2s}", "duration: 5s")
    for loaded, real, fault in (
        (medium, True, "a run on real packets takes up to 1,000"),
        (
            replace(medium, streams=medium.streams * 16),
            False,
            "the fluid model takes up to 250,000",
        ),
        (fast, True, "packets a second"),
    ):
        with pytest.raises(InputError, match=f"{fault}.*`mplslab simulate`.*`scale`"):
            expanded(loaded, real)
    assert expanded(replace(fast, scale=1000), real=True).flows


def test_a_million_requests_are_accepted_and_drawn_only_when_needed():
    loaded = written("{arrivals: 4000/s, size: 1Mbps, holding: 1ms}")
    assert loaded.expected_requests == 2_000_000
    assert next(arrivals(loaded)).name == "r-1"


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("arrivals: 5", "'5' is not a number in a unit of time"),
        ("arrivals: 0/s", "`arrivals` must be more than 0"),
        ("load: 0.5", "needs a unit: a share as in 50%"),
        ("arrivals: 1/s; size: [2Mbps, 1Mbps]", "a range as in"),
        ("arrivals: 1/s; holding: {mean: 1s, distribution: normal}", "unknown distribution"),
        ("arrivals: 1/s; priority: 8", "unknown priority '8'"),
        ("arrivals: 1/s; priority: {0: 30%, 7: 30%}", "must add up to 100%"),
        ("arrivals: 1/s; class: {EF: many}", "must be a number or a percentage"),
        ("arrivals: 1/s; pairs: [{from: A, to: D}]", "unknown router 'D'"),
        ("arrivals: 1/s; pairs: [{from: A, to: A}]", "starts and ends at A"),
        ("arrivals: 1/s; pairs: [{weight: 0}]", "a weight above 0"),
        ("arrivals: 1/s; reducible: {minimum: 150%}", "`minimum` must be at most 1"),
        ("arrivals: 1/s; changes: [{at: 10s, factor: 2}]", "while the stream runs"),
        ("arrivals: 1/s; stop: 11s", "within the duration"),
        ("arrivals: 1/s; prioirty: 1", "did you mean 'priority'"),
    ],
)
def test_a_fault_in_a_stream_is_named_with_its_line(lines, message):
    given = dict(line.split(": ", 1) for line in lines.split("; "))
    keys = {k: v for k, v in {"size": "1Mbps", "holding": "1s"}.items() if k not in given} | given
    with pytest.raises(InputError, match=rf"test.yaml:{3 + len(keys)}: .*{message}"):
        written("".join(f"\n  {key}: {value}" for key, value in keys.items()), "duration: 10s")


@pytest.mark.parametrize(
    ("requests", "extra", "message"),
    [
        ("{size: 1Mbps, holding: 1s}", "", "exactly one of `arrivals` and `load`"),
        ("{arrivals: 1e7/s, size: 1Mbps, holding: 1s}", "", "the limit is 10,000,000"),
        (f"[{{name: a, {PLAIN}}}, {{name: a, {PLAIN}}}]", "", "'a' is repeated"),
        (f"{{{PLAIN}}}", "flows: [{name: r-2, from: A, to: B, rate: 1Mbps}]", "clashes with 'r-2'"),
        (f"{{{PLAIN}}}", "warm_up: 10s", "`warm_up` must be shorter"),
        ("many", "", "a stream is a mapping"),
        ("[]", "", "`flows` is missing; or give `requests`, `commands` or `demands`"),
    ],
)
def test_streams_that_do_not_fit_their_scenario_are_refused(requests, extra, message):
    with pytest.raises(InputError, match=rf"test.yaml:\d: .*{message}"):
        written(requests, extra)

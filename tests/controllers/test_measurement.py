"""From counters to rates, from rates to forecasts, and from forecasts to unreserved traffic."""

import copy
import math
import random
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controllers.measurement.counters import (
    CounterSample,
    OctetCount,
    PollingRounds,
    Reading,
    rates,
)
from controllers.measurement.monitor import LinkEstimate, Monitor
from controllers.measurement.predictor import Predictor, Tuning, effective_bandwidth, extrapolate
from controllers.topology import Link, Router, Topology

M = 1_000_000
CHAIN = Topology("chain", map(Router, "ABCD"), [Link(("A", "B")), Link(("B", "C"))])
AB = CHAIN.arcs[0]


def rate(old, new, ticks=(100, 300), boots=(1, 1), speed=10 * M):
    before, after = (
        CounterSample(*x, (count,)) for *x, count in zip(boots, ticks, (old, new), strict=True)
    )
    return rates(before, after, [speed])[0]


def test_a_rate_is_on_the_agents_clock():
    assert rate(OctetCount(1000), OctetCount(251_000)) == M


@pytest.mark.parametrize("bits", [32, 64])
def test_a_counter_wraps(bits):
    assert rate(OctetCount(2**bits - 50_000, bits), OctetCount(200_000, bits)) == M


def test_the_clock_wraps():
    assert rate(OctetCount(0), OctetCount(250_000), ticks=(2**32 - 50, 150)) == M


@pytest.mark.parametrize(
    "case",
    [
        {"old": OctetCount(900_000), "new": OctetCount(10)},
        {"old": OctetCount(2**31, 32), "new": OctetCount(10, 32)},
        {"old": OctetCount(10), "new": OctetCount(900, discontinuity=250)},
        {"old": OctetCount(10), "new": OctetCount(900), "boots": (1, 2)},
        {"old": OctetCount(10), "new": OctetCount(900), "ticks": (5000, 20)},
        {"old": OctetCount(10), "new": OctetCount(900), "ticks": (70, 70)},
        {"old": OctetCount(10, 32), "new": OctetCount(900, 32), "speed": 40_000 * M},
        {"old": None, "new": OctetCount(900)},
    ],
    ids=["reset", "32-bit reset", "gap", "boot", "clock", "no time", "many wraps", "no interface"],
)
def test_what_the_counters_cannot_tell_is_unknown(case):
    assert rate(**case) is None


def answer(rounds, router, second):
    counts = tuple(
        OctetCount(125_000 * second * (arc.index + 1)) for arc in CHAIN.arcs_from[router]
    )
    rounds.record(router, CounterSample(1, 100 * second, counts))


def play(rounds, second, routers):
    rounds.begin_next()
    for router in routers:
        answer(rounds, router, second)
    return rounds.reading(1.0)


def test_a_silent_agent_is_waited_for_once_and_measured_again_after_two_answers():
    rounds = PollingRounds(CHAIN)
    assert rounds.routers == ["A", "B", "C"]
    assert play(rounds, 1, "ABC") == Reading((None,) * 4)
    assert play(rounds, 2, "ABC") == Reading((M, 2 * M, 3 * M, 4 * M))
    without_b = (M, None, None, 4 * M)
    assert play(rounds, 3, "AC") == Reading(without_b, frozenset("B")) and not rounds.complete
    assert play(rounds, 4, "AC") == Reading(without_b, frozenset("B")) and rounds.complete
    assert play(rounds, 5, "ABC") == Reading(without_b)
    assert play(rounds, 6, "ABC") == Reading((M, 2 * M, 3 * M, 4 * M))


def test_a_late_answer_starts_the_next_rate_and_a_refusal_ends_the_wait():
    rounds = PollingRounds(CHAIN)
    play(rounds, 1, "AC")
    answer(rounds, "B", 1)
    assert play(rounds, 2, "AB").rates_bps == (M, 2 * M, 3 * M, None)
    assert not rounds.complete
    rounds.record("C", None)
    assert rounds.complete and rounds.reading(1.0).silent == {"C"}


def fed(loads, capacity=100.0):
    predictor = Predictor(capacity)
    for load in loads:
        predictor.add(load)
    return predictor


@pytest.mark.parametrize("past", [2, 5, 16])
def test_the_regression_agrees_with_a_direct_solution(past):
    noise = random.Random(past)
    series = [50 + 20 * math.sin(t / 2) + noise.gauss(0, 3) for t in range(64)]
    changes, order = np.diff(series), past - 1
    covariance = np.correlate(changes, changes, "full")[len(changes) - 1 :]
    lags = np.abs(np.subtract.outer(range(order), range(order)))
    step = np.eye(order, k=-1)
    step[0] = np.linalg.solve(covariance[lags], covariance[1 : order + 1])
    ahead = [(np.linalg.matrix_power(step, k) @ changes[::-1][:order])[0] for k in range(1, 7)]
    assert extrapolate(series, past, 6) == pytest.approx(series[-1] + np.cumsum(ahead))


def test_a_forecast_worked_by_hand():
    # The changes are 2, -2 and 2, so the one weight is -8/12.
    assert extrapolate([1, 3, 1, 3], 2, 2) == pytest.approx([3 - 4 / 3, 3 - 4 / 3 + 8 / 9])


def test_effective_bandwidth():
    plain = math.log((math.exp(0.5) + math.exp(1.5)) / 2) / 0.5
    assert effective_bandwidth([1, 3], 0.5) == pytest.approx(plain)
    assert effective_bandwidth([1, 3], 1e-15) == pytest.approx(2)
    assert effective_bandwidth([0, 1e12], 10) == pytest.approx(1e12)


@pytest.mark.parametrize("load", [0, 37.5, 100])
@pytest.mark.parametrize("samples", [1, 2, 300])
def test_a_constant_load_is_its_own_forecast(load, samples):
    predictor = fed([load] * samples)
    assert predictor.peak == predictor.effective == load


def test_p_and_h_adapt():
    tuning = Tuning()
    assert (fed([40] * 5).past, fed([40] * 5).horizon) == (3, 5)
    predictor = fed([40] * 300)
    assert (predictor.past, predictor.horizon) == (tuning.least_past, tuning.most_horizon)
    predictor.add(80)
    assert (predictor.past, predictor.horizon, len(predictor.forecast)) == (4, 8, 8)
    noise = random.Random(1)
    predictor = fed(noise.uniform(0, 100) for _ in range(100))
    assert (predictor.past, predictor.horizon) == (tuning.most_past, tuning.least_horizon)


@pytest.mark.parametrize("level", [0, 5, 90])
@pytest.mark.parametrize("before", ["idle", "steady", "noisy", "bursty"])
def test_a_step_shows_by_the_third_sample(before, level):
    for seed in range(20):
        noise = random.Random(seed)
        draw = {
            "idle": lambda _: 0,
            "steady": lambda _: 40,
            "noisy": lambda noise: noise.gauss(40, 5),
            "bursty": lambda noise: noise.choice([30, 30, 30, 70]),
        }[before]
        predictor = fed([*(draw(noise) for _ in range(150 + seed)), level, level, level])
        assert predictor.peak == pytest.approx(level, abs=10), seed
        if before in ("idle", "steady"):
            assert predictor.peak == pytest.approx(level, abs=0.5), seed


@pytest.mark.parametrize("period", [2, 4, 12])
def test_it_foresees_a_cycle_better_than_the_last_sample_does(period):
    loads = [50 + 30 * math.cos(2 * math.pi * t / period) for t in range(200)]
    predictor, ours, naive = fed(loads[:100]), 0.0, 0.0
    forecast, step = None, 0
    for t in range(100, 199):
        predictor.add(loads[t])
        step = step + 1 if predictor.forecast is forecast else 0
        forecast = predictor.forecast
        ours += abs(forecast[step] - loads[t + 1]) if t > 120 else 0
        naive += abs(loads[t] - loads[t + 1]) if t > 120 else 0
    assert ours < naive / 2


def test_the_effective_bandwidth_leaves_more_than_the_peak():
    predictor = fed([20, 80] * 40)
    assert sum(predictor.forecast) / predictor.horizon < predictor.effective < predictor.peak - 1


@given(st.lists(st.floats(0, 2e9) | st.sampled_from([0.0, 1e9]), min_size=1, max_size=90))
def test_estimates_stay_within_the_link(loads):
    predictor = Predictor(1e9)
    for load in loads:
        predictor.add(load)
        assert 0 <= predictor.effective <= predictor.peak <= 1e9
        assert 2 <= predictor.past <= 16 and 2 <= predictor.horizon <= 16


def tell(monitor, rate_bps, reserved=0, times=1, **fields):
    for _ in range(times):
        monitor.add(Reading((rate_bps, 0.0, 0.0, None), **fields), [reserved, 0, 0, 0])
    return monitor.traffic_without_reservation()[0]


def test_a_monitor_multiplies_by_the_scale():
    monitor = Monitor(CHAIN, "peak", 10.0)
    assert monitor.link(AB) is None and monitor.traffic_without_reservation() == [0] * 4
    assert tell(monitor, 600_000, reserved=2 * M) == 4 * M
    assert monitor.link(AB) == LinkEstimate(6 * M, 4 * M, 4 * M, past=4, horizon=4)
    assert monitor.link(CHAIN.arcs[3]) is None


def test_a_released_lsp_leaves_no_phantom_load():
    monitor = Monitor(CHAIN, "peak", 1.0)
    assert tell(monitor, 8 * M, reserved=8 * M, times=50) == 0
    assert tell(monitor, 3 * M, reserved=8 * M) == 0
    assert tell(monitor, 0) == 0


def test_unreserved_traffic_comes_and_goes():
    monitor = Monitor(CHAIN, "effective", 1.0)
    tell(monitor, 2 * M, reserved=2 * M, times=200)
    assert tell(monitor, 7 * M, reserved=2 * M) == 5 * M
    tell(monitor, 7 * M, reserved=2 * M, times=200)
    assert tell(monitor, 2 * M, reserved=2 * M) == 0


def test_noise_is_not_unreserved_traffic():
    def excess(*arguments, **fields):
        return tell(Monitor(CHAIN, "peak", 1.0), *arguments, **fields)

    assert excess(5.1 * M, reserved=5 * M) == 0
    assert excess(12_000) == 0
    assert excess(48_000, seconds=0.25) == 0
    assert excess(48_000, seconds=1.0) == 48_000


def test_the_chosen_estimate_is_used():
    found = {}
    for estimate in ("peak", "effective"):
        monitor = Monitor(CHAIN, estimate, 1.0)
        found[estimate] = [tell(monitor, load) for load in [2 * M, 8 * M] * 40][-1]
    link = monitor.link(AB)
    assert found["peak"] == 10 * M - link.available_peak_bps
    assert found["effective"] == 10 * M - link.available_effective_bps < found["peak"]


def test_an_estimate_expires():
    monitor = Monitor(CHAIN, "peak", 1.0)
    for _ in range(2):
        tell(monitor, 5 * M)
        assert tell(monitor, None, times=2, silent=frozenset("A")) == 5 * M
    assert monitor.silent == {"A"}
    assert tell(monitor, None) == 0
    assert monitor.link(AB) is None and not monitor.silent


def test_a_copy_goes_its_own_way():
    monitor = Monitor(CHAIN, "peak", 1.0)
    tell(monitor, M)
    assert tell(copy.deepcopy(monitor), 9 * M) == 9 * M
    assert tell(monitor, M) == M


def test_the_model_needs_no_snmp_library():
    code = "import sys, controllers.measurement.monitor; sys.exit('pysnmp' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0

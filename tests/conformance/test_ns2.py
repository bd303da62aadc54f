"""ns-2 plays the same links, paths and flows, and is the referee of loss and delay."""

import os
from pathlib import Path
from statistics import quantiles

import pytest

from experiments.scenario.scenario_file import load_scenario
from tests.referees import networks, ns2
from tests.support import link_of, scenario

pytestmark = pytest.mark.slow

TOLERANCES = {"kernel": (0.02, 0.0), "openflow": (0.05, 0.3), "sim": (0.1, 0.0)}
"""Of a flow's mean delay: a share of it, and milliseconds for each hop."""

POISSON = """
    topology: {routers: [A, B], links: [{between: [A, B], capacity: 1Mbps, queue: 1000}]}
    duration: 20s
    php: false
    flows: [{name: x, from: A, to: B, rate: 700kbps, payload: 204, pattern: poisson}]
"""


def stolen_s():
    """How long a hypervisor has kept this machine's processors from running."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


@pytest.fixture
def judged(play, dataplane):
    """`judged(scenario, judge)` plays it, and has `judge(run)` make its assertions.

    On the real clock, a stop of the whole machine adds to delays. A run is made again only if it
    fails and such a stop was measured, and at most three times.
    """

    def attempt(played, judge, policy=0, left=3):
        before = stolen_s() if dataplane == "openflow" else 0
        run = play(played, dataplane, policy)[0]
        try:
            assert run.trusted, run.warnings
            judge(run)
        except AssertionError:
            if not (left and dataplane == "openflow" and stolen_s() - before >= 0.02):
                raise
            attempt(played, judge, policy, left - 1)

    return attempt


def agree(played, run, tolerance=None):
    verdict = ns2.play(played, run)
    share, hop_ms = tolerance or TOLERANCES[run.dataplane]
    assert run.totals.loss_percent == pytest.approx(verdict.loss_percent, abs=2)
    for flow in run.flows:
        expected = verdict.delay_ms(flow.name)
        allowed = share * expected + hop_ms * (len(flow.path) - 1)
        assert flow.delay_ms.mean == pytest.approx(expected, abs=allowed), flow.name
    return verdict


@pytest.mark.parametrize("load", [networks.LIGHT, networks.OVERLOADED])
@pytest.mark.parametrize("seed", networks.SEEDS)
def test_seeded_networks(judged, seed, load):
    played = networks.seeded(seed, load)

    def judge(run):
        verdict = agree(played, run)
        assert (verdict.loss_percent > 5) == (load > 1)
        for ends, dropped in verdict.drops.items():
            assert link_of(run, *ends).dropped == pytest.approx(dropped, rel=0.1, abs=10)

    judged(played, judge)


def test_the_demo_with_shortest_paths(judged):
    demo = load_scenario("concentrator")

    def judge(run):
        paths = ["-".join(flow.path) for flow in run.flows]
        assert paths == ["2-4-3-9-8-12", "1-3-9-11", "0-3-9-10"]
        assert [(x.source, x.destination) for x in run.links if x.dropped] == [("3", "9")]
        assert agree(demo, run).loss_percent == pytest.approx(100 / 3, abs=3)

    judged(demo, judge)


def test_the_demo_with_the_paths_of_the_ars_papers_table_7(judged):
    demo = load_scenario("concentrator")

    def judge(run):
        paths = ["-".join(flow.path) for flow in run.flows]
        assert paths == ["2-4-3-9-8-12", "1-3-9-11", "0-3-4-5-6-7-8-9-10"]
        assert run.totals.received == run.totals.sent > 3500
        # Its links are exactly full, so one late packet delays all later ones, in virtual time too.
        agree(demo, run, TOLERANCES["openflow"])

    judged(demo, judge, policy=1)


def test_poisson_packets_at_70_percent_wait_as_in_an_m_d_1_queue(judged):
    played = scenario(POISSON)
    service_ms = 8 * 250 / 1000

    def judge(run):
        delay = run.flows[0].delay_ms
        assert (delay.propagation, delay.transmission) == pytest.approx((0, service_ms))
        assert delay.queueing == pytest.approx(0.7 * service_ms / (2 * (1 - 0.7)), rel=0.15)
        verdict = agree(played, run)
        cuts = quantiles(verdict.delays["x"], n=100)
        assert [delay.p50, delay.p95] == pytest.approx([cuts[49], cuts[94]], rel=0.15)

    judged(played, judge)

"""Class limits and policers under more traffic than they allow, on every dataplane."""

import math

import pytest

from controllers.bandwidth_constraints import ClassLimits
from controllers.dataplanes.sim import SimDataplane
from testbed.simulated.estimates import Estimate
from testbed.simulated.fluid import FluidModel
from tests.conformance.floods import CAPACITY, NETWORK, SECONDS, Outcome, Plan, emulate
from tests.conformance.jobs import call_with_routers

pytestmark = pytest.mark.slow


def simulate(plan, limits):
    tables = SimDataplane()
    tables.apply(plan.entries, [])
    demands = [
        Estimate(s).demand(tables.walk(s.source, plan.fecs[n])) for n, s in plan.streams.items()
    ]
    fluid = FluidModel(NETWORK.arcs, 1, math.inf, limits)
    columns = [fluid.bundles.add(each) for each in demands]
    *_, (_, fates) = fluid.run(SECONDS)
    dropping = [arc for arc in NETWORK.arcs if fluid.dropped[:, arc.index].any()]
    assert all(arc.capacity_bps == CAPACITY for arc in dropping), "a policer's drops are no link's"
    rates = [each.weight * fates.packet_rate[i] for each, i in zip(demands, columns, strict=True)]
    return {
        name: Outcome(
            rate * fates.passing[column] * stream.frame_bits,
            round(rate * (1 - fates.surviving[column]) * SECONDS),
        )
        for (name, stream), rate, column in zip(plan.streams.items(), rates, columns, strict=True)
    }


def run(runners, dataplane, limits, policers):
    if dataplane == "sim":
        return simulate(Plan(policers), limits)
    return call_with_routers(runners, dataplane, emulate, Plan(policers), limits)


@pytest.fixture(scope="session")
def mam(runners, dataplane):
    return run(runners, dataplane, ClassLimits("mam", ef=0.3, af=0.5, be=0.8), policers=True)


@pytest.fixture(scope="session")
def rdm(runners, dataplane):
    return run(runners, dataplane, ClassLimits("rdm", ef=0.3, af=0.5, be=0.8), policers=False)


def shares(outcomes, case):
    return [outcomes[f"{kind} {case}"].rate_bps / CAPACITY for kind in ("EF", "AF", "BE")]


def test_a_class_alone_gets_its_limit_under_both_models(mam, rdm):
    for outcomes in (mam, rdm):
        assert shares(outcomes, "alone") == pytest.approx([0.3, 0.5, 0.8], abs=0.05)


def test_maximum_allocation_serves_each_class_in_turn_up_to_its_own_limit(mam):
    assert shares(mam, "of all") == pytest.approx([0.3, 0.5, 0.2], abs=0.05)


def test_russian_dolls_count_the_classes_that_are_served_earlier(rdm):
    assert shares(rdm, "of all") == pytest.approx([0.3, 0.2, 0.3], abs=0.05)


@pytest.mark.parametrize(
    ("name", "rate"), [("slow, exact", 40_500), ("exact", 1e6), ("resized", 2e5)]
)
def test_a_flow_at_its_policers_rate_loses_nothing(mam, name, rate):
    assert mam[name].lost == 0
    assert mam[name].rate_bps == pytest.approx(rate, rel=0.1)


@pytest.mark.parametrize(("name", "rate"), [("slow, twice", 80_000), ("twice", 1e6)])
def test_a_flow_at_twice_the_rate_gets_the_rate(mam, name, rate):
    assert mam[name].rate_bps == pytest.approx(rate, rel=0.1)


def test_entries_on_a_core_router_share_the_rate_that_was_set_last(mam):
    together = mam["shared, from A"].rate_bps + mam["shared, from B"].rate_bps
    assert together == pytest.approx(4e5, rel=0.1)


def test_tcp_works_through_a_policer(mam):
    """It sends in bursts between time-outs, so a short stretch may hold one more or one less."""
    assert mam["tcp"].rate_bps == pytest.approx(1e6, rel=0.25)

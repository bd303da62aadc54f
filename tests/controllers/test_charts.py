"""The control charts' arithmetic, against published values."""

import math
from dataclasses import replace

import pytest

from controllers.measurement.charts import EXTREME, ControlChart, Design, Process, chart, d2


def test_d2_and_a2_are_those_of_the_tables():
    table = [1.128, 1.693, 2.059, 2.326, 2.534, 2.704, 2.847, 2.970, 3.078]
    assert [d2(n) for n in range(2, 11)] == table
    for n, a2 in {2: 1.880, 3: 1.023, 4: 0.729, 5: 0.577, 7: 0.419, 9: 0.337}.items():
        found = chart([0, 1] + [0.5] * (n - 2), Design("xbar", n, 1))
        assert found.points[0].upper - 0.5 == pytest.approx(a2, abs=1e-3)


def test_ewma_gives_the_example_of_the_nist_handbook():
    data = [52.0, 47.0, 53.0, 49.3, 50.1, 47.0, 51.0, 50.1] + [50] * 30
    points = chart(data, Design("ewma", 1, 2, 0.3), known=Process(50, 2.0539)).points
    expected = [50.60, 49.52, 50.56, 50.18, 50.16, 49.21, 49.75, 49.85]
    assert [round(point.value, 2) for point in points[:8]] == expected
    assert (points[-1].lower, points[-1].upper) == pytest.approx((47.4116, 52.5884), abs=1e-4)
    assert points[0].upper == pytest.approx(50 + 3 * 0.3 * 2.0539)
    assert not any(point.signal for point in points)


def test_equation_8_as_printed_widens_the_limits():
    usual, printed = (
        ControlChart(Design("ewma", 4, smoothing=0.2, printed=each), Process(0, 1)).add(0).upper
        for each in (False, True)
    )
    assert printed / usual == pytest.approx(1.5)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    ("means", "rule"),
    [
        ([3, 0, 0, 3.1], EXTREME),
        ([2.1, -2.1, 2.1], "2 of 3 beyond 2 sigma"),
        ([2.1, 0, 0, 2.1], None),
        ([1.1, 1.1, -1, 1.1, 1.1], "4 of 5 beyond 1 sigma"),
        ([0.1] * 8, "8 in a row on one side"),
        ([0.1] * 4 + [0] + [0.1] * 7, None),
    ],
)
def test_each_western_electric_rule_signals_at_the_point_that_completes_it(means, rule, side):
    def rules(name):
        design = Design("xbar", 1, rules=name)
        return [
            p.rule for p in chart([side * m for m in means], design, known=Process(0, 1)).points
        ]

    quiet = [None] * (len(means) - 1)
    assert rules("western-electric") == [*quiet, rule]
    assert rules("extreme") == [*quiet, rule if rule == EXTREME else None]


@pytest.mark.parametrize("kind", ["xbar", "ewma"])
def test_recalculation_takes_the_subgroups_after_a_signal_as_the_baseline(kind):
    values, design = [9, 11] * 4 + [49, 51] * 5 + [7], Design(kind, 2, 3)
    fixed, moving = chart(values, design), chart(values, design, recalculate=True)
    assert fixed.process == moving.process == Process(10, 2 / 1.128)
    assert [point.signal for point in fixed.points] == [False] * 4 + [True] * 5
    assert [point.signal for point in moving.points] == [False] * 4 + [True] + [False] * 4
    assert (moving.changes, moving.points[-1].center) == ([4], 50)
    assert chart(values[:14], design, recalculate=True).changes == []


def test_single_values_take_sigma_from_neighbours_and_a_constant_never_signals():
    assert chart([1, 3, 2], Design("xbar", 1, 3)).process == Process(2, 1.5 / 1.128)
    for kind in ("xbar", "ewma"):
        assert not any(point.signal for point in chart([0.1] * 90, Design(kind, 3, 7)).points)


@pytest.mark.parametrize(
    "fields",
    [
        {"smoothing": 0},
        {"smoothing": math.nan},
        {"smoothing": 1, "printed": True},
        {"subgroup": 1, "baseline": 1},
        {"kind": "ewma", "rules": "western-electric"},
    ],
)
def test_a_design_that_has_no_limits_is_refused(fields):
    with pytest.raises(ValueError, match=r"lambda|baseline|independent"):
        Design(**fields)


def test_ewma_may_carry_its_average_through_a_recalculation():
    values = [0, 1, 0, 1, 10, 11, 10, 11, 10, 11, 10, 11, 10]
    design = Design("ewma", 1, 4, 0.5)
    restarted = chart(values, design, recalculate=True)
    carried = chart(values, replace(design, carry=True), recalculate=True)
    assert restarted.changes[0] == carried.changes[0] == 4
    assert restarted.points[5].value == pytest.approx((10.5 + 11) / 2)
    assert carried.points[5].value == pytest.approx((carried.points[4].value + 11) / 2)
    with pytest.raises(ValueError, match="only an EWMA chart"):
        Design("xbar", carry=True)

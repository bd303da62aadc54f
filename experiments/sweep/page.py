"""The report of `sweep`. It has no date, so that the same sweep always gives the same page."""

from collections.abc import Sequence
from functools import partial

from experiments.build import described
from experiments.report.plots import draw
from experiments.report.templating import policy_settings, render
from experiments.sweep.digest import failures_of, means_table, stamp, warnings_of
from experiments.sweep.distances import DISTANCES
from experiments.sweep.exhibits import MOST_PANELS, Exhibits
from experiments.sweep.figures import Figure, Outcome

_MOST_ROWS = 500


def render_sweep(outcome: Outcome, figures: Sequence[Figure]) -> str:
    grid, exhibits, origin = outcome.grid, Exhibits(outcome), stamp(outcome)
    return render(
        "sweep",
        grid=grid,
        scenario=grid.scenario,
        origin=origin,
        failures=failures_of(outcome),
        warnings=warnings_of(outcome),
        plots=list(exhibits.plots(figures)) if len(outcome.failed) < grid.size else [],
        panels_left_out=exhibits.left_out,
        most_panels=MOST_PANELS,
        draw=partial(draw, stamp=origin),
        distances=any(each.key in DISTANCES for each in figures),
        table=means_table(outcome, figures),
        most_rows=_MOST_ROWS,
        settings=policy_settings(grid.scenario),
        version=described(),
    )

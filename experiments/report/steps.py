"""The figures of a series of traffic matrices, which `run`, `simulate` and `compare` share."""

from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean

from controllers.units import count
from experiments.confidence import Mean, mean_of
from experiments.report.figures import Panel, Plot, Table
from experiments.report.wording import DASH, number, with_margin
from experiments.run.optimum_gap import Judged, OptimumGap, StepGap

Steps = Mapping[str, Sequence[Sequence[StepGap]]]
"""For each policy, the steps of each of its runs."""

MOST_LINES = 6
COLUMNS = (
    "Short by (%)",
    "Steps short",
    "Top peak (%)",
    "Mean peak (%)",
    "Mean gap (%)",
    "Worst gap (%)",
    "Paths changed",
)
NOTE = (
    "Each step is judged at its end, against its own bounds. A step is short if less is carried "
    "than could be. A gap is how far the peak is above the least possible. The last column "
    "counts the demands whose paths changed, in the mean step."
)


def steps_of(runs: Iterable[Judged]) -> Steps:
    found: dict[str, list[Sequence[StepGap]]] = {}
    for run in runs:
        if run.steps:
            found.setdefault(run.policy, []).append(run.steps)
    return found


def mean_over(steps: Sequence[OptimumGap], key: str) -> float | None:
    """None if any step lacks the figure, since those that have it are the easy ones."""
    values = [getattr(step, key) for step in steps]
    return None if None in values else fmean(values)


def cells(runs: Sequence[Sequence[StepGap]]) -> list[str]:
    """The `COLUMNS` of one policy, as means over its runs."""

    def figures(steps: Sequence[StepGap]) -> list[float | None]:
        above = mean_over(steps, "peak_gap_percent")
        return [
            mean_over(steps, "carried_gap_percent"),
            sum(bool(step.carried_gap_percent) for step in steps),
            max(step.peak_percent for step in steps),
            mean_over(steps, "peak_percent"),
            above,
            None if above is None else max(step.peak_gap_percent or 0 for step in steps),
            mean_over(steps[1:] or steps, "paths_changed"),
        ]

    columns = zip(*map(figures, runs), strict=True)
    return [DASH if None in own else with_margin(mean_of(own)) for own in columns]


def bounds_sentence(steps: Sequence[StepGap]) -> str:
    if (mean := mean_over(steps, "least_peak_percent")) is None:
        return next(step.note or "" for step in steps if step.least_peak_percent is None)
    highest = max(step.least_peak_percent or 0 for step in steps)
    return f"The least possible peak is {number(mean)}% on average, and at most {number(highest)}%."


def steps_table(runs: Iterable[Judged]) -> Table | None:
    """A row for each policy. None without a series."""
    if not (policies := steps_of(runs)):
        return None
    first = next(iter(policies.values()))
    rows = [[policy, *cells(own)] for policy, own in policies.items()]
    bounds = bounds_sentence([step for steps in first for step in steps])
    note = f"These are reservations at the rates as written, not traffic. {bounds} {NOTE}"
    return Table("steps", f"Over {count(len(first[0]), 'step')}", ["Policy", *COLUMNS], rows, note)


def steps_plot(policies: Steps, key: str = "series", title: str = "Step by step") -> Plot:
    """Lines for the first few policies. A run that ended early has a shorter line."""
    shown = dict(list(policies.items())[:MOST_LINES])
    longest = max((runs for runs in policies.values()), key=lambda runs: len(runs[0]))
    numbers = [step.step for step in longest[0]]

    def line(runs: Sequence[Sequence[StepGap]], figure: str) -> list[Mean]:
        by_step = [{step.step: getattr(step, figure) for step in steps} for steps in runs]
        return [mean_of(own.get(number) for own in by_step) for number in numbers]

    def panel(title: str, unit: str, figure: str, bound: bool = False) -> Panel:
        lines = {policy: line(runs, figure) for policy, runs in shown.items()}
        if bound:
            lines["least possible"] = line(longest, "least_peak_percent")
        return Panel(title, unit, "Step", numbers, lines)

    panels = [
        panel("Fullest link, by what is reserved", "Per cent", "peak_percent", bound=True),
        panel("Above the least possible peak", "Per cent", "peak_gap_percent"),
        panel("Demands whose paths changed", "Demands", "paths_changed"),
    ]
    every = [step for runs in shown.values() for steps in runs for step in steps]
    if any(step.load_peak_percent is not None for step in every):
        panels.insert(
            1, panel("Fullest link, by its traffic", "Per cent", "load_peak_percent", True)
        )
    if any(step.carried_gap_percent for step in every):
        panels.append(panel("Short of the most that fits", "Per cent", "carried_gap_percent"))
    return Plot(key, title, panels, columns=2)

"""The paper's tables and Figures 2 to 4 beside ours, and the course of the closed loop."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from controllers.measurement.charts import Design
from experiments.confidence import Mean, mean_of
from experiments.papers.ars import published as paper
from experiments.papers.ars import traces
from experiments.papers.ars.chart_claims import EWMA, WESTERN_ELECTRIC, XBAR
from experiments.papers.ars.study import Study
from experiments.report.figures import Panel, Plot, Table
from experiments.report.wording import DASH, number, with_margin
from experiments.run.results import Run
from testbed.delivery import loss_percent

_BESIDE = "The paper's figures are in brackets."
_JOINED = 5  # Intervals of a run to one point of a plot.


def of_runs(study: Study) -> list[Plot | Table]:
    return [_samples(study), _concentrator(study), _times(study), _course(study)]


def of_charts(seeds: int) -> list[Plot | Table]:
    return [_recalculations(seeds), _detection(seeds), *_charts()]


def _cell(values: Iterable[float | None], theirs: float | None = None) -> str:
    return with_margin(mean_of(values)) + ("" if theirs is None else f" ({theirs:g})")


def _samples(study: Study) -> Table:
    policies = ("ospf", "mpls", "ampls")
    rows = [
        [
            str(n),
            *(
                _cell((each.loss_percent for each in study.sample(n, policy)), theirs)
                for policy, theirs in zip(policies, (loss, 0, None), strict=True)
            ),
            *(_cell(each.delay_ms for each in study.sample(n, policy)) for policy in policies),
            _cell(study.ratios(n, "ospf", "mpls"), paper.OSPF_OVER_MPLS[n]),
            _cell(study.ratios(n, "mpls", "ampls"), paper.MPLS_OVER_AMPLS[n]),
        ]
        for n, loss in paper.OSPF_LOSS.items()
    ]
    figures = [f"{p.upper()} {what}" for what in ("loss (%)", "delay (ms)") for p in policies]
    columns = ["Network", *figures, "OSPF/MPLS", "MPLS/AMPLS"]
    return Table("ars-1", "Tables 1 to 3. OSPF, MPLS and adaptive MPLS", columns, rows, _BESIDE)


def _concentrator(study: Study) -> Table:
    rows = []
    for load, policy in [*paper.CONCENTRATOR, ("light", "dylba")]:
        totals = study.load(load, policy)
        loss, hops, delay = paper.CONCENTRATOR.get((load, policy), (None, None, None))
        rows.append(
            [
                f"{paper.TABLES[load]}, {paper.NAMES[policy]}",
                _cell(each.sent for each in totals),
                _cell((each.loss_percent for each in totals), loss),
                _cell((each.hops for each in totals), hops),
                _cell((each.delay_ms for each in totals), delay),
            ]
        )
    columns = ["Scheme", "Packets", "Loss (%)", "Mean hops", "Delay (ms)"]
    return Table("ars-8", "Tables 8 and 9. The concentrator", columns, rows, _BESIDE)


def _times(study: Study) -> Table:
    rows = [
        [
            f"{policy}, surge at {each.surge_s:g} s",
            *map(number, (each.signal, each.loss_began, each.move, each.loss_ended)),
            f"{each.lost:,}",
        ]
        for policy in ("ars", "ars-loop")
        for each in study.responses(policy)
    ]
    return Table(
        "ars-times",
        "The closed loop: seconds from the start of the surge",
        ["Run", "Signal", "Loss begins", "Move", "Loss ends", "Packets lost"],
        rows,
        f"A dash ({DASH}) is something that did not happen before the run ended. Loss is timed to "
        "0.1 s, by when the packets were sent. "
        "The signal is the first with the link over its threshold; a move needs a confirmed one.",
    )


def _course(study: Study) -> Plot:
    runs = {policy: study.runs["surge", policy][0] for policy in ("ars", "ars-loop")}
    whole = runs["ars"].flows[0].series
    spans = [slice(start, start + _JOINED) for start in range(0, len(whole), _JOINED)]
    times = [(whole[span][0].start_s, whole[span][-1].stop_s) for span in spans]
    middles = [(start + stop) / 2 for start, stop in times]

    def load(run: Run, target: str) -> list[Mean]:
        link = next(each for each in run.links if (each.source, each.destination) == ("A", target))
        means = (mean_of(link.series[span]).mean or 0 for span in spans)
        return [mean_of([100 * bps / link.capacity_bps]) for bps in means]

    def loss(run: Run, start: float, stop: float) -> Mean:
        flows = [flow for flow in run.flows if flow.source == "A"]
        during = [each for flow in flows for each in flow.series if start <= each.start_s < stop]
        return mean_of([loss_percent(sum(s.sent for s in during), sum(s.received for s in during))])

    panels = [
        Panel(title, "Load (%)", "Time (s)", middles, {p: load(r, to) for p, r in runs.items()}, 0)
        for title, to in (("Link A-D", "D"), ("The way round", "B"))
    ]
    losses = {policy: [loss(run, *span) for span in times] for policy, run in runs.items()}
    panels.append(Panel("Loss from A to D", "Lost (%)", "Time (s)", middles, losses, 0))
    log = " ".join(
        f"At {event.at_s:g} s, {f'{event.flow} moved: ' if event.flow else ''}{event.why}."
        for event in runs["ars-loop"].events
        if event.what in ("signal", "moved")
    )
    return Plot("ars-loop", "The closed loop: the first surge", panels, log)


def _recalculations(seeds: int) -> Table:
    designs = [
        (f"X-bar, m = {m}", replace(XBAR, baseline=m), theirs)
        for m, theirs in paper.XBAR_RECALCULATIONS.items()
    ] + [
        (f"EWMA, lambda {weight:g}, m = {m}", replace(EWMA, smoothing=weight, baseline=m), theirs)
        for (weight, m), theirs in paper.EWMA_RECALCULATIONS.items()
    ]
    rows = []
    for name, design, theirs in designs:
        each = [
            _cell(traces.by_seed(traces.recalculations, 1, design, seeds, [distribution]))
            for distribution in traces.DISTRIBUTIONS
        ]
        printed = traces.by_seed(traces.recalculations, 1, replace(design, printed=True), seeds)
        rows.append([name, str(theirs), *each, _cell(printed) if design.kind == "ewma" else DASH])
    return Table(
        "ars-12",
        "Table 12. Recalculations in scenario 1, with n = 9",
        ["Chart", "Published", *map(str.capitalize, traces.DISTRIBUTIONS), "Equation 8 as printed"],
        rows,
        "The last column is the mean over the three distributions, with the paper's wider limits.",
    )


def _detection(seeds: int) -> Table:
    designs = {"X-bar": XBAR, "X-bar, Western Electric": WESTERN_ELECTRIC, "EWMA": EWMA}
    rows = [
        [
            f"Scenario {scenario}, {distribution}",
            *(
                _cell(traces.by_seed(measure, scenario, design, seeds, [distribution]))
                for measure in (traces.detected, traces.recalculations)
                for design in designs.values()
            ),
        ]
        for scenario in traces.SCENARIOS
        for distribution in traces.DISTRIBUTIONS
    ]
    columns = [f"{name}: {what}" for what in ("detected (%)", "recalculations") for name in designs]
    return Table("ars-detection", "Changes detected, and at what cost", ["Traffic", *columns], rows)


def _charts() -> Iterator[Plot]:
    figures = {
        "2": (
            "Figure 2. X-bar charts",
            1,
            {f"n = {n}": replace(XBAR, subgroup=n) for n in (5, 7, 9)},
        ),
        "3": ("Figure 3. X-bar and EWMA", 1, None),
        "4": ("Figure 4. X-bar and EWMA", 2, None),
        "alternating": ("X-bar and EWMA", 3, None),
    }
    usual = {"X-bar": XBAR, "Western Electric": WESTERN_ELECTRIC, "EWMA": EWMA}
    for key, (title, scenario, designs) in figures.items():
        panels = [
            _panel(f"{name}, {distribution}", scenario, distribution, design)
            for distribution in traces.DISTRIBUTIONS
            for name, design in (designs or usual).items()
        ]
        means = ", ".join(map(str, traces.SCENARIOS[scenario]))
        title += f", scenario {scenario}: means of {means} Mb/s (the first seed)"
        yield Plot(f"ars-{key}", title, panels)


def _panel(title: str, scenario: int, distribution: str, design: Design) -> Panel:
    found = traces.charted(scenario, distribution, 1, design)
    changes = set(found.changes)
    lines: dict[str, list[float | None]] = {
        "upper limit": [point.upper for point in found.points],
        "lower limit": [point.lower for point in found.points],
        "charted value": [point.value for point in found.points],
        "recalculation": [p.value if i in changes else None for i, p in enumerate(found.points)],
    }
    series = {name: [mean_of([value]) for value in values] for name, values in lines.items()}
    return Panel(title, "Mb/s", "Subgroup", range(1, len(found.points) + 1), series)

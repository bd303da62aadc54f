"""The paper's Tables 1 to 9 beside ours, and the closed loop over time."""

from experiments.confidence import Mean, mean_of
from experiments.papers.ars import published as paper
from experiments.papers.ars.published import cell
from experiments.papers.ars.runs import ArsResults
from experiments.report.figures import Panel, Plot, Table
from experiments.report.wording import DASH, number
from experiments.run.results import Run
from testbed.delivery import loss_percent

_BESIDE = "The paper's figures are in brackets."
_INTERVALS_PER_POINT = 5


def make_figures(results: ArsResults) -> list[Plot | Table]:
    return [_samples(results), _concentrator(results), _times(results), _first_surge(results)]


def _samples(results: ArsResults) -> Table:
    policies = ("ospf", "mpls", "ampls")
    rows = [
        [
            str(n),
            *(
                cell((each.loss_percent for each in results.sample(n, policy)), theirs)
                for policy, theirs in zip(policies, (loss, 0, None), strict=True)
            ),
            *(cell(each.delay_ms for each in results.sample(n, policy)) for policy in policies),
            cell(results.delay_ratios(n, "ospf", "mpls"), paper.OSPF_OVER_MPLS[n]),
            cell(results.delay_ratios(n, "mpls", "ampls"), paper.MPLS_OVER_AMPLS[n]),
        ]
        for n, loss in paper.OSPF_LOSS.items()
    ]
    figures = [f"{p.upper()} {what}" for what in ("loss (%)", "delay (ms)") for p in policies]
    columns = ["Network", *figures, "OSPF/MPLS", "MPLS/AMPLS"]
    return Table("ars-1", "Tables 1 to 3. OSPF, MPLS and adaptive MPLS", columns, rows, _BESIDE)


def _concentrator(results: ArsResults) -> Table:
    rows = []
    for load, policy in [*paper.CONCENTRATOR, ("light", "dylba")]:
        totals = results.load(load, policy)
        loss, hops, delay = paper.CONCENTRATOR.get((load, policy), (None, None, None))
        rows.append(
            [
                f"{paper.TABLES[load]}, {paper.NAMES[policy]}",
                cell(each.sent for each in totals),
                cell((each.loss_percent for each in totals), loss),
                cell((each.hops for each in totals), hops),
                cell((each.delay_ms for each in totals), delay),
            ]
        )
    columns = ["Scheme", "Packets", "Loss (%)", "Mean hops", "Delay (ms)"]
    return Table("ars-8", "Tables 8 and 9. The concentrator", columns, rows, _BESIDE)


def _times(results: ArsResults) -> Table:
    rows = [
        [
            f"{policy}, surge at {each.surge_s:g} s",
            *map(number, (each.signal, each.loss_began, each.move, each.loss_ended)),
            f"{each.lost:,}",
        ]
        for policy in ("ars", "ars-loop")
        for each in results.responses(policy)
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


def _first_surge(results: ArsResults) -> Plot:
    runs = {policy: results.runs["surge", policy][0] for policy in ("ars", "ars-loop")}
    whole = runs["ars"].flows[0].series
    step = _INTERVALS_PER_POINT
    spans = [slice(start, start + step) for start in range(0, len(whole), step)]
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

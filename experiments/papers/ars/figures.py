"""The paper's Tables 1 to 9 beside ours, sweeps of their inputs, and the closed loop over time."""

from collections.abc import Callable, Sequence
from itertools import product
from operator import attrgetter

from experiments.confidence import Mean, mean_of
from experiments.papers.ars import published as paper
from experiments.papers.ars import runs
from experiments.papers.ars.published import cell
from experiments.papers.ars.runs import ArsResults
from experiments.report.figures import Panel, Plot, Table
from experiments.report.wording import DASH, number
from experiments.run.results import Run, Totals
from testbed.delivery import loss_percent

_BESIDE = "The paper's figures are in brackets."
_INTERVALS_PER_POINT = 5
_NETWORKS = list(paper.OSPF_LOSS)
_SAMPLED = {"ospf": "OSPF", "ecmp": "ecmp", "mpls": "MPLS", "ampls": "AMPLS"}
_LOSS, _DELAY = attrgetter("loss_percent"), attrgetter("delay_ms")

Read = Callable[[Totals], float | None]


def make_figures(results: ArsResults) -> list[Plot | Table]:
    def by_network(title: str, unit: str, read: Read, *policies: str) -> Panel:
        series = {
            _SAMPLED[policy]: [mean_of(map(read, results.sample(n, policy))) for n in _NETWORKS]
            for policy in policies
        }
        return Panel(title, unit, "Network", list(map(str, _NETWORKS)), series)

    def heavy(title: str, unit: str, read: Read) -> Panel:
        policies = ("spf", "ars", runs.BIG_D, "cspf")
        means = [mean_of(map(read, results.load("heavy", policy))) for policy in policies]
        return Panel(title, unit, "", [paper.NAMES[policy] for policy in policies], {"": means})

    def admitting(title: str, shared: bool) -> Panel:
        means = [mean_of([runs.admitted(policy, shared)]) for policy in paper.ROUTES]
        return Panel(title, "Admitted, of 3", "", list(map(str.upper, paper.ROUTES)), {"": means})

    return [
        Plot(
            "ars-ospf",
            "Tables 1 and 2. OSPF and MPLS",
            [
                by_network("Loss", "Packets (%)", _LOSS, "ospf", "mpls"),
                by_network("Mean delay", "ms", _DELAY, "ospf", "mpls"),
            ],
        ),
        Plot(
            "ars-ampls",
            "Table 3. Fixed and adaptive MPLS",
            [by_network("Mean delay", "ms", _DELAY, "mpls", "ampls")],
        ),
        Plot(
            "ars-heavy",
            "Table 8. The concentrator under heavy load",
            [heavy("Loss", "Packets (%)", _LOSS), heavy("Mean delay", "ms", _DELAY)],
            "With D = 2, ARS may not take the long route, and so does what MPLS does.",
        ),
        Plot(
            "ars-routes",
            "Tables 5 to 7. The three requests, under two models of a link",
            [admitting("Full duplex", False), admitting("One capacity for both directions", True)],
        ),
        _times(results),
        _first_surge(results),
    ]


def side_by_side(real: ArsResults | None, model: ArsResults) -> list[Plot | Table]:
    """Tables 1 to 3, 8 and 9, with a row for real packets above each simulated one."""
    sides = [*([("real packets", real)] if real else []), ("simulated", model)]
    samples = [
        [
            f"Network {n}, {name}",
            side,
            cell(map(_LOSS, totals), {"ospf": loss, "mpls": 0}.get(policy)),
            cell(map(_DELAY, totals)),
        ]
        for n, loss in paper.OSPF_LOSS.items()
        for policy, name in _SAMPLED.items()
        for side, results in sides
        if ("samples", policy) in results.runs
        for totals in [results.sample(n, policy)]
    ]
    loads = []
    for load, policy, (side, results) in product(paper.TABLES, paper.NAMES, sides):
        if ("concentrator", policy) in results.runs:
            totals = results.load(load, policy)
            loss, hops, delay = paper.CONCENTRATOR.get((load, policy), (None, None, None))
            figures = (attrgetter("rejected"), None), (_LOSS, loss), (attrgetter("hops"), hops)
            cells = (
                cell(map(read, totals), theirs) for read, theirs in (*figures, (_DELAY, delay))
            )
            loads.append([f"{paper.TABLES[load]}, {paper.NAMES[policy]}", side, *cells])
    note = f"{_BESIDE} Each flow has one shortest path, so ecmp has nothing to divide."
    return [
        Table(
            "ars-1",
            "Tables 1 to 3. OSPF, MPLS and adaptive MPLS",
            ["Case", "", "Loss (%)", "Delay (ms)"],
            samples,
            f"{note} The MPLS of these tables is plain cspf.",
        ),
        Table(
            "ars-8",
            "Tables 8 and 9, and a case in which ARS moves an LSP",
            ["Case", "", "Refused", "Loss (%)", "Mean hops", "Delay (ms)"],
            loads,
            note,
        ),
    ]


def make_sweeps(results: ArsResults) -> list[Plot | Table]:
    def ratios(name: str, xs: Sequence[int], first: str, second: str) -> dict[str, list[Mean]]:
        return {
            f"network {n}": [
                mean_of(results.delay_ratios(n, first, second, f"{name} {x}")) for x in xs
            ]
            for n in _NETWORKS
        }

    def by_rate(title: str, unit: str, read: Read) -> Panel:
        series = {
            paper.NAMES[policy]: [
                mean_of(map(read, results.load("all", policy, f"rate {x}")))
                for x in runs.RATES_KBPS
            ]
            for policy in ("spf", "ars", runs.BIG_D)
        }
        return Panel(title, unit, "Rate of each request (kb/s)", runs.RATES_KBPS, series)

    losses = {
        f"network {n}": [
            mean_of(map(_LOSS, results.sample(n, "ospf", f"source {x}"))) for x in runs.SOURCES_KBPS
        ]
        for n in _NETWORKS
    }
    speeds = ratios("speed", runs.SPEEDS, "ospf", "mpls")
    stops = ratios("stop", runs.STOPS_S, "mpls", "ampls")
    return [
        Plot(
            "ars-sweep-samples",
            "Tables 1 to 3 with other rates, links and times",
            [
                Panel("OSPF's loss", "%", "Each source (kb/s)", runs.SOURCES_KBPS, losses),
                Panel("Delay, OSPF/MPLS", "", "Links (Mb/s)", runs.SPEEDS, speeds, log_x=True),
                Panel("Delay, MPLS/AMPLS", "", "End of the congestion (s)", runs.STOPS_S, stops),
            ],
            "The paper has losses of 3.7%, 3.7% and 62%; ratios of 0.56, 0.81 and 3.69 for OSPF; "
            "and 1.32, 1.23 and 1.70 for AMPLS. With faster links, the sources are faster too. "
            "Congestion that ends after 1 s is over before AMPLS has measured it.",
        ),
        Plot(
            "ars-sweep-rate",
            "Tables 8 and 9 with other rates",
            [by_rate("Loss", "Packets (%)", _LOSS), by_rate("Mean delay", "ms", _DELAY)],
            "In Table 9, MPLS and ARS both have 1.4% and 140 ms, and a big D has 0 and 98 ms. In "
            "Table 8, MPLS has 22.5%. Our lines for MPLS and ARS lie on each other.",
        ),
    ]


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
    made = {policy: results.runs["surge", policy][0] for policy in ("ars", "ars-loop")}
    whole = made["ars"].flows[0].series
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
        Panel(title, "Load (%)", "Time (s)", middles, {p: load(r, to) for p, r in made.items()}, 0)
        for title, to in (("Link A-D", "D"), ("The way round", "B"))
    ]
    losses = {policy: [loss(run, *span) for span in times] for policy, run in made.items()}
    panels.append(Panel("Loss from A to D", "Lost (%)", "Time (s)", middles, losses, 0))
    log = " ".join(
        f"At {event.at_s:g} s, {f'{event.flow} moved: ' if event.flow else ''}{event.why}."
        for event in made["ars-loop"].events
        if event.what in ("signal", "moved")
    )
    return Plot("ars-loop", "The closed loop: the first surge", panels, log)

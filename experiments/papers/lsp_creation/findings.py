"""The paper's claims and figures, from the runs."""

from collections.abc import Callable, Sequence
from operator import attrgetter
from statistics import fmean

from experiments.confidence import mean_of
from experiments.papers.common.claims import Claim, Topic, always_zero, higher, lower, near, same
from experiments.papers.lsp_creation.runs import (
    AGENTS,
    BASELINE,
    COUNTS,
    MAIN,
    MOST_REQUESTS,
    UNBLOCKED,
    CreationRuns,
    CreationRunSize,
    CreationSample,
    Variant,
)
from experiments.report.figures import Panel, Plot, Table
from experiments.report.wording import number, with_margin

PAPER = "lsp-creation"

Read = Callable[[CreationSample], float]

_NAMES = {BASELINE: "one LSP a request", AGENTS: "agents"}
_BLOCKING_COUNTS = [count for count in COUNTS if count > UNBLOCKED]
_LAST = [MOST_REQUESTS]
_lsps: Read = attrgetter("lsps")
_operations: Read = attrgetter("operations")
_blocking: Read = attrgetter("blocking_percent")
_rejected: Read = attrgetter("rejected")


def judge_claims(results: CreationRuns) -> list[Claim]:
    signalling, blocking = Topic(PAPER, "LSPs and signalling"), Topic(PAPER, "Blocking")
    unknown = (
        "The paper gives neither its links, nor how long a request stays, nor the classes' shares, "
        "and the table of other inputs shows how much this figure depends on them."
    )
    idle = number(fmean(_means(results, AGENTS, attrgetter("idle_percent"), _LAST)))
    found = []
    for read, what, factor, figure in (
        (_lsps, "LSPs", 2.38, "3a"),
        (_operations, "signalling operations", 1.63, "3b"),
    ):
        ours, theirs = (_means(results, policy, read, COUNTS) for policy in (AGENTS, BASELINE))
        late, early = (_factors(results, read, [count]) for count in (COUNTS[-1], COUNTS[0]))
        found += [
            signalling.claim(
                f"Agents need fewer {what} (Figure {figure})", lower(ours, theirs, "")
            ),
            signalling.claim(
                f"The factor by which they reduce {what}, on average",
                near(factor, _factors(results, read, COUNTS), ""),
                "Seven edge routers and three classes make 126 groups that share no LSP, so most "
                f"of the early requests need one of their own. {unknown}",
            ),
            signalling.claim(
                f"That factor for {what} is higher at 1,000 requests than at 100",
                higher(late, early, ""),
            ),
        ]
    for policy, name in _NAMES.items():
        verdict = always_zero(_means(results, policy, _rejected, [UNBLOCKED]))
        found.append(blocking.claim(f"Requests blocked below 500, with {name}", verdict, unknown))
    ours, theirs = (_means(results, p, _blocking, _BLOCKING_COUNTS) for p in (AGENTS, BASELINE))
    cause = (
        f"Bandwidth that a request leaves stays in its LSP, where no other pair can have it: after "
        f"1,000 requests, {idle}% of what the agents' LSPs hold is idle."
    )
    text = "Agents block as much as one LSP a request, from 500 to 1,000 requests (Figure 4)"
    return [*found, blocking.claim(text, same(ours, theirs), cause)]


def make_figures(results: CreationRuns, size: CreationRunSize) -> list[Plot | Table]:
    def panel(title: str, unit: str, read: Read, counts: Sequence[int]) -> Panel:
        series = {
            name: [mean_of(_means(results, policy, read, [count])) for count in counts]
            for policy, name in _NAMES.items()
        }
        return Panel(title, unit, "Requests", counts, series)

    def row(variant: Variant) -> list[str]:
        figures = [
            *(_factors(results, read, COUNTS, variant) for read in (_lsps, _operations)),
            *(_means(results, p, _rejected, [UNBLOCKED], variant) for p in _NAMES),
            *(_means(results, p, _blocking, _LAST, variant) for p in _NAMES),
        ]
        name = f"{variant.holding_s:,} s, {variant.classes}{' (as above)' * (variant == MAIN)}"
        return [name, *(with_margin(mean_of(values)) for values in figures)]

    return [
        Plot(
            f"{PAPER}-3",
            "Figure 3: LSPs in the network, and signalling operations",
            [
                panel("LSPs", "LSPs", _lsps, COUNTS),
                panel("Set-ups and resizes", "Operations", _operations, COUNTS),
            ],
        ),
        Plot(
            f"{PAPER}-4",
            "Figure 4: the blocking rate",
            [panel("Blocked so far", "%", _blocking, COUNTS)],
            "The paper draws it from 500 requests on.",
        ),
        Table(
            f"{PAPER}-inputs",
            "The same with other inputs",
            [
                "Mean holding time, and classes",
                "Factor for LSPs",
                "Factor for signalling",
                *(f"Blocked below 500: {name}" for name in _NAMES.values()),
                *(f"Blocked of 1,000 (%): {name}" for name in _NAMES.values()),
            ],
            [row(variant) for variant in (MAIN, *size.others)],
            f"No claim is judged by the further rows, which have {size.other_seeds} seeds.",
        ),
    ]


def _means(
    results: CreationRuns, policy: str, read: Read, counts: Sequence[int], variant: Variant = MAIN
) -> list[float]:
    """For each seed, the mean over these numbers of requests."""
    return [fmean(read(run[count]) for count in counts) for run in results[variant, policy]]


def _factors(
    results: CreationRuns, read: Read, counts: Sequence[int], variant: Variant = MAIN
) -> list[float]:
    pairs = zip(results[variant, BASELINE], results[variant, AGENTS], strict=True)
    return [fmean(read(old[count]) / read(new[count]) for count in counts) for old, new in pairs]

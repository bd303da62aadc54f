"""The paper's conclusions and figures, from the runs."""

from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from statistics import fmean

from experiments.confidence import mean_of
from experiments.papers.common.claims import (
    Claim,
    Topic,
    always_zero,
    higher,
    lower,
    near,
    same,
    shown,
)
from experiments.papers.lsp_creation.runs import (
    AGENTS,
    BASELINE,
    COUNTS,
    MAIN,
    MOST_REQUESTS,
    PROACTIVE,
    UNBLOCKED,
    CreationRuns,
    CreationRunSize,
    CreationSample,
    Variant,
)
from experiments.report.figures import Panel, Plot, Table
from experiments.report.wording import with_margin

PAPER = "lsp-creation"
EQUAL_BLOCKING = 0.5
"""In the sweep, blocking counts as equal within this many percentage points."""

Read = Callable[[CreationSample], float]

_NAMES = {BASELINE: "one LSP a request (cspf)", AGENTS: "agents", PROACTIVE: "proactive agents"}
_BLOCKING_COUNTS = [count for count in COUNTS if count > UNBLOCKED]
_LAST = [MOST_REQUESTS]
_lsps: Read = attrgetter("lsps")
_setups: Read = attrgetter("setups")
_operations: Read = attrgetter("operations")
_all_operations: Read = attrgetter("all_operations")
_blocking: Read = attrgetter("blocking_percent")
_rejected: Read = attrgetter("rejected")


def findings(results: CreationRuns, size: CreationRunSize) -> Iterator[str]:
    plain, agents, proactive = (_means(results, p, _blocking, _BLOCKING_COUNTS) for p in _NAMES)
    if not lower(plain, agents).shortfall:
        yield f"Plain cspf blocks less than the agents: {shown(plain)} against {shown(agents)}."
    ours, theirs = (_means(results, p, _operations, _LAST) for p in (PROACTIVE, BASELINE))
    variants = MAIN, *size.others
    gains = [
        str(each)
        for each in variants
        if _gives_both(results, PROACTIVE, each) and not _gives_both(results, AGENTS, each)
    ]
    which = f" ({'; '.join(gains)})" if gains else ""
    yield (
        f"Our proactive agents block {shown(proactive)}, with {shown(ours, '')} signalling "
        f"operations against cspf's {shown(theirs, '')}. They give fewer operations at equal "
        f"blocking, where the paper's agents do not, for {len(gains)} of {len(variants)} sets of "
        f"inputs{which}."
    )


def conclusions(results: CreationRuns) -> list[Claim]:
    conclusion = Topic(PAPER).conclusion

    def both(read: Read, counts: Sequence[int]) -> tuple[list[float], list[float]]:
        return _means(results, AGENTS, read, counts), _means(results, BASELINE, read, counts)

    lsps, operations = both(_lsps, COUNTS), both(_operations, COUNTS)
    blocking, reads = both(_blocking, _BLOCKING_COUNTS), (_lsps, _operations)
    early, late = ([_factors(results, r, [n]) for r in reads] for n in (COUNTS[0], COUNTS[-1]))
    idle = _means(results, AGENTS, attrgetter("idle_percent"), _LAST)
    return [
        conclusion(
            "Agents need fewer LSPs than one LSP for each request",
            [lower(*lsps, "")],
            f"On average the network has {shown(lsps[0], '')} LSPs, against {shown(lsps[1], '')}.",
            f"{PAPER}-3",
        ),
        conclusion(
            "Agents need fewer signalling operations",
            [lower(*operations, "")],
            f"On average they have made {shown(operations[0], '')} set-ups and resizes, against "
            f"{shown(operations[1], '')}; part of that is because they admit fewer requests.",
            f"{PAPER}-3b",
        ),
        conclusion(
            "The agents' gain grows with the number of requests",
            [higher(a, b, "") for a, b in zip(late, early, strict=True)],
            f"From 100 to 1,000 requests, the factor for LSPs goes from {shown(early[0], '')} to "
            f"{shown(late[0], '')}, and that for signalling from {shown(early[1], '')} to "
            f"{shown(late[1], '')}.",
            f"{PAPER}-gain",
        ),
        conclusion(
            "Agents block about as many requests as one LSP for each request does",
            [same(*blocking)],
            f"From 500 to 1,000 requests, agents block {shown(blocking[0])}, and one LSP for each "
            f"request blocks {shown(blocking[1])}.",
            f"{PAPER}-4",
            "By the paper's own rule, bandwidth that a request leaves stays in its LSP, where no "
            f"other pair can have it. After 1,000 requests, {shown(idle)} of what the agents' LSPs "
            "hold is idle.",
        ),
    ]


def judge_claims(results: CreationRuns) -> list[Claim]:
    claim = Topic(PAPER, "Factors and blocking").claim
    groups = (
        "Seven edge routers and three classes make 126 groups that share no LSP, so most of the "
        "early requests need one of their own. The paper gives neither its links, nor how long a "
        "request stays, nor the classes' shares."
    )
    overload = (
        "Our requests stay for so long that the links fill up early. The sweep has shorter holding "
        "times."
    )
    return [
        *(
            claim(
                f"The factor by which agents reduce {what}, on average",
                near(factor, _factors(results, read, COUNTS), ""),
                groups,
            )
            for read, what, factor in (
                (_lsps, "LSPs", 2.38),
                (_operations, "signalling operations", 1.63),
            )
        ),
        *(
            claim(
                f"Requests blocked below 500, with {_NAMES[policy]}",
                always_zero(_means(results, policy, _rejected, [UNBLOCKED])),
                overload,
            )
            for policy in (BASELINE, AGENTS)
        ),
    ]


def make_figures(results: CreationRuns) -> list[Plot | Table]:
    def panel(title: str, unit: str, read: Read) -> Panel:
        series = {
            name: [mean_of(_means(results, policy, read, [count])) for count in COUNTS]
            for policy, name in _NAMES.items()
        }
        return Panel(title, unit, "Requests", COUNTS, series)

    def gain(title: str, read: Read, published: float) -> Panel:
        means = [mean_of(_factors(results, read, [count])) for count in COUNTS]
        return Panel(title, "Factor", "Requests", COUNTS, {"agents": means}, published=published)

    return [
        Plot(
            f"{PAPER}-3",
            "Figure 3a: LSPs",
            [panel("In the network", "LSPs", _lsps), panel("Created so far", "LSPs", _setups)],
        ),
        Plot(
            f"{PAPER}-3b",
            "Figure 3b: signalling operations",
            [
                panel("Set-ups and resizes, as the paper counts", "Operations", _operations),
                panel("With tear-downs too", "Operations", _all_operations),
            ],
            "The paper's count charges a proactive agent for returning bandwidth, which is a "
            "resize. It does not charge the baseline for the same, which is a tear-down.",
        ),
        Plot(
            f"{PAPER}-gain",
            "The baseline's figure, divided by the agents'",
            [gain("LSPs", _lsps, 2.38), gain("Signalling operations", _operations, 1.63)],
            "The published factors are means over all numbers of requests.",
        ),
        Plot(
            f"{PAPER}-4",
            "Figure 4: the blocking rate",
            [panel("Blocked so far", "%", _blocking)],
            "The paper draws it from 500 requests on.",
        ),
    ]


def make_sweeps(results: CreationRuns, size: CreationRunSize) -> list[Plot | Table]:
    def table(key: str, title: str, columns: Sequence[str], row: Callable[..., list[str]]) -> Table:
        rows = [[f"{x}{' (as above)' * (x == MAIN)}", *row(x)] for x in (MAIN, *size.others)]
        note = f"The further rows have {size.other_seeds} seeds."
        return Table(f"{PAPER}-{key}", title, ["Holding time, classes", *columns], rows, note)

    def factors(variant: Variant) -> list[str]:
        figures = [
            *(_factors(results, read, COUNTS, variant) for read in (_lsps, _setups, _operations)),
            *(_means(results, p, _rejected, [UNBLOCKED], variant) for p in (BASELINE, AGENTS)),
        ]
        return [with_margin(mean_of(values)) for values in figures]

    def at_the_end(variant: Variant) -> list[str]:
        cells = [
            " / ".join(shown(_means(results, p, read, _LAST, variant), "") for p in _NAMES)
            for read in (_blocking, _operations, _all_operations, lambda x: x.messages or 0)
        ]
        cells[-1] = cells[-1].partition(" / ")[2]
        gives = [_NAMES[p] for p in (AGENTS, PROACTIVE) if _gives_both(results, p, variant)]
        return [*cells, ", ".join(gives) or "neither"]

    published = ["LSPs (2.38)", "LSPs created", "signalling (1.63)"]
    return [
        table(
            "inputs",
            "The paper's figures with other inputs",
            [
                *(f"Factor for {each}" for each in published),
                *(f"Blocked below 500 (0): {who}" for who in ("cspf", "agents")),
            ],
            factors,
        ),
        table(
            "proactive",
            "After 1,000 requests: cspf / agents / proactive agents",
            [
                "Blocked (%)",
                "Set-ups and resizes",
                "With tear-downs",
                "Agents' messages",
                "Fewer operations at equal blocking",
            ],
            at_the_end,
        ),
    ]


def _gives_both(results: CreationRuns, policy: str, variant: Variant) -> bool:
    """Whether it makes clearly fewer operations than the baseline, and blocks about as much."""
    blocking, operations = (
        [_means(results, each, read, _LAST, variant) for each in (policy, BASELINE)]
        for read in (_blocking, _operations)
    )
    blocks_alike = fmean(blocking[0]) - fmean(blocking[1]) <= EQUAL_BLOCKING
    return blocks_alike and not lower(operations[0], operations[1]).shortfall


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

"""Ranks the policies of a comparison, and says in a few sentences what the ranking shows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from experiments.report.findings import Finding
from experiments.report.steps import mean_over
from experiments.report.wording import listing, number
from experiments.studies.optimum.results import ComparisonRow

RULE = "A policy that carries more ranks higher, and among equals one with a lower peak."
_NEAR = 2.0
"""A peak within so many per cent of the least possible counts as near it."""


def heading_of(row: ComparisonRow) -> str:
    return row.network if row.load_percent is None else f"{row.network} at {row.load_percent:g}%"


def by_case(rows: Sequence[ComparisonRow]) -> list[list[ComparisonRow]]:
    """The rows of each network and load, the best first."""
    return [sorted(group, key=_merit) for _, group in groupby(rows, key=heading_of)]


def ranked(rows: Sequence[ComparisonRow]) -> list[ComparisonRow]:
    """The rows in the same order, each with its rank in its case. Equals share a rank."""
    groups = (list(group) for _, group in groupby(rows, key=heading_of))
    return [
        replace(row, rank=1 + sum(_merit(other) < _merit(row) for other in group))
        for group in groups
        for row in group
    ]


def findings(rows: Sequence[ComparisonRow]) -> list[Finding]:
    return [Finding(heading_of(own[0]), " ".join(_sentences(own))) for own in by_case(rows)]


def _mean(row: ComparisonRow, key: str) -> float | None:
    """Over the steps of a series, or else at the busiest moment."""
    return mean_over(row.steps or (row.optimum,), key)


def _merit(row: ComparisonRow) -> tuple[float, float]:
    """Lower is better. Differences too small to show in the table make no rank."""
    carried, offered = (_mean(row, key) or 0 for key in ("carried_bps", "offered_bps"))
    return round(1 - carried / offered, 6), round(_mean(row, "peak_percent") or 0, 1)


def _sentences(rows: Sequence[ComparisonRow]) -> Iterator[str]:
    best, worst = rows[0], rows[-1]
    first = [row.policy for row in rows if _merit(row) == _merit(best)]
    over = f" over {len(best.steps):,} steps" * bool(best.steps)
    if len(rows) == 1:
        yield f"{best.policy} {_outcome(best)}{over}."
        return
    if len(first) == len(rows):
        yield f"The policies do equally well{over}: each {_outcome(best)}."
        return
    lead = (
        f"{first[0]} does best{over}: it"
        if len(first) == 1
        else f"{listing(first)} do best{over}: each"
    )
    yield f"{lead} {_outcome(best)}."
    others = rows[len(first) :]
    if near := [row.policy for row in others if _is_near(row)]:
        verb = "is" if len(near) == 1 else "are"
        yield f"{listing(near)} {verb} within {_NEAR:g}% of the least possible peak too."
    named = [row for row in others if row.policy in ("cspf", "ecmp") and row is not worst]
    for row in named:
        if row.policy not in near:
            yield f"{row.policy} {_outcome(row)}."
    if worst.policy not in near:
        last = [row.policy for row in rows if _merit(row) == _merit(worst)]
        lead = f"{last[0]} is last: it" if len(last) == 1 else f"{listing(last)} are last: each"
        yield f"{lead} {_outcome(worst)}."


def _is_near(row: ComparisonRow) -> bool:
    above = _mean(row, "peak_gap_percent")
    return above is not None and above <= _NEAR and not _mean(row, "carried_gap_percent")


def _outcome(row: ComparisonRow) -> str:
    """What a policy did, as the rest of a sentence."""
    peak = f"a {'mean ' * bool(row.steps)}peak of {number(_mean(row, 'peak_percent'))}%"
    short, above = _mean(row, "carried_gap_percent"), _mean(row, "peak_gap_percent")
    if short is None:
        return f"has {peak}"
    if short:
        return f"carries {number(short)}% less than the most that fits, with {peak}"
    if above is None or _mean(row, "carried_bps") != _mean(row, "offered_bps"):
        return f"carries the most that fits, with {peak}"
    distance = (
        f"{number(above)}% above the least possible" if above >= 0.005 else "the least possible"
    )
    return f"carries all the demand, with {peak}, {distance}"

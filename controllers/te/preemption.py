"""Which LSPs give up their bandwidth on a link: TEAM's weighted rule, in the form of RFC 4829.

Each candidate costs H = alpha*(8 - p) + beta/b + gamma*(b - r)^2 + theta*b, where p is its holding
priority, b its bandwidth and r the bandwidth that is missing, both in Mb/s. The cheapest go first.
The weights are in `Preemption`. `planning.py` then finds new paths for the victims.
"""

import random
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from controllers.controls import Preemption
from controllers.lsp import Lsp

_MEGA = 1e6


@dataclass(frozen=True)
class Victims:
    """`reduced` has the LSPs that are slowed down, each with its new bandwidth.

    `wasted_bps` is what the preempted LSPs free beyond what was missing.
    """

    preempted: list[Lsp]
    reduced: list[tuple[Lsp, int]]
    wasted_bps: int


def choose_victims(
    options: Preemption, candidates: Sequence[Lsp], missing: int, rng: random.Random
) -> Victims:
    """Preempt only until the rest of `missing` can be freed by slowing other LSPs down."""
    slack = {lsp.name: _slack(lsp) if options.adaptive else 0 for lsp in candidates}
    spare = sum(slack.values())
    order, preempted = _in_order(options, candidates, missing, rng), []
    while missing > spare:
        preempted.append(victim := next(order))
        missing -= victim.bandwidth_bps
        spare -= slack.pop(victim.name)
    wasted, reduced = max(0, -missing), []
    for lsp in sorted(candidates, key=lambda lsp: (-lsp.request.holding, -_slack(lsp))):
        if (cut := min(missing, slack.get(lsp.name, 0))) > 0:
            missing -= cut
            reduced.append((lsp, lsp.bandwidth_bps - cut))
    return Victims(preempted, reduced, wasted)


def cheapest(
    options: Preemption,
    sizes: Sequence[tuple[int, str]],
    missing: int,
    candidate: Callable[[str], Lsp | None],
) -> list[Lsp]:
    """Of LSPs of one priority, sorted by bandwidth, those that `choose_victims` could take.

    The cost first falls and then rises with the bandwidth, so the cheapest are side by side.
    """

    def rises_after(size: int) -> bool:
        return (
            options.beta / (size / _MEGA) ** 2
            <= 2 * options.gamma * (size - missing) / _MEGA + options.theta
        )

    first = bisect_left(sizes, (1, ""))
    low = bisect_left(sizes, True, first, key=lambda item: rises_after(item[0]))
    found = []
    for places in (range(low, len(sizes)), range(low - 1, first - 1, -1)):
        freed = 0
        for lsp in filter(None, (candidate(sizes[place][1]) for place in places)):
            found.append(lsp)
            if (freed := freed + lsp.bandwidth_bps) >= missing:
                break
    return found


def _slack(lsp: Lsp) -> int:
    """How much bandwidth an LSP can give up and still have its minimum."""
    minimum = lsp.request.minimum_bps
    return 0 if minimum is None else max(0, lsp.bandwidth_bps - minimum)


def _in_order(
    options: Preemption, candidates: Sequence[Lsp], missing: int, rng: random.Random
) -> Iterator[Lsp]:
    """All the candidates, in the order in which to preempt them."""
    if options.order == "random":
        return iter(rng.sample(candidates, len(candidates)))
    if options.order == "priority":
        return iter(sorted(candidates, key=lambda lsp: -lsp.request.holding))
    return _by_cost(options, candidates, missing)


def _by_cost(options: Preemption, candidates: Sequence[Lsp], missing: int) -> Iterator[Lsp]:
    """Among LSPs of equal cost, take the smallest that covers the rest, or else the largest."""
    costs = {lsp.name: _cost(options, lsp, missing) for lsp in candidates}
    ranked = sorted(candidates, key=lambda lsp: (costs[lsp.name], lsp.bandwidth_bps))
    for _, group in groupby(ranked, key=lambda lsp: costs[lsp.name]):
        equals = list(group)
        while equals:
            covering = (i for i, lsp in enumerate(equals) if lsp.bandwidth_bps >= missing)
            victim = equals.pop(next(covering, -1))
            missing -= victim.bandwidth_bps
            yield victim


def _cost(options: Preemption, lsp: Lsp, missing: int) -> float:
    b, r = lsp.bandwidth_bps / _MEGA, missing / _MEGA
    priority = options.alpha * (8 - lsp.request.holding)
    return priority + options.beta / b + options.gamma * (b - r) ** 2 + options.theta * b

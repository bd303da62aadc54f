"""Mean delays split into propagation, transmission and queueing, for the stacked bars."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from experiments.run.results import FlowResult, Run

_MOST_BARS, _FEWEST_FLOWS, _MOST_FLOWS = 24, 3, 12


class Parts(NamedTuple):
    """In milliseconds."""

    propagation: float
    transmission: float
    queueing: float


@dataclass(frozen=True)
class Bar:
    """`parts` is None where the policy delivered no timed packet."""

    run: Run
    hops: float | None
    parts: Parts | None
    rejected: bool = False


@dataclass(frozen=True)
class DelayChart:
    """A bar for each policy in each group. `timed` counts the flows that have a delay."""

    overall: list[Bar]
    flows: dict[str, list[Bar]]
    timed: int

    @property
    def longest_ms(self) -> float:
        groups = self.overall, *self.flows.values()
        return max(sum(bar.parts) for bars in groups for bar in bars if bar.parts)


def parts_of(flows: Iterable[FlowResult]) -> Parts | None:
    """Means over the packets that arrived, as the totals' delay is."""
    timed = [(flow.delay_ms, flow.received) for flow in flows if flow.delay_ms]
    if not (packets := sum(received for _, received in timed)):
        return None
    sums = (sum((getattr(d, part) or 0) * n for d, n in timed) for part in Parts._fields)
    return Parts(*(each / packets for each in sums))


def delay_chart(runs: Sequence[Run]) -> DelayChart | None:
    """Of many flows, it shows those with the longest delay under any policy."""
    by_flow = zip(*(run.flows for run in runs), strict=True)
    timed = [same for same in by_flow if any(flow.delay_ms and flow.received for flow in same)]
    if not timed:
        return None
    shown, most = timed, min(_MOST_FLOWS, max(_FEWEST_FLOWS, _MOST_BARS // len(runs)))
    if len(timed) > most:
        shown = sorted(timed, key=lambda same: -max(f.delay_ms.mean for f in same if f.delay_ms))
    flows = {same[0].name: list(map(_bar, runs, same)) for same in shown[:most]}
    overall = [Bar(run, run.totals.hops, parts_of(run.flows)) for run in runs]
    return DelayChart(overall if len(timed) > 1 else [], flows, len(timed))


def _bar(run: Run, flow: FlowResult) -> Bar:
    hops = len(flow.path) - 1 if flow.path else None
    return Bar(run, hops, parts_of([flow]), rejected=not flow.admitted and not flow.skipped)

"""The figures of a run with traffic that the paper speaks of, and the times of the closed loop."""

from collections.abc import Sequence
from dataclasses import dataclass

from experiments.run.results import FlowResult, Run, Totals, total


def of_sample(run: Run, number: int) -> Totals:
    return _total([flow for flow in run.flows if flow.source == f"S{number}"])


def of_load(run: Run, prefix: str) -> Totals:
    """Of the concentrator's flows: `heavy`, `light`, or one such as `light LSP1`."""
    return _total([flow for flow in run.flows if flow.name.startswith(prefix)])


def ratio(first: Totals, second: Totals) -> float | None:
    return first.delay_ms / second.delay_ms if first.delay_ms and second.delay_ms else None


def _total(flows: list[FlowResult]) -> Totals:
    return total(flows, max(flow.stop_s for flow in flows))


@dataclass(frozen=True)
class Response:
    """When the surge began, and the seconds from then on. What never happened is None."""

    surge_s: float
    signal: float | None
    loss_began: float | None
    move: float | None
    loss_ended: float | None
    lost: int
    needless_moves: int
    """Those of the steady flows, those before the surge, and any second move of a flow."""


def response(run: Run) -> Response:
    """A lost packet counts in the interval in which it was sent."""
    surge = next(flow for flow in run.flows if flow.name == "surge")
    start = surge.start_s

    def first(times: Sequence[float]) -> float | None:
        return min((time - start for time in times if time >= start), default=None)

    lossy = [each for flow in run.flows for each in flow.series if each.loss_percent]
    last = max((each.stop_s for each in lossy), default=None)
    moves = [event for event in run.events if event.what == "moved"]
    needed = {e.flow for e in moves if e.at_s >= start and not str(e.flow).startswith("steady")}
    return Response(
        surge_s=start,
        signal=first([event.at_s for event in run.events if event.what == "signal"]),
        loss_began=first([each.start_s for each in lossy]),
        move=first([event.at_s for event in moves]),
        # Loss in the last second may only have paused.
        loss_ended=None if last is None or last > surge.stop_s - 1 else last - start,
        lost=run.totals.sent - run.totals.received,
        needless_moves=len(moves) - len(needed),
    )

"""What the page shows of each run. A large run is cut down here, and the CSV files keep it all."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from controllers.topology import Topology
from experiments.report.links import Load, loads
from experiments.run.results import Event, FlowResult, Run

MOST_FLOWS = 100
MOST_EVENTS = 100
_MOST_LINKS, _USUAL_LINKS = 25, 10
_EVENT_RANKS = {"topology": -1, "rate": 1, "placed": 2, "released": 2}
"""Lower ranks are kept first. Every other kind has 0."""


@dataclass(frozen=True)
class Digest:
    """`flows` are the same ones, in the same order, for every run of a result."""

    run: Run
    flows: list[FlowResult]
    loads: list[Load]
    events: list[Event]

    @property
    def loss_percent(self) -> float | None:
        """None when no flow's loss is known, as for simulated TCP."""
        known = any(flow.loss_percent is not None for flow in self.run.flows)
        return self.run.totals.loss_percent if known else None

    @property
    def lost(self) -> int | None:
        totals = self.run.totals
        return None if self.loss_percent is None else totals.sent - totals.received

    @property
    def jitter_ms(self) -> float | None:
        return _greatest(flow.jitter_ms for flow in self.run.flows)

    @property
    def outage_ms(self) -> float | None:
        return _greatest(flow.outage_ms for flow in self.run.flows)

    @property
    def peak_percent(self) -> float | None:
        return _greatest(load.peak_percent for load in self.loads)

    @property
    def dropping(self) -> list[Load]:
        return [load for load in self.loads if load.link.dropped]

    @property
    def busy(self) -> list[Load]:
        return [load for load in self.loads if load.peak_percent or load.link.dropped]

    @property
    def busiest(self) -> list[Load]:
        return self.busy[: min(_MOST_LINKS, max(_USUAL_LINKS, len(self.dropping)))]


def digests(topology: Topology, runs: Sequence[Run]) -> list[Digest]:
    names = _chosen_flows(runs)
    return [
        Digest(
            run,
            [flow for flow in run.flows if flow.name in names],
            loads(topology, run),
            _chosen_events(run.events),
        )
        for run in runs
    ]


def _chosen_flows(runs: Sequence[Run]) -> set[str]:
    """Those that lost most come first. Rejected ones get a quarter, so that paths are seen too."""
    flows = [flow for run in runs for flow in run.flows]
    rejected = list(
        dict.fromkeys(flow.name for flow in flows if not flow.admitted and not flow.skipped)
    )
    admitted = sorted((f for f in flows if f.admitted), key=lambda f: -(f.loss_percent or 0))
    names = dict.fromkeys([*rejected[: MOST_FLOWS // 4], *(f.name for f in admitted), *rejected])
    names |= dict.fromkeys(flow.name for flow in flows)
    return set(list(names)[:MOST_FLOWS])


def _chosen_events(events: Sequence[Event]) -> list[Event]:
    ranked = sorted(range(len(events)), key=lambda i: _EVENT_RANKS.get(events[i].what, 0))
    return [events[i] for i in sorted(ranked[:MOST_EVENTS])]


def _greatest(values: Iterable[float | None]) -> float | None:
    return max((value for value in values if value is not None), default=None)

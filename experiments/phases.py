"""Notice when equal packet spacing, and not the network, has decided which flow loses."""

from collections.abc import Mapping, Sequence

from controllers.units import format_time
from experiments.journal import Journal
from experiments.results import Delivery, loss_percent
from experiments.scenario import Scenario

_EQUAL = 0.002
"""Spacings that differ by a larger share take turns within a few hundred packets."""
_LEAST_LOSS_PERCENT, _TIMES_MORE = 10.0, 2.0


def unfair_loss(
    scenario: Scenario, deliveries: Mapping[str, Delivery], journal: Journal, drops: Sequence[int]
) -> str | None:
    """A warning, if one flow lost far more than one like it in the same full queues."""
    streams = {
        flow.name: stream
        for flow in scenario.flows
        if flow.name in deliveries and flow.name not in journal.policed
        if (stream := scenario.stream(flow)).evenly_spaced
    }
    crossed = {name: journal.loads.crossed(name) for name in streams}
    for name in sorted(streams, key=lambda name: -(deliveries[name].loss_percent or 0)):
        stream, delivery = streams[name], deliveries[name]
        full = [arc for arc in crossed[name] if drops[arc.index]]
        if not 0 < delivery.sent - delivery.received <= sum(drops[arc.index] for arc in full):
            continue
        for other, its in streams.items():
            alike = abs(its.spacing_s / stream.spacing_s - 1) < _EQUAL
            if alike and its.traffic_class is stream.traffic_class and crossed[other] >= set(full):
                worse, better = _losses(delivery, deliveries[other])
                if worse > max(_LEAST_LOSS_PERCENT, _TIMES_MORE * better):
                    link = max(full, key=lambda arc: (drops[arc.index], arc.index)).name
                    return (
                        f"Flow {name} lost {worse:.1f} % and flow {other} {better:.1f} % at link "
                        f"{link}. The cause is equal packet spacing: both send a packet every "
                        f"{format_time(stream.spacing_s)}, so the same one always finds the queue "
                        "full. Give them different payloads, or `pattern: poisson`."
                    )
    return None


def _losses(one: Delivery, other: Delivery) -> list[float]:
    """Each one's loss, in the intervals in which both sent."""
    shared = set.intersection(
        *({s.start_s for s in each.series if s.sent} for each in (one, other))
    )
    parts = ([s for s in each.series if s.start_s in shared] for each in (one, other))
    return [
        loss_percent(sum(s.sent for s in part), sum(s.received for s in part)) or 0.0
        for part in parts
    ]

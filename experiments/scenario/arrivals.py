"""All of a scenario's flows: the listed ones, and the ones that its streams draw at random."""

import heapq
import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from controllers.errors import InputError
from experiments.scenario.flows import next_fecs, request_flows
from experiments.scenario.model import Flow, LspEvent, Scenario
from experiments.scenario.reading.limits import MAX_FLOWS

MOST_ON_PACKETS = 1_000
"""Each flow has two iperf processes, and all the receivers start before the run does."""

MOST_PACKETS_PER_S = 20_000
_MANY_CHANGES = 20_000
"""The fluid model is solved again at each start and stop, which takes about a millisecond."""

_INSTEAD = "`mplslab simulate` takes it as it is"


def arrivals(scenario: Scenario) -> Iterator[Flow]:
    """The flows in order of admission. They are drawn lazily, so a long run takes no memory."""
    return heapq.merge(scenario.flows, _drawn(scenario), key=lambda flow: flow.start_s)


def expanded(scenario: Scenario, real: bool = False) -> Scenario:
    """The scenario with its streams turned into flows.

    Raises `InputError` if that is too much for `real` packets, or else for the fluid model.
    """
    if scenario.topology.shared:
        raise InputError(
            f"{scenario.name} has `shared_capacity`, and links that carry traffic are full duplex. "
            f"{_INSTEAD}"
        )
    listed = not scenario.streams and "commands" not in scenario.document
    if listed and not (real and "demands" in scenario.document):
        return scenario
    where, most = ("real packets", MOST_ON_PACKETS) if real else ("the fluid model", MAX_FLOWS)
    fewer = f"{_INSTEAD}; for `run`, use fewer and larger requests, and `scale` to slow them down"
    if listed:
        fewer = f"{_INSTEAD}; for `run`, keep fewer, as in `demands: {{largest: 100}}`"
    back = scenario.expected_reverse_flows
    if (expected := scenario.expected_requests + back) > most:
        counted = " if each direction counts" * bool(back)
        raise InputError(
            f"{scenario.name} has about {expected:,} requests{counted}, and a run on {where} "
            f"takes up to {most:,}. {fewer}"
        )
    scenario = replace(scenario, flows=tuple(arrivals(scenario)), streams=())
    if not scenario.flows:
        raise InputError(f"{scenario.name} has no request with seed {scenario.seed}")
    if real and (packets_per_s := _peak_packet_rate(scenario)) > MOST_PACKETS_PER_S:
        raise InputError(
            f"{scenario.name} offers up to {packets_per_s:,.0f} packets a second, and a run on "
            f"{where} takes up to {MOST_PACKETS_PER_S:,}. {_INSTEAD}; for `run`, raise `scale`"
        )
    return scenario


def slowness(scenario: Scenario) -> str | None:
    """A warning if the fluid model will be slow on the scenario's flows."""
    changes = len({at_s for flow in scenario.flows for at_s in (flow.start_s, flow.stop_s)})
    changes += round(sum(f.pattern.changes_in(f.stop_s - f.start_s) for f in scenario.flows))
    if changes <= _MANY_CHANGES:
        return None
    return (
        f"This will be slow: flows start or stop at {changes:,} times, and at each the fluid "
        "model is solved again. "
        "`mplslab simulate` is quick, but gives no loss or delay."
    )


def _drawn(scenario: Scenario) -> Iterator[Flow]:
    later = (e.request for e in scenario.events if isinstance(e, LspEvent) and e.request)
    fecs = Counter(flow.request.destination for flow in scenario.flows)
    for lsp in (*scenario.lsps, *later):
        next_fecs(fecs, lsp)  # The timeline gives these FECs to the configured LSPs.
    streams = (stream.draw(scenario.seed) for stream in scenario.streams)
    merged = heapq.merge(*streams, key=lambda drawn: drawn.start_s)
    return request_flows(merged, fecs, len(scenario.flows), scenario.duration_s, scenario.scale)


def _peak_packet_rate(scenario: Scenario) -> float:
    """The most packets a second that are offered at one time."""
    changes = []
    for flow in scenario.flows:
        rate = (
            0 if flow.silent else flow.peak_bps / scenario.scale / scenario.stream(flow).frame_bits
        )
        changes += [(flow.start_s, rate), (flow.stop_s, -rate)]
    return max(itertools.accumulate(rate for _, rate in sorted(changes)))

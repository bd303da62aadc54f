"""All of a scenario's flows: those that it lists, and those that its streams draw."""

import heapq
import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from controllers.errors import InputError
from experiments.files.flows import next_fec, request_flow
from experiments.files.limits import MAX_FLOWS
from experiments.scenario import Flow, LspEvent, Scenario

MOST_ON_PACKETS = 1_000
"""Each has two iperf processes, and all the receivers start before the run does."""

MOST_PACKETS_PER_S = 20_000
MOST_FLUID_WORK = 1_000_000
"""Flows times the most at once: the fluid model is solved again at each start and stop."""

_INSTEAD = "`mplslab simulate` takes it as it is"


def arrivals(scenario: Scenario) -> Iterator[Flow]:
    """In order of admission. They are drawn as they are needed, so a long run takes no memory."""
    return heapq.merge(scenario.flows, _drawn(scenario), key=lambda flow: flow.start_s)


def expanded(scenario: Scenario, real: bool = False) -> Scenario:
    """The scenario with its streams as flows, if `real` packets or the fluid model can carry it."""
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
    back = sum(flow.request.returning for flow in scenario.flows)
    back += round(sum(stream.expected for stream in scenario.streams if stream.pattern))
    if (expected := scenario.expected_requests + back) > most:
        counted = " if each direction counts" * bool(back)
        raise InputError(
            f"{scenario.name} has about {expected:,} requests{counted}, and a run on {where} "
            f"takes up to {most:,}. {fewer}"
        )
    scenario = replace(scenario, flows=tuple(arrivals(scenario)), streams=())
    if not scenario.flows:
        raise InputError(f"{scenario.name} has no request with seed {scenario.seed}")
    at_once, packets_per_s = _peaks(scenario)
    if real and packets_per_s > MOST_PACKETS_PER_S:
        raise InputError(
            f"{scenario.name} offers up to {packets_per_s:,.0f} packets a second, and a run on "
            f"{where} takes up to {MOST_PACKETS_PER_S:,}. {_INSTEAD}; for `run`, raise `scale`"
        )
    if not real and at_once * len(scenario.flows) > MOST_FLUID_WORK:
        raise InputError(
            f"{scenario.name} has {len(scenario.flows):,} requests and up to {at_once:,} at once; "
            f"in {where} their product may be up to {MOST_FLUID_WORK:,}. {fewer}"
        )
    return scenario


def slowness(scenario: Scenario) -> str | None:
    """A warning if the fluid model will be slow on flows that are listed, which have no limit."""
    changes: Counter[float] = Counter()
    for flow in scenario.flows:
        changes[flow.start_s] += 1
        changes[flow.stop_s] -= 1
    running = list(itertools.accumulate(changes[at_s] for at_s in sorted(changes)))
    if sum(running) <= 2 * MOST_FLUID_WORK:
        return None
    return (
        f"This will be slow: flows start or stop at {len(running):,} times, and at each the fluid "
        f"model is solved again for up to {max(running):,} of them. "
        "`mplslab simulate` is quick, but gives no loss or delay."
    )


def _drawn(scenario: Scenario) -> Iterator[Flow]:
    later = (e.request for e in scenario.events if isinstance(e, LspEvent) and e.request)
    listed = (flow.request for flow in scenario.flows)
    lsps = (way for lsp in (*scenario.lsps, *later) for way in lsp.ways)
    fecs = Counter(request.destination for request in (*listed, *lsps))
    streams = (stream.draw(scenario.seed) for stream in scenario.streams)
    merged = heapq.merge(*streams, key=lambda drawn: drawn.start_s)
    indices = itertools.count(len(scenario.flows))
    for drawn in merged:
        span = drawn.start_s, min(drawn.stop_s, scenario.duration_s)
        for way in drawn.request.ways:
            fec = next_fec(fecs, way.destination)
            yield request_flow(way, fec, span, next(indices), scenario.scale)


def _peaks(scenario: Scenario) -> tuple[int, float]:
    """The most flows, and packets a second, that are offered at one time."""
    changes = []
    for flow in scenario.flows:
        rate = 1 / scenario.stream(flow).spacing_s if flow.rate_bps and not flow.silent else 0.0
        changes += [(flow.start_s, 1, rate), (flow.stop_s, -1, -rate)]
    flows = most_flows = 0
    packets = most_packets = 0.0
    for _, step, rate in sorted(changes):
        flows, packets = flows + step, packets + rate
        most_flows, most_packets = max(most_flows, flows), max(most_packets, packets)
    return most_flows, most_packets

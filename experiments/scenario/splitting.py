"""`split`: a large flow becomes several equal ones, before any policy sees it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from controllers.topology import Topology
from controllers.units import format_rate, parse_rate, parse_share
from experiments.scenario.flows import FIRST_PORT, next_fec, phase_of, udp_payload
from experiments.scenario.model import Flow, RerouteEvent, Scenario
from experiments.scenario.reading.fields import FieldError
from experiments.scenario.reading.limits import MAX_FLOWS


def split_flows(scenario: Scenario, limit: str) -> Scenario:
    """`limit` is a rate, or a share of the smallest link's capacity. Raises `FieldError`."""
    most = _largest_part(limit, scenario.topology)
    if not scenario.flows:
        raise FieldError("there are no flows to split, and the requests of a stream stay whole")
    steered = {event.flow for event in scenario.events if isinstance(event, RerouteEvent)}
    counts = [
        1 if flow.name in steered or _is_bound(flow) else -(-flow.request.bandwidth_bps // most)
        for flow in scenario.flows
    ]
    if (total := sum(max(1, each) for each in counts)) > MAX_FLOWS:
        raise FieldError(
            f"parts of {format_rate(most)} make {total:,} flows, and the limit is {MAX_FLOWS:,}"
        )
    flows: dict[str, Flow] = {}
    arriving: Counter[str] = Counter()
    for whole, parts in zip(scenario.flows, counts, strict=True):
        for flow in _parts(whole, parts) if parts > 1 else [whole]:
            if flow.name in flows:
                raise FieldError(f"{flow.name!r} would name both a flow and a part of another")
            fec, index = next_fec(arriving, flow.request.destination), len(flows)
            flow = replace(flow, fec=fec, port=FIRST_PORT + index, phase=phase_of(index))
            flows[flow.name] = _sized(flow, whole, scenario.scale) if parts > 1 else flow
    return replace(scenario, flows=tuple(flows.values()))


def _largest_part(limit: str, topology: Topology) -> int:
    try:
        if limit.strip().endswith("%"):
            smallest = min((link.capacity_bps for link in topology.links), default=0)
            most = round(parse_share(limit) * smallest)
        else:
            most = parse_rate(limit)
    except ValueError as error:
        raise FieldError(f"{error}; give a rate, or a percentage of the smallest link") from None
    if not most:
        raise FieldError("the largest part must be more than 0")
    return most


def _is_bound(flow: Flow) -> bool:
    scripted = flow.pattern.trace or flow.size_bytes or flow.rate_changes
    return bool(scripted or flow.via or flow.request.explicit_path or flow.request.two_way)


def _parts(flow: Flow, parts: int) -> Iterator[Flow]:
    request = flow.request
    for index in range(parts):

        def share(bps: int, index: int = index) -> int:
            return max(1, (bps + index) // parts)  # These add up to the whole.

        part = replace(
            request,
            name=f"{request.name}.{index + 1}",
            bandwidth_bps=share(request.bandwidth_bps),
            minimum_bps=request.minimum_bps and share(request.minimum_bps),
        )
        yield replace(flow, request=part, rate_bps=flow.rate_bps and share(flow.rate_bps))


def _sized(part: Flow, whole: Flow, scale: float) -> Flow:
    """A payload that the user chose stays. A part that is too slow for iperf sends nothing."""
    if part.tcp or part.silent:
        return part
    seconds = whole.stop_s - whole.start_s
    try:
        usual = udp_payload(whole.rate_bps, None, whole.phase, scale, seconds)
    except FieldError:
        usual = None
    given = None if whole.payload == usual else whole.payload
    try:
        return replace(part, payload=udp_payload(part.rate_bps, given, part.phase, scale, seconds))
    except FieldError:
        return replace(part, silent=True)

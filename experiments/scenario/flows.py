"""The `flows` of a scenario, with their traffic patterns, and `split`, which divides them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from ipaddress import IPv4Address, IPv4Network
from pathlib import Path
from typing import Annotated, Any, get_args

from pydantic import Field

from controllers.addressing import Addressing
from controllers.errors import unknown
from controllers.lsp import Request
from controllers.tables import DiffServ, Fec
from controllers.te.lsp_selection import chain_fault
from controllers.te.matching import matched_by
from controllers.topology import Topology
from controllers.units import format_rate, format_time, parse_rate, parse_share
from experiments.scenario.lsps import DemandSection, Names
from experiments.scenario.model import Flow, RerouteEvent, Scenario, TimedRequest
from experiments.scenario.reading.fields import (
    FieldError,
    Rate,
    Section,
    Size,
    Time,
    errors_under,
    one_of,
    validated,
)
from experiments.scenario.reading.limits import MAX_FLOWS, MAX_LINES, too_many
from experiments.scenario.reading.table import plain
from experiments.scenario.traces import read_trace
from testbed.patterns import CONSTANT, Lengths, Pattern
from testbed.streams import FEWEST_PACKETS, MOST_STREAMS, TCP_PAYLOAD, UDP_OVERHEAD

WORDS = {str(each): each for each in (CONSTANT, Pattern("poisson"), Pattern("lognormal"))}
_FORMS = "{burst: 1s, idle: 2s}, {lognormal: 1.5} or {trace: FILE}"
_Period = Annotated[Time, Field(ge=0.001)]
Streams = Annotated[int, Field(ge=1, le=MOST_STREAMS)]

MIN_PAYLOAD, MAX_PAYLOAD = 100, 1472
SHORTEST_FLOW_S = 0.1
FIRST_PORT, _PORTS = 5001, 60_000
_GOLDEN_RATIO = (1 + 5**0.5) / 2


class PatternSection(Section):
    burst: _Period | None = None
    idle: _Period | None = None
    lengths: Annotated[Lengths, one_of("lengths", get_args(Lengths))] = "fixed"
    lognormal: Annotated[float, Field(gt=0, le=3)] | None = None
    trace: Any = None


def read_pattern(written: object, folder: Path | None, payload: int | None = None) -> Pattern:
    """A trace's file is looked for in `folder`. If that is None, a trace must list its lines.

    `payload` is for a trace that has no sizes. Raises `FieldError`, or `InputError` for a file.
    """
    if written is None:
        return CONSTANT
    if isinstance(written, str):
        if (word := plain(written).strip().casefold()) in WORDS:
            return WORDS[word]
        raise FieldError(f"{unknown('pattern', written, WORDS)} (or write {_FORMS})")
    if not isinstance(written, dict):
        raise FieldError(f"a pattern is one of {', '.join(WORDS)}, or {_FORMS}")
    section = validated(PatternSection, written)
    given = {key for key in section.model_fields_set if getattr(section, key) is not None}
    if given == {"trace"}:
        return Pattern("trace", trace=read_trace(section.trace, folder, payload))
    if section.lognormal and given == {"lognormal"}:
        return Pattern("lognormal", sigma=section.lognormal)
    if section.burst and section.idle and given <= {"burst", "idle", "lengths"}:
        return Pattern(
            "bursts", burst_s=section.burst, idle_s=section.idle, lengths=section.lengths
        )
    raise FieldError(f"a pattern with keys is {_FORMS}")


class FlowSection(DemandSection):
    rate: Annotated[Rate, Field(gt=0)] | None = None
    reserve: Rate | None = None
    start: Time = 0.0
    stop: Time | None = None
    protocol: Annotated[str, one_of("protocol", ("udp", "tcp"))] = "udp"
    payload: Annotated[int, Field(ge=MIN_PAYLOAD, le=MAX_PAYLOAD)] | None = None
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    lsp: Names | None = None
    pattern: Any = None
    size: Annotated[Size, Field(gt=0)] | None = None
    streams: Streams = 1


def build_flows(
    sections: list[FlowSection],
    topology: Topology,
    duration_s: float,
    scale: float,
    lsps: Mapping[str, Request],
    php: bool,
    diffserv: DiffServ,
    folder: Path,
) -> tuple[Flow, ...]:
    """The flows in order of admission. A reverse flow comes right after its forward flow.

    Trace files are looked for in `folder`. Raises `FieldError`.
    """
    if not 0 < sum(len(section.names) for section in sections) <= MAX_FLOWS:
        raise FieldError(f"`flows` must list from 1 to {MAX_FLOWS:,} flows")
    flows: dict[str, Flow] = {}
    arriving: Counter[str] = Counter()
    traced = 0
    matching = [lsp for lsp in lsps.values() if matched_by(lsp)]
    for index, section in enumerate(sections):
        for name in section.names:
            if name in flows:
                raise FieldError(f"the flow name {name!r} is repeated", index, "name")
        with errors_under(index, subject=f"flow {section.name}"):
            named = bool(section.lsp)
            if matching and not named:
                section = _on_matching_lsps(section, matching, topology)
            span, tcp = _span(section, duration_s), section.protocol == "tcp"
            pattern = checked_pattern(section.pattern, folder, tcp, section.payload, section.size)
            if (traced := traced + len(pattern.trace)) > MAX_LINES:
                raise FieldError(f"the traces have {too_many('packets', MAX_LINES)}", "pattern")
            rate = section.rate or (pattern.trace and trace_means(pattern, span[1] - span[0])[0])
            reserve = (rate or 0) if section.reserve is None else section.reserve
            why = f"LSP {section.lsp[0]} matches it" if section.lsp and not named else ""
            with errors_under(subject=why):
                request = section.request(reserve, topology)
                if section.streams > 1:
                    request = request.with_constraints(aggregate=True)
                check_chain(request, section.lsp or [], lsps, php, diffserv)
            for way in request.ways:
                fec = next_fec(arriving, way.destination)
                flow = _build(section, way, len(flows), fec, span, scale, pattern)
                flows[way.name] = replace(flow, matched=True) if flow.via and not named else flow
    return tuple(sorted(flows.values(), key=lambda flow: flow.start_s))


def _on_matching_lsps(
    section: FlowSection, lsps: Sequence[Request], topology: Topology
) -> FlowSection:
    """A one-way flow is traffic for its egress's host, so the best `match` puts it on its LSPs.

    As on a router, such traffic asks for no bandwidth, unless it has a `reserve`.
    """
    ends = section.source, section.destination
    found: defaultdict[int, list[str]] = defaultdict(list)
    for lsp in lsps if section.back is None else ():
        if (match := lsp.constraints.match) and (lsp.source, lsp.destination) == ends:
            host = IPv4Address(Addressing(topology).host_address(lsp.destination))
            fields = section.protocol, section.port, section.traffic_class.dscp
            fits = all(want in (None, has) for want, has in zip(match[1:], fields, strict=True))
            if fits and host in IPv4Network(match.network):
                found[match.precedence].append(lsp.name)
    if not found:
        return section
    return section.model_copy(update={"lsp": found[max(found)], "reserve": section.reserve or 0})


def next_fec(arriving: Counter[str], egress: str) -> Fec:
    """`arriving` counts the FECs that each egress has been given."""
    arriving[egress] += 1
    return Fec(egress, arriving[egress])


def next_fecs(arriving: Counter[str], request: Request) -> list[Fec]:
    """A new FEC for each direction of a request."""
    return [next_fec(arriving, way.destination) for way in request.ways]


def check_chain(
    request: Request, via: list[str], lsps: Mapping[str, Request], php: bool, diffserv: DiffServ
) -> None:
    for name in via:
        if name not in lsps:
            raise FieldError(unknown("LSP", name, lsps), "lsp")
    if via and (fault := chain_fault(request, [lsps[name] for name in via], php, diffserv)):
        raise FieldError(fault, "lsp")


def checked_pattern(
    written: object, folder: Path | None, tcp: bool, payload: int | None, size: int | None
) -> Pattern:
    """Read a pattern, and check that the flow's other keys agree. Raises `FieldError`."""
    if tcp and payload:
        raise FieldError("`payload` is for UDP; TCP fills its segments", "payload")
    if size and not tcp:
        raise FieldError("`size` is for TCP; a UDP flow sends until it stops", "size")
    with errors_under("pattern"):
        pattern = read_pattern(written, folder, payload)
    if tcp and pattern.kind != "constant":
        raise FieldError("`pattern` is for UDP; TCP sends when its window allows", "pattern")
    return pattern


def trace_means(pattern: Pattern, seconds: float) -> tuple[int, int]:
    """The mean rate and the mean payload of the first `seconds` of a trace."""
    payloads = [payload for at_s, payload in pattern.trace if at_s < seconds]
    if not payloads:
        first = format_time(pattern.trace[0][0])
        raise FieldError(f"it stops before its trace's first packet, at {first}", "pattern")
    bits = 8 * (sum(payloads) + UDP_OVERHEAD * len(payloads))
    return max(1, round(bits / seconds)), round(sum(payloads) / len(payloads))


def checked_stop(start_s: float, stop_s: float | None, duration_s: float) -> float:
    """The time to stop, which is the end of the run by default. Both times must be in the run."""
    stop_s = duration_s if stop_s is None else stop_s
    if stop_s > duration_s or start_s >= duration_s:
        key = "stop" if stop_s > duration_s else "start"
        raise FieldError(f"`{key}` must come within the duration, {format_time(duration_s)}", key)
    return stop_s


def _span(section: FlowSection, duration_s: float) -> tuple[float, float]:
    stop = checked_stop(section.start, section.stop, duration_s)
    if round(stop - section.start, 9) < SHORTEST_FLOW_S:
        raise FieldError(f"it must stop at least {SHORTEST_FLOW_S} s after it starts", "stop")
    return section.start, stop


def _build(
    section: FlowSection,
    request: Request,
    index: int,
    fec: Fec,
    span: tuple[float, float],
    scale: float,
    pattern: Pattern,
) -> Flow:
    tcp, phase, seconds = section.protocol == "tcp", phase_of(index), span[1] - span[0]
    rate = section.back if request.returning else section.rate
    if tcp:
        payload = TCP_PAYLOAD
    elif pattern.trace:
        rate, payload = trace_means(pattern, seconds)
    else:
        try:
            payload = udp_payload(rate, section.payload, phase, scale, seconds)
        except FieldError as error:
            raise (FieldError(str(error), "back") if request.returning else error) from None
    port, via = section.port or _port(index), tuple(section.lsp or ())
    flow = Flow(request, fec, rate, *span, tcp, payload, port, phase, via, False, pattern)
    return replace(flow, size_bytes=section.size, streams=section.streams)


def with_request_flows(
    listed: Sequence[Flow], requests: Iterable[TimedRequest], duration_s: float, scale: float
) -> tuple[Flow, ...]:
    """The `listed` flows and those of the `requests`, in order of admission."""
    arriving = Counter(flow.fec.egress for flow in listed)
    added = request_flows(requests, arriving, len(listed), duration_s, scale)
    return tuple(sorted([*listed, *added], key=lambda flow: flow.start_s))


def request_flows(
    requests: Iterable[TimedRequest],
    arriving: Counter[str],
    first_index: int,
    duration_s: float,
    scale: float,
) -> Iterator[Flow]:
    """A flow for each direction, which sends what it reserves, or nothing if iperf cannot."""
    ways = ((timed, way) for timed in requests for way in timed.request.ways)
    for index, (timed, way) in enumerate(ways, start=first_index):
        span = timed.start_s, min(timed.stop_s, duration_s)
        rate, phase, seconds = way.bandwidth_bps, phase_of(index), span[1] - span[0]
        payload, silent = MIN_PAYLOAD, True
        if round(seconds, 9) >= SHORTEST_FLOW_S:
            with suppress(FieldError):
                payload, silent = udp_payload(rate, None, phase, scale, seconds), False
        fec, port = next_fec(arriving, way.destination), _port(index)
        yield Flow(way, fec, rate, *span, False, payload, port, phase, timed.via, silent)


def _port(index: int) -> int:
    """Only a simulation has so many flows that their ports repeat."""
    return FIRST_PORT + index % _PORTS


def phase_of(index: int) -> float:
    """A phase from 0 to 1. The golden ratio spreads phases evenly, with no repeating pattern."""
    return index * _GOLDEN_RATIO % 1


def udp_payload(
    rate: int | None, given: int | None, phase: float, scale: float, seconds: float
) -> int:
    """The given payload, or a size of 800 to 1000 bytes that differs from flow to flow.

    Flows with equal packet spacing keep their order at a full queue, and one flow then takes nearly
    all of the loss. Slow flows get small packets, so that there are enough to measure.
    """
    if rate is None:
        raise FieldError("`rate` is missing; only a TCP flow or a trace may go without")
    bytes_per_s = rate / scale / 8
    enough = max(20, 2 * FEWEST_PACKETS / seconds)
    largest = max(MIN_PAYLOAD * 5 // 4, min(1000, int(bytes_per_s / enough) - UDP_OVERHEAD))
    payload = given or round(largest * (1 - 0.2 * phase))
    least = (payload + UDP_OVERHEAD) * max(1, FEWEST_PACKETS / seconds)
    if bytes_per_s < least:
        raise FieldError(
            f"iperf sends at least a packet a second, and {FEWEST_PACKETS} in all; "
            f"here that takes {format_rate(8 * least * scale)}",
            "rate",
        )
    return payload


def split_flows(scenario: Scenario, limit: str) -> Scenario:
    """Divide each large flow into equal flows, before any policy sees it.

    `limit` is a rate, or a share of the smallest link's capacity. Raises `FieldError`.
    """
    most = _largest_part(limit, scenario.topology)
    if not scenario.flows:
        raise FieldError("there are no flows to split, and the requests of a stream stay whole")
    rerouted = {event.flow for event in scenario.events if isinstance(event, RerouteEvent)}
    counts = [
        1
        if flow.name in rerouted or _must_stay_whole(flow)
        else -(-int(flow.peak_bps if flow.in_series else flow.request.bandwidth_bps) // most)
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
            port = whole.port if whole.via else _port(index)  # It may have been matched.
            flow = replace(flow, fec=fec, port=port, phase=phase_of(index))
            flows[flow.name] = _with_payload(flow, whole, scenario.scale) if parts > 1 else flow
    return replace(scenario, flows=tuple(flows.values()))


def _largest_part(limit: str, topology: Topology) -> int:
    try:
        if limit.strip().endswith("%"):
            smallest = min((arc.capacity_bps for arc in topology.arcs), default=0)
            most = round(parse_share(limit) * smallest)
        else:
            most = parse_rate(limit)
    except ValueError as error:
        raise FieldError(f"{error}; give a rate, or a percentage of the smallest link") from None
    if not most:
        raise FieldError("the largest part must be more than 0")
    return most


def _must_stay_whole(flow: Flow) -> bool:
    scripted = flow.pattern.trace or flow.size_bytes or (flow.rate_changes and not flow.in_series)
    return bool(scripted or flow.via or flow.request.explicit_path or flow.request.two_way)


def _parts(flow: Flow, parts: int) -> Iterator[Flow]:
    request = flow.request
    for index in range(parts):

        def share(bps: int, index: int = index) -> int:
            return max(1, (bps + index) // parts)  # The parts add up to `bps`.

        part = replace(
            request,
            name=f"{request.name}.{index + 1}",
            bandwidth_bps=share(request.bandwidth_bps),
        ).with_constraints(minimum_bps=request.minimum_bps and share(request.minimum_bps))
        changes = tuple((at_s, bps and share(int(bps))) for at_s, bps in flow.rate_changes)
        rate = flow.rate_bps and share(flow.rate_bps)
        yield replace(flow, request=part, rate_bps=rate, rate_changes=changes)


def _with_payload(part: Flow, whole: Flow, scale: float) -> Flow:
    """A payload that the user chose stays. A part that is too slow for iperf sends nothing."""
    if part.tcp or part.silent or part.rate_changes:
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
